"""The table `forecasts`: which stocks have one, and which days it comes from."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure
from polars.testing import assert_frame_equal

import volbreak
from support.bars import DAY, FLAGS, MINUTE, as_rows, bars, date_of
from support.markets import DATE, between, market_rows, save
from volbreak import figures

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def of(results, symbol):
    return results.forecasts.filter(symbol=symbol)


def assert_is_forecast_from(rows, prices):
    """These days are all of one kind, so next to nothing is learnt of the weekdays."""
    expected = volbreak.forecast(prices)
    np.testing.assert_allclose(rows["share"], expected.profile, rtol=0.01)
    assert np.linalg.norm(rows["volatility"]) == pytest.approx(expected.volatility, rel=0.03)


def prices_of(results, symbol):
    return results.grids.filter(symbol=symbol)["prices"].to_numpy()


@pytest.fixture(scope="module")
def results():
    early_end = MINUTE >= 335
    stocks = {
        "SOUND": bars(400),
        "NEW": bars(400, 1).filter(DAY >= 397),
        "MENDED": bars(400, 2).remove(DAY.is_between(340, 389), early_end),
        "BROKEN": bars(400, 3).remove(DAY >= 360, early_end),
        "LASTING": bars(400, 4).remove(DAY >= 130, early_end),
        "GONE": bars(300, 5),
    }
    return volbreak.find_changes(as_rows(**stocks), **FLAGS)


def test_the_table_has_the_functions_answer_with_clock_times(results):
    rows = of(results, "SOUND")
    assert rows.row(-1)[:5] == ("SOUND", date_of(399), 78, dt.time(15, 55), dt.time(16))
    assert_is_forecast_from(rows, prices_of(results, "SOUND"))
    assert_is_forecast_from(of(results, "NEW"), prices_of(results, "NEW"))
    assert of(results, "GONE").is_empty()
    reasons = dict(results.forecast_summary.select("symbol", "reason").drop_nulls().rows())
    assert reasons == {"GONE": f"No valid day in the 20 sessions before {date_of(400)}."}


def test_days_inside_a_feed_change_are_left_out_until_it_has_lasted_a_year(results):
    sound = np.delete(prices_of(results, "MENDED"), slice(340, 390), axis=0)
    assert_is_forecast_from(of(results, "MENDED"), sound)
    broken = of(results, "BROKEN")
    expected = volbreak.forecast(prices_of(results, "BROKEN")[:360])
    np.testing.assert_allclose(broken["share"], expected.profile, rtol=0.01)
    assert broken["as_of"][0] == date_of(399)
    assert_is_forecast_from(of(results, "LASTING"), prices_of(results, "LASTING"))


def test_neither_later_days_nor_the_way_of_testing_matter():
    rows = between(market_rows(12, faults=False), "2019-01-01", "2019-06-28")
    cut = volbreak.find_changes(between(rows, "2019-01-01", "2019-05-15")).forecasts
    assert cut["symbol"].n_unique() == 12
    other = volbreak.find_changes(rows, until="2019-05-15", method="scan", relative=True)
    assert_frame_equal(other.forecasts, cut, check_exact=True)


def test_a_stock_that_stops_loses_its_forecast_after_20_sessions(home):
    """Although it is not tested again. 28 February is the 20th session after 30 January."""
    rows = market_rows(2, faults=False).remove(
        pl.col("symbol") == "SIMAAB", dt.date(2019, 1, 30) < DATE
    )
    stocks = "SELECT DISTINCT symbol, as_of::VARCHAR FROM forecasts ORDER BY symbol"
    home.run(save(between(rows, "2019-01-01", "2019-02-27"), home.root / "first.parquet"))
    assert home.query(stocks).rows() == [("SIMAAA", "2019-02-27"), ("SIMAAB", "2019-01-30")]
    home.run(save(between(rows, "2019-02-28", "2019-02-28"), home.root / "next.parquet"))
    assert home.query(stocks).rows() == [("SIMAAA", "2019-02-28")]


def test_the_figure_draws_the_table_on_given_axes(results):
    ax = Figure().subplots()
    assert figures.forecast("SOUND", results=results, ax=ax) is ax.figure
    assert [line.get_label() for line in ax.lines] == ["Forecast", "All days", "Last 20 days"]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 100 * of(results, "SOUND")["share"])
    with pytest.raises(volbreak.UntestableError, match="GONE has no forecast"):
        figures.forecast("GONE", results=results)
