"""Market events, scopes, suspects, feed changes and news on the pages and in the figures."""

import re

import duckdb
import pytest

import volbreak
from support.reports import add_findings, read, report
from volbreak import figures


def text(home, name="index.html"):
    html = re.sub(r"<(script|style|svg).*?</\1>", "", read(home, name))
    return " ".join(re.sub("<.*?>", " ", html).replace("&#39;", "'").split())


def test_the_pages_say_whose_change_it_is_and_whether_to_trust_it(copy):
    add_findings(copy)
    assert report(copy, "--top", 1).exit_code == 0
    index, page = text(copy), text(copy, "stocks/JUMP.html")

    event = "From 7 May 2019, across the market, volatility is twice its former level. 9 of 12"
    assert index.index(event) < index.index("When stocks changed")
    assert "in &lt;b&gt;tech relative to the market" in index
    assert "A change in the feed would explain 1 of the" in index
    assert index.count("Ends at 15:05.") == 1
    assert "The data 1 fault" in index
    assert "2 stocks 7 May to 2 July 2019" in index
    assert "confirmed JUMP : It &lt;i&gt;changed." in index
    assert "suspect: early end with the market" in page
    assert "7 May to 2 July 2019 early end Ends at 15:05." in page

    [grey] = figures.histogram(home=copy.root).axes[0].patches[:1]
    assert grey.get_facecolor()[:3] == pytest.approx((0.6, 0.65, 0.7), abs=0.01)
    assert figures.market_heat_map(home=copy.root).axes[1].get_ylim() == (78, 0)


def test_results_of_the_first_release_are_drawn(copy):
    with duckdb.connect(copy.root / "results.duckdb") as db:
        for table in (
            "market_events",
            "market_profile",
            "feed_changes",
            "news",
            "daily_volatility",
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
