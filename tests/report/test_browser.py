"""The pages in headless Chromium, opened from disk."""

import csv
import shlex
import shutil
from urllib.parse import unquote

import duckdb
import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from support.reports import DAYS, LAST_CALM_DAY, ODD_SYMBOLS, add_findings, report, stock_rows

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
PHONE = {"viewport": {"width": 375, "height": 800}, "has_touch": True, "is_mobile": True}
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
def page(browser, request):
    """A page that fails its test if it logs an error or asks for anything but a file."""
    page, faults = browser.new_page(**getattr(request, "param", {})), []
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


def cells(page, field):
    return page.locator(f"#table td.{field}").all_text_contents()


def saved(page, button):
    with page.expect_download() as download:
        page.click(button)
    with download.value.path().open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def place_of(page, chart, text):
    """A point inside a chart, above the tick with this label."""
    picture = page.locator(f"{chart} .picture:visible").first
    picture.scroll_into_view_if_needed()
    tick, box = picture.get_by_text(text, exact=True).bounding_box(), picture.bounding_box()
    return tick["x"] + tick["width"] / 2, box["y"] + box["height"] / 2


def tip(page):
    return page.locator(".tip > *").all_text_contents()


def squared_returns(symbol, **options):
    prices = stock_rows(symbol, **options)["price"].to_numpy().reshape(-1, 79)
    return np.diff(np.log(prices)) ** 2


def test_search_sort_and_follow_a_link(page, index):
    page.goto(index.as_uri())
    assert page.inner_text("h1").startswith("1 of 2 stocks changed")
    assert page.locator("#search").bounding_box()["y"] < 250
    assert symbols(page)[:2] == ["JUMP", "CALM"]

    page.click("th:has-text('Days')")
    assert symbols(page) == [*ODD_SYMBOLS, "JUMP", "CALM"]
    page.click("th:has-text('Days')")
    assert symbols(page) == ["CALM", "JUMP", *reversed(ODD_SYMBOLS)]

    for query, found in (("brk", ["BRK/B"]), ("nothing", []), ("2019-05", ["JUMP"])):
        page.fill("#search", query)
        assert symbols(page) == found
    assert cells(page, "next_date") == ["7 May 2019"]
    page.press("#search", "Enter")
    page.wait_for_url("**/JUMP.html")
    assert page.inner_text(".sentence").startswith("From 7 May 2019, volatility is 1.")
    assert "6 May" not in page.inner_text("main")
    assert "20 Mar 2019" in page.text_content("#left-out")
    page.click("text=All stocks")
    page.wait_for_url("**/index.html")


def test_a_search_finds_several_stocks_and_any_of_their_changes(page, copy):
    add_findings(copy)
    assert report(copy, "--top", 0).exit_code == 0
    page.goto((copy.root / "report" / "index.html").as_uri())
    april, may, june = "2 Apr 2019", "7 May 2019suspect", "3 Jun 2019"
    for query, dates in {
        "jump calm": [may, april],
        "CALM, JUMP": [may, april],
        "2019-06": [june],  # not CALM's main change, and its change_date is in May
        "2019-05": [may],
        "2019-05-31": [june],
        "3 June 2019": [june],
        "2019-04 2019-06": [april, june],
        "calm 2019": [april, june],
        "jump 2019-06": [],
        "15:52": [june],
        "15:55": [],
        "suspect": [may],
        "market": [may],
        "constructor (": [],
    }.items():
        page.fill("#search", "")
        page.locator("#search").press_sequentially(query)
        assert cells(page, "next_date") == dates, query
        assert page.is_visible("#nothing") == (not dates)

    page.fill("#search", "")
    for label, date in (
        ("Beyond the market", april),
        ("Explained by <b>tech", june),
        ("Explained by the market", may),
        ("Suspect changes", may),
    ):
        page.select_option("#scope", label=label)
        assert cells(page, "next_date") == [date]
    page.click("text=share with <b>tech")
    assert cells(page, "next_date") == [june]
    page.set_viewport_size(PHONE["viewport"])
    assert page.evaluate(MEASURE_TEXT)[1] == []
    assert page.evaluate("document.documentElement.scrollWidth") == 375


@pytest.mark.parametrize("page", [{}, PHONE], ids=["hover", "tap"], indirect=True)
def test_a_chart_gives_its_values_under_the_pointer(page, index):
    page.goto((index.parent / "stocks/CALM.html").as_uri())
    is_phone = page.viewport_size == PHONE["viewport"]
    point = page.touchscreen.tap if is_phone else page.mouse.move
    squares = squared_returns("CALM", seed=1)
    shares = 100 * squares / squares.sum(axis=1, keepdims=True)

    point(*place_of(page, "#day", "16:00"))
    time, *values = tip(page)
    assert time == "15:55 to 16:00"
    assert values[0] == "Forecast"
    assert values[2:] == [
        *("All days", f"{shares[:, -1].mean():.2f}%"),
        *("Last 20 days", f"{shares[-20:, -1].mean():.2f}%"),
    ]
    page.locator("#day .picture:visible").press("ArrowLeft")
    assert tip(page)[0] == "15:50 to 15:55"

    point(*place_of(page, "#changes", "May"))
    volatility = 100 * squares[DAYS.index(LAST_CALM_DAY.replace(day=1))].sum() ** 0.5
    assert tip(page)[:3] == ["1 May 2019", "That day", f"{volatility:.3f}%"]
    box = page.locator(".tip").bounding_box()
    assert 0 <= box["x"] <= page.viewport_size["width"] - box["width"]
    point(5, 5)
    assert tip(page) == []


def test_every_table_and_chart_saves_as_csv(page, index):
    page.goto((index.parent / "stocks/JUMP.html").as_uri())
    [change] = saved(page, "#changes h2 .csv")
    assert (change["change_date"], change["next_date"]) == ("2019-05-06", "2019-05-07")
    curves = saved(page, "[data-name^='JUMP before and after']")
    assert (len(curves), curves[0]["Start"], curves[-1]["End"]) == (78, "09:30", "16:00")
    # The first half hour's returns became five times as large.
    for side, share in (("Before (%)", 6 / 78), ("After (%)", 150 / 222)):
        assert sum(float(row[side]) for row in curves[:6]) == pytest.approx(100 * share, rel=0.08)
    points = saved(page, "[data-name^='JUMP over time']")
    assert all(
        (float(row["Share of 09:30 to 10:00 (%)"]) > 50) == (row["First day"] >= "2019-05-07")
        for row in points
    )
    for name in ("stocks/JUMP.html", "index.html"):
        page.goto((index.parent / name).as_uri())
        page.eval_on_selector_all("details", "all => all.forEach(part => part.open = true)")
        for number in range(page.locator(".csv").count()):
            page.wait_for_timeout(120)  # Chromium drops more than ten downloads a second
            assert saved(page, f".csv >> nth={number}")


def test_a_saved_symbol_is_no_formula(page, copy):
    formulas = ['=HYPERLINK("x","y")', "+1", "-2", "@A1", " =1", "\t=1"]
    with duckdb.connect(copy.root / "results.duckdb") as db:
        db.execute(
            "INSERT INTO stock_summary SELECT s.* REPLACE (name AS symbol) "
            "FROM stock_summary AS s, unnest($1) AS names(name) WHERE symbol = 'CALM'",
            [formulas],
        )
    assert report(copy, "--top", 0).exit_code == 0
    page.goto((copy.root / "report" / "index.html").as_uri())
    found = {row["symbol"] for row in saved(page, "#save")}
    assert found == {"JUMP", "CALM", *ODD_SYMBOLS, *(f"'{text}" for text in formulas)}


def test_odd_symbols_and_labels_stay_text(page, index):
    page.goto(index.as_uri())
    assert page.inner_text(".events li") == f"6 May 2019 {LABEL}"
    assert "1 event outside" in page.inner_text("#histogram")
    links = dict(
        page.eval_on_selector_all(
            "#table .symbol a", "all => all.map(a => [a.textContent, a.href])"
        )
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
    assert index.stat().st_size < 2_000_000

    page.goto(index.as_uri())
    assert page.inner_text("#matches") == "7,293 of 7,293 stocks"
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
