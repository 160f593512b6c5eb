"""The pooled market, relative scans and `compare` on simulated bars with highs and lows."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import volbreak
from support.bars import DAY, FLAGS, as_rows, bars, date_of, with_extremes
from support.markets import save

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N_DAYS, RULE, OWN = 160, 80, 100
SYMBOLS = [f"S{number}" for number in range(10)]


def stock(symbol):
    """15:50 is 1.5 times as volatile from ``RULE`` on, and 11:10 twice in S0 from ``OWN`` on."""
    scale = np.ones((N_DAYS, 78))
    scale[RULE:, 76] = 1.5
    scale[OWN:, 20] = 2 if symbol == "S0" else 1
    seed = SYMBOLS.index(symbol)
    return with_extremes(bars(N_DAYS, seed, price=400, scale=scale), scale, seed=100 + seed)


STOCKS = {symbol: stock(symbol) for symbol in SYMBOLS}


@pytest.fixture(scope="module")
def results():
    return {
        measure: volbreak.find_changes(as_rows(**STOCKS), volatility_from=measure, **FLAGS)
        for measure in ("auto", "closes")
    }


def test_ranges_show_the_markets_step_with_less_noise(results):
    [event] = results["auto"].market_events.to_dicts()
    assert (event["course"], f"{event['window_start']:%H:%M}") == ("step", "15:50")
    assert abs(event["next_date"] - date_of(RULE)).days <= 4
    assert event["window_ratio"] == pytest.approx(1.5**2, rel=0.15)
    noise = {m: np.log(r.market_profile["profile"].list.get(40)).std() for m, r in results.items()}
    assert noise["auto"] < 0.6 * noise["closes"]
    assert_frame_equal(*(r.change_points.drop("scope") for r in results.values()))


def test_compare_uses_them_for_the_window_alone(results):
    ranges, closes = (
        volbreak.compare(r, date_of(RULE), window="15:50-15:55", sessions=30).drop_nulls("symbol")
        for r in results.values()
    )
    assert_frame_equal(ranges.filter(measure="level"), closes.filter(measure="level"))
    by_ranges, by_closes = (np.log(t.filter(measure="window")["ratio"]) for t in (ranges, closes))
    assert by_ranges.mean() == pytest.approx(np.log(1.5**2), abs=0.15)
    assert by_ranges.std() < 0.7 * by_closes.std()


def test_a_relative_scan_by_ranges_leaves_the_stocks_own_change():
    found = volbreak.find_changes(
        as_rows(**STOCKS), method="scan", relative=True, alpha=0.005, **FLAGS
    )
    assert set(found.stock_summary["volatility_from"]) == {"ranges"}
    [(symbol, date, interval)] = found.change_points["symbol", "next_date", "first_interval"].rows()
    assert (symbol, interval) == ("S0", 21)
    assert abs(date - date_of(OWN)).days <= 7


def test_the_sums_follow_a_stock_from_ranges_to_closes_and_back(home, tmp_path):
    def run(stocks, name, first, stop):
        rows = {s: own.filter(DAY.is_between(first, stop - 1)) for s, own in stocks.items()}
        home.run(save(as_rows(**rows), tmp_path / name), reading=FLAGS)

    def assert_like_one_load(stocks):
        expected = volbreak.find_changes(as_rows(**stocks), **FLAGS).market_profile
        assert_frame_equal(home.query("FROM market_profile"), expected, check_exact=True)

    lost = pl.when(DAY < 140).then(pl.col("high", "low"))
    spoilt = STOCKS | {"S3": STOCKS["S3"].with_columns(lost)}
    run(STOCKS, "first.parquet", 0, 140)
    run(spoilt, "later.parquet", 140, N_DAYS)
    assert_like_one_load(spoilt)
    run(STOCKS, "later.parquet", 140, N_DAYS)
    assert_like_one_load(STOCKS)
