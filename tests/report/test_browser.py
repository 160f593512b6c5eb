"""The pages in headless Chromium, opened from disk."""

import csv
import shlex
import shutil
from urllib.parse import unquote

import duckdb
import pytest
from playwright.sync_api import sync_playwright

from support.reports import ODD_SYMBOLS, add_findings, report

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
LABEL = "<i>$5 or $6</i> 停牌"

# The least height of a chart's text, and the pairs of texts that overlap.
MEASURE_TEXT = """() => {
    const boxes = [...document.querySelectorAll("svg text")]
        .map((text) => [text.textContent, text.getBoundingClientRect()])
        .filter(([, box]) => box.width);
    const meet = (a, b) =>
        a.left < b.right && b.left < a.right && a.top < b.bottom - 2 && b.top < a.bottom - 2;
    return [
        Math.min(...boxes.map(([, box]) => box.height)),
        boxes.flatMap(([one, a], i) =>
            boxes.slice(0, i).filter(([, b]) => meet(a, b)).map(([other]) => [one, other])),
    ];
}"""


@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    path = next(found, None)
    if path is None:
        pytest.skip("Chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


@pytest.fixture
def page(browser):
    """A page that fails its test if it logs an error or asks for anything but a file."""
    page, faults = browser.new_page(), []
    page.set_default_timeout(120_000)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
    yield page
    page.close()
    assert faults == []


@pytest.fixture(scope="module")
def index(browser, market):
    events = market.root.with_name("events.csv")
    events.write_text(f"2019-05-06,{LABEL}\n2019-05-07,Next day\n1999-01-04,Long ago", "utf-8")
    assert report(market, "--events", events).exit_code == 0
    return market.root / "report" / "index.html"


def symbols(page):
    return page.locator("#table tbody td:first-child").all_text_contents()


def test_search_sort_and_follow_a_link(page, index):
    page.goto(index.as_uri())
    assert page.inner_text("h1").startswith("1 of 2 stocks changed")
    assert symbols(page)[:2] == ["JUMP", "CALM"]

    page.click("th:has-text('Days')")
    assert symbols(page) == [*ODD_SYMBOLS, "JUMP", "CALM"]
    page.click("th:has-text('Days')")
    assert symbols(page) == ["CALM", "JUMP", *reversed(ODD_SYMBOLS)]

    for query, found in (("brk", ["BRK/B"]), ("nothing", []), ("2019-05", ["JUMP"])):
        page.fill("#search", query)
        assert symbols(page) == found
    page.click("#table a")
    page.wait_for_url("**/JUMP.html")
    assert page.inner_text(".sentence").startswith("From 7 May 2019, volatility is 1.")
    assert page.locator(".chart").count() == 5
    assert "20 Mar 2019" in page.text_content("#left-out")
    page.click("text=All stocks")
    page.wait_for_url("**/index.html")


def test_odd_symbols_and_labels_stay_text(page, index):
    page.goto(index.as_uri())
    assert page.inner_text(".events li") == f"6 May 2019 {LABEL}"
    assert "1 event outside" in page.inner_text("#histogram")
    links = dict(
        page.eval_on_selector_all("#table a", "all => all.map(a => [a.textContent, a.href])")
    )
    for symbol in ODD_SYMBOLS:
        page.goto(links[symbol])
        assert unquote(page.url).rpartition("/")[0].endswith("a home/report/stocks")
        assert page.inner_text("h1") == symbol
        assert page.inner_text(".lead").startswith("Not tested")


@pytest.mark.parametrize("name", ["index.html", "stocks/JUMP.html"])
def test_charts_are_legible_on_a_laptop_and_a_phone(page, index, name):
    page.goto((index.parent / name).as_uri())
    for width in (1280, 375):
        page.set_viewport_size({"width": width, "height": 800})
        least_height, overlaps = page.evaluate(MEASURE_TEXT)
        assert 11 <= least_height < 25
        assert overlaps == []
        assert page.evaluate("document.documentElement.scrollWidth") == width


def test_a_large_market_lists_every_stock_and_says_how_to_get_its_page(page, copy):
    with duckdb.connect(copy.root / "results.duckdb") as db:
        db.execute(
            """
            INSERT INTO stock_summary
            SELECT stock_summary.* REPLACE ('X' || n AS symbol)
            FROM stock_summary, range(7287) AS numbers(n) WHERE symbol = 'CALM';
            UPDATE market_summary SET n_stocks = 7293, n_tested = 7289
            """
        )
    assert report(copy, "--top", 0).exit_code == 0
    index = copy.root / "report" / "index.html"
    assert index.stat().st_size < 10_000_000

    page.goto(index.as_uri())
    assert page.inner_text("#matches") == "7,293 of 7,293"
    n_shown = len(symbols(page))
    page.click("#more")
    assert n_shown < len(symbols(page)) < 1000
    page.fill("#search", "x728")
    assert symbols(page) == ["X728", *(f"X728{digit}" for digit in range(7))]

    page.fill("#search", "$x")
    page.click("#table tbody button")
    *command, argument = shlex.split(page.inner_text(".command"))
    assert command == ["volbreak", "report", "--home", str(copy.root), "--symbols"]
    assert list(csv.reader([argument])) == [[ODD_SYMBOLS[-1]]]


def test_the_scope_filter_shows_the_change_that_passes_it(page, copy):
    add_findings(copy)
    assert report(copy, "--top", 0).exit_code == 0
    page.goto((copy.root / "report" / "index.html").as_uri())

    for label, symbol, date in (
        ("Own", "CALM", "2019-04-01"),
        ("Group: <b>tech", "CALM", "2019-06-03"),
        ("Market", "JUMP", "2019-05-06suspect"),
        ("Suspect", "JUMP", "2019-05-06suspect"),
    ):
        page.select_option("#scope", label=label)
        assert symbols(page) == [symbol]
        assert page.text_content("#table tbody td:nth-child(2)") == date
    page.select_option("#scope", label="Any scope")
    assert len(symbols(page)) == 6
    page.set_viewport_size({"width": 375, "height": 800})
    assert page.evaluate(MEASURE_TEXT)[1] == []
    assert page.evaluate("document.documentElement.scrollWidth") == 375
