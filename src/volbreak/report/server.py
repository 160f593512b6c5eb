"""Serve the report on loopback, drawing each page from the latest results when it is asked for.

No request reads a file by name: a path is the index, a known stock's page, or not found.
"""

import sys
import threading
from collections.abc import Sequence
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.readers.events import Mark
from volbreak.report.pages import STOCKS, index_page, page_link, run_info, stock_page
from volbreak.report.refresh import INDEX
from volbreak.report.results import open_results
from volbreak.report.stock import load_stocks

USUAL_PORT = 8642
_ADDRESS = "127.0.0.1"
# A web page elsewhere can point a name of its own at loopback. Its requests then carry that name.
_HOSTS = (_ADDRESS, "localhost")
_HEADERS = {
    "Cache-Control": "no-cache",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


class Pages:
    """Draws a home's pages. It keeps no database open between them, so runs go on."""

    def __init__(self, home: Home, marks: Sequence[Mark] = ()) -> None:
        self._home, self._marks = home, marks
        self._index: tuple[object, str] = (None, "")
        self._lock = threading.Lock()  # matplotlib's settings are shared among threads

    def draw(self, link: str) -> str | None:
        """The page at ``link``, such as ``stocks/AAPL.html``, or None if there is none."""
        with self._lock:
            if link in ("", INDEX):
                return self._draw_index()
            return self._draw_stock(link) if link.startswith(f"{STOCKS}/") else None

    def _draw_index(self) -> str:
        # Looked at before the results are opened: a publication in between then costs a drawing.
        file = self._home.results.stat() if self._home.results.exists() else None
        version = file and (file.st_ino, file.st_mtime_ns)
        if version is None or version != self._index[0]:
            with open_results(self._home) as results:
                stocks = results.stocks()
                links = {stock["symbol"]: page_link(stock["symbol"]) for stock in stocks}
                self._index = version, index_page(results, stocks, links, self._marks)
        return self._index[1]

    def _draw_stock(self, link: str) -> str | None:
        with open_results(self._home) as results:
            found = [stock for stock in results.stocks() if page_link(stock["symbol"]) == link]
            return stock_page(load_stocks(results, found)[0], run_info(results)) if found else None


class ReportServer(ThreadingHTTPServer):
    """The server, bound but not yet serving. Port 0 is any that is free."""

    def __init__(self, pages: Pages, port: int) -> None:
        self.pages = pages
        super().__init__((_ADDRESS, port), _Handler)

    @property
    def url(self) -> str:
        return f"http://{_ADDRESS}:{self.server_address[1]}/"

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # the browser has moved on
            super().handle_error(request, client_address)


def open_server(home: Home, port: int | None, marks: Sequence[Mark] = ()) -> ReportServer:
    """A server on ``port``; without one, on the usual port, or on any other if that is taken."""
    pages = Pages(home, marks)
    pages.draw(INDEX)  # a home without results fails here, and not in the browser
    try:
        return ReportServer(pages, USUAL_PORT if port is None else port)
    except OSError as error:
        if port is None:
            return ReportServer(pages, 0)
        raise VolbreakError(
            f"Port {port} cannot be used: {error.strerror}. Name another with --port."
        ) from None


class _Handler(BaseHTTPRequestHandler):
    server: ReportServer
    timeout = 60

    def do_GET(self) -> None:
        status, text = self._answer()
        body = text.encode()
        self.send_response(status)
        kind = "html" if status == HTTPStatus.OK else "plain"
        self.send_header("Content-Type", f"text/{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        for name, value in _HEADERS.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    do_HEAD = do_GET

    def _answer(self) -> tuple[HTTPStatus, str]:
        # Any port will do, since an SSH tunnel may have another.
        if self.headers.get("Host", "").lower().partition(":")[0] not in _HOSTS:
            return HTTPStatus.FORBIDDEN, f"The report is served only as {self.server.url}"
        try:
            page = self.server.pages.draw(self.path.partition("?")[0].removeprefix("/"))
        except VolbreakError as error:
            return HTTPStatus.SERVICE_UNAVAILABLE, str(error)
        if page is None:
            if self.path.startswith("/gx/"):  # they run scripts, which this server's pages may not
                return HTTPStatus.NOT_FOUND, f"Open the Data Docs from the home: {self.path[1:]}"
            return HTTPStatus.NOT_FOUND, "The report has no such page. Its index lists every stock."
        return HTTPStatus.OK, page

    def log_message(self, *_: Any) -> None:
        """Requests are not logged."""
