"""No trusted change comes of a fault of the highs and lows. The bars are simulated."""

import json

import duckdb
import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

import volbreak
from support.bars import DAY, MINUTE, as_rows, at_random, bars, date_of, with_extremes
from volbreak.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N_DAYS, REAL, SEAM = 400, 120, 250
HIGH, LOW, OPEN, CLOSE = map(pl.col, ("high", "low", "open", "close"))
LATE = DAY >= SEAM
FAULTS = {
    "NULLS": (LATE, None, None),
    "BEGIN": (~LATE, None, None),
    "ZEROS": (LATE, 0.0, 0.0),
    "COPIES": (LATE, pl.max_horizontal(OPEN, CLOSE), pl.min_horizontal(OPEN, CLOSE)),
    "RUNNING": (LATE, HIGH.cum_max().over("day"), LOW.cum_min().over("day")),
    "ADJUSTED": (~LATE, HIGH * 0.99, LOW * 0.99),
}


def history():
    """The volatility of the half hour from 11:10 doubles on day ``REAL``."""
    scale = np.ones((N_DAYS, 78))
    scale[REAL:, 20:26] = 2
    return with_extremes(bars(N_DAYS, price=400, scale=scale), scale)


def spoilt(frame, where, high, low):
    return frame.with_columns(
        high=pl.when(where).then(high).otherwise(HIGH), low=pl.when(where).then(low).otherwise(LOW)
    )


@pytest.fixture(scope="module")
def rows():
    sound = history()
    return as_rows(
        **{name: spoilt(sound, *fault) for name, fault in FAULTS.items()},
        SOUND=sound,
        PRINTS=spoilt(sound, LATE & at_random(sound, 0.02), HIGH * 1.04, LOW),
        EVENING=spoilt(sound, LATE & (MINUTE == 385), HIGH * 1.001, LOW / 1.001),
    )


def trusted_near(results, day):
    is_near = pl.col("change_date").is_between(date_of(day - 30), date_of(day + 30))
    return set(results.change_points.filter(is_near, pl.col("suspect").is_null())["symbol"])


@pytest.mark.parametrize("setting", ["auto", "ranges"])
def test_the_real_change_stands_and_none_at_the_seam(rows, setting):
    results = volbreak.find_changes(rows, method="scan", volatility_from=setting)

    assert trusted_near(results, REAL) == set(rows["symbol"])
    assert trusted_near(results, SEAM) == set()
    on_closes = results.stock_summary.filter(volatility_from="closes")["symbol"]
    assert set(on_closes) == (set(FAULTS) if setting == "auto" else set())
    assert results.stock_summary["why_closes"].count() == len(on_closes)
    feed = results.feed_changes
    assert set(feed["symbol"]) == {"EVENING", *FAULTS} - set(on_closes)
    assert set(feed["cause"]) == {"extremes"}
    assert feed["first_date"].is_between(date_of(SEAM - 5), date_of(SEAM + 5)).all()


@pytest.mark.parametrize("flags", [{}, {"method": "scan", "volatility_from": "closes"}])
def test_the_papers_method_and_the_setting_closes_ignore_them(flags):
    rows = as_rows(ABC=history())
    ours, bare = (volbreak.find_changes(r, **flags) for r in (rows, rows.drop("high", "low")))
    assert ours.stock_summary["volatility_from"].to_list() == ["closes"]
    assert ours.change_points.equals(bare.change_points)
    assert ours.stock_summary.equals(bare.stock_summary)


def test_inspect_says_what_each_stock_is_measured_by(rows, tmp_path):
    rows.filter(pl.col("symbol").is_in(["SOUND", "COPIES"])).write_parquet(tmp_path / "a.parquet")
    arguments = ["inspect", str(tmp_path / "a.parquet")]
    text = CliRunner().invoke(main, arguments).stdout
    assert "ranges from high to low" in text
    assert "closes for COPIES, as the highs and lows change in kind" in text
    [report] = json.loads(CliRunner().invoke(main, [*arguments, "--json"]).stdout)
    assert (report["volatility_from"], list(report["why_closes"])) == ("mixed", ["COPIES"])


def test_days_stored_without_extremes_gain_them_and_none_is_lost(home):
    def deliver(frame):
        with duckdb.connect(home.root / "vendor.duckdb") as vendor:
            vendor.register("given", as_rows(ABC=frame).to_arrow())
            vendor.execute("CREATE OR REPLACE TABLE bars AS FROM given")

    def state():
        return home.query("SELECT n_days, n_changes, volatility_from FROM stock_summary").row(0)

    home.configure('method = "scan"\n[[sources]]\npath = "vendor.duckdb"\ntable = "bars"\n')
    deliver(history().filter(~LATE).drop("high", "low"))
    home.run()
    news = home.query("FROM news")
    deliver(history().filter(DAY >= 40))  # the oldest days have aged out
    home.run()
    assert state() == (N_DAYS, 1, "closes")
    assert home.query("FROM news").equals(news)
    assert home.query("FROM feed_changes").is_empty()

    home.reprocess()
    assert state() == (N_DAYS, 1, "closes")
    assert home.stored("SELECT count(highs) FROM price_grid").item() == N_DAYS - 40
    home.run(since=str(date_of(40)))
    assert state() == (N_DAYS - 40, 1, "ranges")


def test_bars_that_slowly_thin_out_are_a_feed_change():
    frame = bars(N_DAYS)
    chance = pl.Series(np.random.default_rng(0).random(frame.height))
    falling = frame.filter((0.05 + 0.64 * (DAY - 230) / 170).clip(0.05) < chance)
    results = volbreak.find_changes(as_rows(FALLING=falling, THIN=frame.filter(chance > 0.3)))
    [(symbol, cause, first)] = results.feed_changes.select("symbol", "cause", "first_date").rows()
    assert (symbol, cause) == ("FALLING", "missing_intervals")
    assert date_of(250) < first < date_of(320)
