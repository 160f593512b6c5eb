"""The program of the child process that ``server_process.start_server`` starts."""

import gc
import os
import shutil
import socket
import sqlite3
import sys
import threading
import time
from collections.abc import Collection
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from volbreak.home import cache_folder
from volbreak.orchestration import prefect_internals
from volbreak.utils.atomic import draft_of
from volbreak.utils.privacy import LOOPBACK_HOSTS

_SECONDS_TO_STOP = 15


def serve(listener: socket.socket, *, is_temporary: bool) -> None:
    """Print a line once requests are answered, and stop when standard input is closed."""
    folder = os.environ["PREFECT_HOME"]
    ready = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    stopping = threading.Event()

    def end_with_the_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        if is_temporary:
            shutil.rmtree(folder, ignore_errors=True)
        else:
            stopping.set()
            time.sleep(_SECONDS_TO_STOP)
        os._exit(0)

    threading.Thread(target=end_with_the_parent, daemon=True).start()

    gc.disable()  # the imports make many objects and little garbage
    import uvicorn

    class Server(uvicorn.Server):
        async def on_tick(self, counter: int) -> bool:
            if not ready.closed:
                with ready:
                    print("ready", file=ready)
            return stopping.is_set() or await super().on_tick(counter)

    if is_temporary:
        _copy_empty_database(Path(folder, "prefect.db"))
    app = prefect_internals.server_app(is_temporary=is_temporary)
    origins = os.environ["PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS"].split(",")
    config = uvicorn.Config(
        _refusing_other_origins(app, origins), log_level="warning", timeout_graceful_shutdown=2
    )
    gc.freeze()
    gc.enable()
    Server(config).run([listener])


def _copy_empty_database(database: Path) -> None:
    """Prefect's migrations take seconds, so an empty database that has had them is cached.

    Each server works on a copy, so commands can run side by side and leave no record behind.
    """
    cached = cache_folder() / f"prefect-{version('prefect')}.db"
    with suppress(sqlite3.Error):
        if _copy(cached, database):
            return
    prefect_internals.migrate_database()
    with suppress(OSError, sqlite3.Error):  # without a cache, the next start is only slower
        cached.parent.mkdir(parents=True, exist_ok=True)
        with draft_of(cached) as draft:
            _copy(database, draft)


def _copy(source: Path, target: Path) -> bool:
    """Copy a SQLite database, unless it is empty or damaged."""
    with closing(sqlite3.connect(f"{source.as_uri()}?mode=ro", uri=True)) as old:
        if old.execute("PRAGMA quick_check").fetchone() != ("ok",):
            return False
        old.execute("SELECT * FROM alembic_version")
        old.execute("VACUUM INTO ?", [str(target)])
    return True


def _refusing_other_origins(app: Any, allowed: Collection[str]) -> Any:
    """``app``, refusing requests from web pages other than its own UI and the ``allowed`` ones.

    CORS alone only hides the response from such a page, and does not cover WebSockets.
    """

    async def guarded(scope: dict[str, Any], receive: Any, send: Any) -> None:
        headers = dict(scope.get("headers", ()))
        origin, host = (headers.get(name, b"").decode("latin-1") for name in (b"origin", b"host"))
        # Compared with the Host header, so that the UI also works through an SSH tunnel.
        is_own = origin == f"http://{host}" and urlsplit(origin).hostname in LOOPBACK_HOSTS
        if not origin or is_own or origin in allowed or "*" in allowed:
            await app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await send({"type": "http.response.start", "status": 403})
            await send({"type": "http.response.body"})

    return guarded


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[2])), is_temporary=sys.argv[1] == "temporary")
