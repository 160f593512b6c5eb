"""`volbreak report --serve`, and the report that follows a run."""

import shutil
import threading
from http.client import HTTPConnection

import duckdb
import pytest

from support.reports import ODD_SYMBOLS, read, report
from volbreak.home import Home
from volbreak.report.pages import page_link
from volbreak.report.refresh import refresh_report
from volbreak.report.server import Pages, ReportServer


@pytest.fixture
def server(copy):
    with ReportServer(Pages(Home.at(copy.root)), 0) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


def get(server, path, **headers):
    connection = HTTPConnection(*server.server_address, timeout=120)
    connection.request("GET", path, headers=headers)
    with connection.getresponse() as response:
        return response.status, response.read().decode()


def publish_anew(home, sql):
    """Replace the results by a rename, as a run does."""
    draft = shutil.copy(home.root / "results.duckdb", home.root / "draft.duckdb")
    with duckdb.connect(draft) as db:
        db.execute(sql)
    draft.replace(home.root / "results.duckdb")


def test_any_stock_is_drawn_on_request_and_new_results_are_followed(server, copy):
    assert server.server_address[0] == "127.0.0.1"
    _, index = get(server, "/")
    assert all(page_link(symbol) in index for symbol in ["CALM", *ODD_SYMBOLS])
    status, page = get(server, "/" + page_link("BRK/B"))
    assert status == 200
    assert "<h1>BRK/B</h1>" in page
    assert not (copy.root / "report").exists()

    duckdb.connect(copy.root / "warehouse.duckdb").close()  # a writer gets in
    publish_anew(copy, "UPDATE market_summary SET n_rejected = 0")
    assert "No change found in 2 stocks" in get(server, "/index.html?x=1")[1]
    (copy.root / "results.duckdb").unlink()
    status, text = get(server, "/")
    assert status == 503
    assert "volbreak run" in text


def test_nothing_but_the_report_is_served_and_only_under_a_local_name(server, copy):
    (copy.root / "report").mkdir()
    (copy.root / "report" / "notes.txt").write_text("mine")
    for path in ("/notes.txt", "/results.duckdb", "/stocks/../../results.duckdb", "/stocks/X.html"):
        assert get(server, path)[0] == 404
    assert get(server, "/x", Host="localhost:9000")[0] == 404
    for host in ("example.test", "localhost.example.test:80", ""):
        assert get(server, "/", Host=host)[0] == 403


def test_a_port_in_use_names_the_flag(server, copy):
    result = report(copy, "--serve", "--port", server.server_address[1])
    assert result.exit_code == 1
    assert "Name another with --port" in result.stderr


@pytest.mark.slow
def test_a_refresh_keeps_the_last_choices_and_reports_a_failure(copy):
    events, home = copy.root / "events.csv", Home.at(copy.root)
    events.write_text("2019-05-06,Earnings\n")
    report(copy, "--top", 0, "--symbols", "BRK/B,../x", "--events", events)
    events.unlink()
    publish_anew(copy, "DELETE FROM stock_summary WHERE symbol = '../x'")

    assert refresh_report(home) == str(home.report / "index.html")
    assert "Earnings" in read(copy)
    assert list((home.report / "stocks").iterdir()) == [home.report / page_link("BRK/B")]

    publish_anew(copy, "DELETE FROM market_summary")
    assert refresh_report(home).startswith(f"not refreshed: {home.results} holds no stocks")
    assert "Earnings" in read(copy)
