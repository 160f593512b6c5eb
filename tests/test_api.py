"""`find_changes` and `read_grids`, on files and on frames."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import volbreak
from support.markets import DATE, market_rows, save
from volbreak.calendars.calendar import load_calendar

LAST_QUIET_DAY = dt.date(2019, 10, 1)


@pytest.fixture(scope="module")
def rows():
    price = pl.col("price")
    is_louder = (pl.col("symbol") == "SIMAAA") & (LAST_QUIET_DAY < DATE)
    return market_rows(2, faults=False).with_columns(
        price=pl.when(is_louder).then(price**5).otherwise(price)
    )


@pytest.mark.parametrize(
    "convert",
    [
        lambda rows: rows,
        pl.DataFrame.lazy,
        lambda rows: rows.to_pandas().set_index("time"),
        lambda rows: rows.partition_by("symbol"),
    ],
)
def test_a_frame_gives_the_grids_of_its_file(rows, convert, tmp_path):
    expected = volbreak.read_grids(save(rows, tmp_path / "prices.parquet"))
    assert expected.height > 700
    assert_frame_equal(volbreak.read_grids(convert(rows)), expected)


def test_find_changes_gives_the_tables_of_a_run(rows, home):
    results = volbreak.find_changes(rows, since="2019-02-01")
    first = results.stock_summary.filter(symbol="SIMAAA")["change_date"].item()
    assert abs(first - LAST_QUIET_DAY) <= dt.timedelta(7)
    assert_frame_equal(results.grids, volbreak.read_grids(rows, since="2019-02-01"))

    home.run(save(rows, home.landing / "prices.parquet"), since="2019-02-01")
    for name, table in home.results().items():
        if hasattr(results, name):
            assert_frame_equal(getattr(results, name), table, check_exact=True)


def test_a_file_without_a_valid_day_says_why(rows, tmp_path):
    mornings = rows.filter(pl.col("time").dt.convert_time_zone("America/New_York").dt.hour() < 14)
    path = save(mornings.filter(symbol="SIMAAA").head(1000), tmp_path / "short.parquet")
    with pytest.warns(UserWarning) as caught:
        results = volbreak.find_changes(
            [path, rows.filter(symbol="SIMAAB")], timezone="America/New_York"
        )
    [note] = [note for note in results.notes if "no valid day" in note]
    assert note.startswith("short.parquet: no valid day (gap)")
    assert "checks.max_gap_minutes" in note
    assert note in [str(warning.message) for warning in caught]


def test_an_array_is_sent_to_segment():
    with pytest.raises(volbreak.SettingsError, match="segment"):
        volbreak.find_changes(np.ones((100, 79)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("minutes", "wide", "is_advised"), [(15, 15, True), (15, 45, False), (5, 5, False)]
)
def test_a_finer_grid_is_advised_for_a_change_of_one_interval(minutes, wide, is_advised):
    days = load_calendar("XNYS").sessions.filter(pl.col("date").dt.year() == 2019)["date"]
    returns = np.random.default_rng(0).normal(scale=0.001, size=(len(days), 79))
    returns[120:, 31 : 31 + wide // 5] *= 4
    times = days.to_numpy()[:, None] + np.arange(570, 960, 5) * np.timedelta64(60_000, "ms")
    prices = 100 * np.exp(returns.cumsum(axis=1))
    columns = {"time": times, "open": prices[:, :-1], "close": prices[:, 1:]}
    bars = pl.DataFrame({"symbol": "A", **{name: rows.ravel() for name, rows in columns.items()}})
    results = volbreak.find_changes(
        bars, timezone="America/New_York", stamp="start", method="scan", minutes=minutes
    )
    assert results.change_points["window_start"].to_list() == [dt.time(12)]
    assert sum("finer grid" in note for note in results.notes) == is_advised
