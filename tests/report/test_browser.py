"""The pages in headless Chromium, opened from disk."""

import csv
import re
import shlex
import shutil
import threading
from urllib.parse import unquote

import duckdb
import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from support.reports import DAYS, LAST_CALM_DAY, ODD_SYMBOLS, add_findings, report, stock_rows
from volbreak.home import Home
from volbreak.report.server import open_server

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
LOCAL = ("file:", "data:", "http://127.0.0.1:")
PHONE = {"viewport": {"width": 375, "height": 667}, "has_touch": True, "is_mobile": True}
LABEL = "<i>$5 or $6</i> 停牌"
# What `add_findings` adds: the stocks' changes as the table dates them, and the market's events.
APRIL, MAY, JUNE = "2 Apr 2019\nto 30 Apr 2019", "7 May 2019suspect", "3 Jun 2019"
STEP, EPISODE = "#market-from-2019-05-07", "#%3Cb%3Etech-from-2019-04-02"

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
    """A page that fails its test if it logs an error or asks for anything but the report."""
    page, faults = browser.new_page(**getattr(request, "param", {})), []
    page.set_default_timeout(120_000)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda r: r.url.startswith(LOCAL) or faults.append(r.url))
    yield page
    page.close()
    assert faults == []


@pytest.fixture(scope="module")
def index(browser, market):
    events = market.root.with_name("events.csv")
    events.write_text(f"2019-05-06,{LABEL}\n2019-05-07,Next day\n1999-01-04,Long ago", "utf-8")
    assert report(market, "--events", events).exit_code == 0
    return market.root / "report" / "index.html"


@pytest.fixture(scope="module")
def findings(browser, market, tmp_path_factory):
    """The index of a home with the market's events, and changes of every sort."""
    home = type(market)(tmp_path_factory.mktemp("findings"))
    for file in market.root.glob("*.duckdb"):
        shutil.copy(file, home.root)
    add_findings(home)
    assert report(home, "--top", 0, "--symbols", "CALM").exit_code == 0
    return home.root / "report" / "index.html"


@pytest.fixture(params=["disk", "served"])
def address(request, findings):
    if request.param == "disk":
        yield findings.as_uri()
        return
    with open_server(Home.at(findings.parents[1]), 0) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server.url
        server.shutdown()


def events(page):
    """Those that the search has found, by the address of each."""
    return page.eval_on_selector_all("#found-events a:visible", "all => all.map(a => a.hash)")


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
    page.wait_for_url("**/JUMP.html?*")
    assert page.inner_text(".sentence").startswith("From 7 May 2019, volatility is 1.")
    assert "6 May" not in page.inner_text("main")
    assert "20 Mar 2019" in page.text_content("#left-out")
    page.click("text=All stocks")
    page.wait_for_url("**/index.html?*")


@pytest.mark.parametrize("page", [{}, PHONE], ids=["laptop", "phone"], indirect=True)
def test_the_first_screen_has_the_markets_events_and_the_search(page, findings):
    page.goto(findings.as_uri())
    width, height = page.viewport_size.values()
    market, group = page.locator("#main-events li").all_inner_texts()
    assert re.search("step .*7 May 2019.* 15:50 to 15:55", market)
    assert re.search("episode .*April.* whole day", group)
    for part in ("#main-events", "#search"):
        box = page.locator(part).bounding_box()
        assert box["y"] + box["height"] <= height
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert page.evaluate(MEASURE_TEXT)[1] == []

    page.click("#main-events li >> nth=1 >> a")
    assert 0 <= page.locator("details[open]:target").bounding_box()["y"] < height / 2


def test_the_way_back_keeps_the_search_the_filter_and_the_order(page, address):
    def view():
        controls = [page.input_value(part) for part in ("#search", "#scope", "#course")]
        return controls, cells(page, "next_date"), page.inner_text("[aria-sort=descending]")

    page.goto(address)
    page.fill("#search", "calm 2019")
    page.select_option("#scope", "all")
    page.dblclick("th:has-text('From')")
    expected = (["calm 2019", "all", ""], [JUNE, APRIL], "From")
    assert view() == expected

    for go_back in (page.go_back, lambda: page.click("text=All stocks")):
        page.click("#table .symbol a")
        assert page.wait_for_selector("h1:text-is('CALM')")
        go_back()
        page.wait_for_selector("#table td")
        assert view() == expected
    page.reload()
    assert view() == expected
    page.click("text=List the stocks' changes >> nth=0")
    page.go_back()
    assert view() == expected


def test_a_search_finds_what_a_reader_means(page, findings):
    page.goto(findings.as_uri())
    for query, found in {
        "jump calm": [MAY, JUNE],  # of CALM's two, the step
        "CALM, JUMP": [MAY, JUNE],
        "2019-06": [JUNE],  # its change_date is in May
        "2019-05-31": [JUNE],
        "3 June 2019": [JUNE],
        "Jun 3rd, 2019": [JUNE],
        "2019 june": [JUNE],
        "7 May 2019": [STEP, MAY],
        "May 2019": [STEP, MAY],
        "30 Apr": [EPISODE, APRIL],  # their last day
        "2019-04 2019-06": [EPISODE, JUNE, APRIL],
        "calm 2019": [JUNE, APRIL],
        "jump 2019-06": [],
        **dict.fromkeys(("15:52", "15:50:00", "3:50pm", "3:50 PM", "3:50"), (STEP, JUNE)),
        **dict.fromkeys(("15:50–15:55", "15:00 to 16:00", "3:00-4pm"), (STEP, JUNE)),
        **dict.fromkeys(("15:55", "15:55–16:00", "3:50am", "constructor ("), ()),
        "suspect": [MAY],
        "market": [STEP, MAY],
        "the stock itself": [APRIL],
        "Level and shape": [STEP, MAY],
        "shape": [STEP, MAY, JUNE],
        "episodes": [EPISODE, APRIL],
        "×4.00": [EPISODE, APRIL],
        "CALM\t3 Jun 2019\tstep\tShape\t15:50–15:55": [JUNE],
    }.items():
        page.fill("#search", query)
        assert events(page) + cells(page, "next_date") == list(found), query
        assert page.is_visible("#nothing") == (not found)
    page.fill("#search", "not tested")
    assert sorted(symbols(page)) == sorted(ODD_SYMBOLS)


def test_a_filter_lists_its_changes_and_says_what_it_hides(page, findings):
    page.goto(findings.as_uri())
    for select, label, found in (
        ("#scope", "Beyond the market", [APRIL]),
        ("#scope", "Explained by <b>tech", [EPISODE, JUNE]),
        ("#scope", "Suspect changes", [MAY]),
        ("#course", "Episodes", [EPISODE, APRIL]),
        ("#course", "Steps", [STEP, MAY, JUNE]),
    ):
        page.select_option(select, label=label)
        assert events(page) + cells(page, "next_date") == found
        page.click("text=Clear the filter")

    page.click("text=List the stocks' changes >> nth=0")
    assert events(page) + cells(page, "next_date") == [STEP, MAY]
    assert page.inner_text("#scope :checked") == "Part of the market's step of 7 May 2019"
    page.fill("#search", "calm")
    page.click("text=The filter hides 2 more")
    assert symbols(page) == ["CALM"]


def test_the_keyboard_goes_from_the_search_to_the_results(page, findings):
    page.goto(findings.as_uri())
    page.fill("#search", "jump calm")
    for key, text in (("Tab", "JUMP"), ("ArrowDown", "CALM"), ("ArrowUp", "JUMP"), ("ArrowUp", "")):
        page.keyboard.press(key)
        assert page.inner_text(":focus") == text


def test_no_column_of_the_table_is_cut_off(page, findings):
    page.goto(findings.as_uri() + "?list=all")
    for width in (1920, 1280, 1024, 768, 375):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.eval_on_selector("#stocks .scroll", "e => e.scrollWidth <= e.clientWidth"), (
            width
        )


def test_the_page_and_its_charts_follow_dark_mode(page, findings):
    def lightness(part, style):
        colour = page.eval_on_selector(part, f"e => getComputedStyle(e).{style}")
        return np.mean([int(value) for value in re.findall(r"\d+", colour)[:3]])

    page.goto((findings.parent / "stocks/CALM.html").as_uri())
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        assert (lightness("section", "backgroundColor") < 60) == (scheme == "dark")
        for text in ("#day svg text", "svg.plain text"):
            assert (lightness(text, "fill") > 130) == (scheme == "dark")
    assert "fill: #ffffff" not in page.content()


@pytest.mark.parametrize("page", [{}, PHONE], ids=["hover", "tap"], indirect=True)
def test_a_chart_gives_its_values_under_the_pointer(page, index, market):
    page.goto((index.parent / "stocks/CALM.html").as_uri())
    is_phone = page.viewport_size == PHONE["viewport"]
    point = page.touchscreen.tap if is_phone else page.mouse.move
    squares = squared_returns("CALM", seed=1)
    shares = 100 * squares / squares.sum(axis=1, keepdims=True)
    [(share, of_interval)] = market.query(
        "SELECT share, volatility FROM forecasts WHERE symbol = 'CALM' AND interval_number = 1"
    ).rows()

    point(*place_of(page, "#day", "16:00"))
    time, *values = tip(page)
    assert time == "15:55 to 16:00"
    assert (
        values
        == [  # the forecast is of a half day
            *("Forecast: share of the day's variance", "none"),
            *("Forecast: volatility of the interval", "none"),
            *("All days: share of the day's variance", f"{shares[:, -1].mean():.2f}%"),
            *("Last 20 days: share of the day's variance", f"{shares[-20:, -1].mean():.2f}%"),
        ]
    )
    if is_phone:
        for button, start in (("Previous", "15:50"), ("Previous", "15:45"), ("Next", "15:50")):
            page.get_by_label(f"{button} point").tap()
            assert tip(page)[0].startswith(start)
    for key, start in (
        ("Home", "09:30"),
        ("PageDown", "10:30"),
        ("End", "15:55"),
        ("ArrowLeft", "15:50"),
    ):
        page.locator("#day .picture:visible").first.press(key)
        assert tip(page)[0].startswith(start)
    page.locator("#day .picture:visible").first.press("Home")
    assert tip(page)[1:5] == [
        *("Forecast: share of the day's variance", f"{100 * share:#.3g}%"),
        *("Forecast: volatility of the interval", f"{100 * of_interval:#.3g}%"),
    ]

    point(*place_of(page, "#changes", "May"))
    volatility = 100 * squares[DAYS.index(LAST_CALM_DAY.replace(day=1))].sum() ** 0.5
    assert tip(page)[:3] == ["1 May 2019", "Daily volatility", f"{volatility:.3f}%"]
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
    for side, share in (("Before", 6 / 78), ("After", 150 / 222)):
        drawn = sum(float(row[f"{side}: share of the day's variance (%)"]) for row in curves[:6])
        assert drawn == pytest.approx(100 * share, rel=0.08)
    points = saved(page, "[data-name^='JUMP over time']")
    assert all(
        (float(row["09:30 to 10:00: share of the day's variance (%)"]) > 50)
        == (row["First day"] >= "2019-05-07")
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
