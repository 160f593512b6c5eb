"""Market events, scopes, suspects, feed changes and news on the pages and in the figures."""

import re

import duckdb
import numpy as np
import polars as pl
import pytest
from matplotlib.dates import date2num

import volbreak
from support.markets import DATE, save
from support.reports import DAYS, LAST_CALM_DAY, MISSING_DAY, add_findings, read, report, stock_rows
from volbreak import figures
from volbreak.home import Home
from volbreak.report.server import Pages
from volbreak.report.stock import History
from volbreak.report.writing import rewrite_report


def text(home, name="index.html"):
    html = re.sub(r"<(script|style|svg).*?</\1>", "", read(home, name))
    return " ".join(re.sub("<.*?>", " ", html).replace("&#39;", "'").split())


def test_the_pages_say_whose_change_it_is_and_whether_to_trust_it(copy):
    add_findings(copy)
    assert report(copy, "--top", 1).exit_code == 0
    index, page = text(copy), text(copy, "stocks/JUMP.html")

    event = "From 7 May 2019, across the market, volatility is twice its former level, and 15:50"
    assert index.index(event) < index.index("When stocks changed")
    assert "in &lt;b&gt;tech relative to the market" in index
    assert "A change in the feed would explain 1 of the" in index
    assert index.count("Ends at 15:05.") == 1
    assert "The data 1 fault" in index
    assert "2 stocks 7 May to 2 July 2019" in index
    assert "confirmed JUMP : It &lt;i&gt;changed." in index
    assert index.lower().count("retracted") == 1
    assert re.search("step suspect: early end From 7 May 2019, .* with the market", page)
    assert "It is part of the market's step of 7 May 2019" in page
    assert "7 May to 2 July 2019 early end Ends at 15:05." in page

    [grey] = figures.histogram(home=copy.root).axes[0].patches[:1]
    assert grey.get_facecolor()[:3] == pytest.approx((0.6, 0.65, 0.7), abs=0.01)
    assert figures.market_heat_map(home=copy.root).axes[1].get_ylim() == (78, 0)


def drawn_sizes(page):
    """From the titles of the charts over time: what each measures, and its sizes' ratio."""
    titles = re.findall(r">([^>]+): ([\d.]+)% → ([\d.]+)%<", page)
    return [(title, float(second) / float(first)) for title, first, second in titles]


def test_a_change_has_one_size_in_its_sentence_and_its_charts(market):
    days = [day for day in DAYS if day != MISSING_DAY]
    prices = stock_rows("JUMP", days, changes=True)["price"].to_numpy().reshape(-1, 79)
    squares = np.split(np.diff(np.log(prices)) ** 2, [days.index(LAST_CALM_DAY) + 1])
    old, new = (np.median(side.sum(axis=1) ** 0.5) for side in squares)
    few, many = (np.mean(side[:, :6].sum(axis=1) / side.sum(axis=1)) for side in squares)

    levels = figures.volatility("JUMP", home=market.root).axes[0].lines[1].get_ydata()
    assert levels[[0, -1]] == pytest.approx([100 * old, 100 * new])
    assert drawn_sizes(Pages(Home.at(market.root)).draw("stocks/JUMP.html")) == [
        ("Daily volatility", pytest.approx(new / old, rel=0.01)),
        ("Share of 09:30–10:00", pytest.approx(many / few, rel=0.01)),
    ]


def test_the_markets_days_are_averaged_as_in_its_events():
    days = [
        {"date": date, "volatility": volatility, "profile": profile}
        for date, volatility, profile in zip(DAYS, (1, 16), ([0.36, 0.64], [1, 0]), strict=False)
    ]
    history = History.of_market(days)
    assert history.level(range(2)) == pytest.approx(4)
    assert history.profile(range(2)) == pytest.approx([0.8, 0.2])  # moves of 0.8 and 0.4


@pytest.mark.parametrize(("course", "last_day"), [("episode", "2019-04-30"), ("drift", None)])
def test_a_drift_or_an_episode_is_one_finding_with_a_span(copy, course, last_day):
    add_findings(copy)
    with duckdb.connect(copy.root / "results.duckdb") as db:
        db.execute(
            "UPDATE change_points SET course = $1, course_end = $2 WHERE course = 'episode'",
            [course, last_day],
        )
    assert report(copy, "--top", 0, "--symbols", "CALM").exit_code == 0
    page = text(copy, "stocks/CALM.html")
    assert f"1 step and 1 {course} in 80 valid days" in page
    assert (
        page.index("From 3 June 2019")
        < page.index("Also: &lt;i&gt;a merger.")
        < page.index("April")
    )
    assert drawn_sizes(read(copy, "stocks/CALM.html"))[1:] == [
        ("Daily volatility", pytest.approx(4, rel=0.01))
    ]

    for draw in (figures.volatility, figures.heat_map):
        axes = draw("CALM", home=copy.root).axes[-1]
        [band] = (patch for patch in axes.patches if patch.get_label() == course.capitalize())
        ends = np.array(["2019-04-02", last_day or DAYS[-1]], "datetime64[D]")
        assert [band.get_x(), band.get_x() + band.get_width() - 1] == date2num(ends).tolist()


def test_stocks_that_stop_early_are_named_with_the_reason(home):
    sparse = (DAYS[49] >= DATE) | (pl.col("time").dt.minute() == 0)
    rows = [stock_rows("ALL"), stock_rows("GONE", DAYS[:45]), stock_rows("THIN").filter(sparse)]
    home.run(save(pl.concat(rows), home.root / "prices.parquet"), max_failed_share=1, min_days=20)
    assert report(home, "--top", 0, "--symbols", "GONE").exit_code == 0

    gone = "Its last valid day is 13 May 2019 : no prices came after that."
    assert "2 stocks stopped early" in text(home)
    assert "THIN Its last valid day is 20 May 2019 : its later days were left out: Over" in text(
        home
    )
    assert f"GONE {gone}" in text(home)
    assert gone in text(home, "stocks/GONE.html")


def test_the_stocks_in_the_news_get_pages_however_few_were_asked_for(copy):
    add_findings(copy)
    assert report(copy, "--top", 0).exit_code == 0
    pages = rewrite_report(Home.at(copy.root)).with_name("stocks").iterdir()
    assert sorted(page.name for page in pages) == ["CALM.html", "JUMP.html"]


def test_results_of_the_first_release_are_drawn(copy):
    with duckdb.connect(copy.root / "results.duckdb") as db:
        for table in (
            "market_events",
            "market_profile",
            "feed_changes",
            "news",
            "daily_volatility",
            "forecast_summary",
        ):
            db.execute(f"DROP TABLE IF EXISTS {table}")
        for column in ("method", "search_p", "window_start", "window_end", "scope", "suspect"):
            db.execute(f"ALTER TABLE change_points DROP COLUMN {column}")
        db.execute(
            """
            ALTER TABLE stock_summary DROP COLUMN search_p;
            UPDATE runs SET settings = json_merge_patch(
                settings, '{"method": null, "relative": null, "confirm_sessions": null,
                "session_hours": null}')
            """
        )
    assert report(copy, "--top", 1).exit_code == 0
    assert "1 of 2 stocks changed" in text(copy)
    assert "From 7 May 2019, volatility is 1." in text(copy, "stocks/JUMP.html")
    with pytest.raises(volbreak.UntestableError, match="ten stocks"):
        figures.market_heat_map(home=copy.root)


def test_figures_draw_the_same_from_memory_as_from_a_home(market, tmp_path, monkeypatch):
    monkeypatch.setenv("VOLBREAK_HOME", str(tmp_path / "none"))
    results = volbreak.find_changes(market.root.with_name("prices.parquet"))

    def pixels(figure):
        return figure._repr_png_()

    for draw in (figures.heat_map, figures.volatility, figures.profiles, figures.cusum):
        assert pixels(draw("JUMP", results=results)) == pixels(draw("JUMP", home=market.root))
    assert pixels(figures.histogram(results=results)) == pixels(figures.histogram(home=market.root))
    with pytest.raises(volbreak.SettingsError, match="not both"):
        figures.histogram(home=market.root, results=results)
    with pytest.raises(volbreak.SettingsError, match="not a DataFrame"):
        figures.histogram(results=results.change_points)


def test_a_page_names_the_forecasts_day_its_band_its_record_and_the_measure(copy):
    assert report(copy, "--top", 2).exit_code == 0
    page = " ".join(
        re.sub("<[^>]+>", "", (copy.root / "report/stocks/CALM.html").read_text()).split()
    )
    [(low, high)] = copy.query(
        "SELECT volatility_low, volatility_high FROM forecast_summary WHERE symbol = 'CALM'"
    ).rows()
    assert "The forecast for Wednesday 3 Jul 2019, marked as half day" in page
    assert f"Its 80% band is {low:.2%} to {high:.2%}." in page
    assert re.search(r"\d+ of the last 60 days fell within their band", page)
    assert "measured by their returns between closes" in page
