"""Highs and lows, from the rows to the grid."""

import duckdb
import numpy as np
import polars as pl
import pytest

import volbreak
from support.price_paths import TIME, price_path, spelled, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PATH = price_path()
ROW, HIGH, LOW = pl.int_range(pl.len()), pl.col("high"), pl.col("low")


def extremes_of(source, **flags):
    """The highs and lows, of days whose other prices must be the path's."""
    grids = volbreak.read_grids(source, **flags)
    assert grids["prices"].to_list() == list(PATH.grid().values())
    return grids.select("highs", "lows").rows()


@pytest.mark.parametrize(
    "rows",
    [
        PATH.bars(5, "end"),
        PATH.bars(1),
        PATH.bars(1).drop("high", "low"),
        PATH.ticks(),
        PATH.bars().to_pandas().set_index("time"),
    ],
    ids=["bars", "finer bars", "finer bars without", "trades", "pandas"],
)
def test_each_kind_of_row_gives_the_intervals_extremes(rows):
    assert extremes_of(rows) == PATH.extremes()


@pytest.mark.parametrize("rows", [PATH.marks(), PATH.bars().drop("high"), PATH.bars().drop("low")])
def test_without_them_a_day_has_none(rows):
    assert extremes_of(rows) == [(None, None)] * 2
    highs = volbreak.read_grids(rows)["highs"].to_numpy()
    assert highs.shape == (2, 78)
    assert np.isnan(highs).all()


def test_tables_and_columns_for_each_stock_give_them(tmp_path):
    bars = PATH.bars().with_columns(TIME.dt.convert_time_zone("UTC"))
    with duckdb.connect(tmp_path / "vendor.duckdb") as vendor:
        vendor.from_arrow(bars.to_arrow()).create("bars")
    bars.write_delta(tmp_path / "lake")
    wide = bars.rename(lambda name: name if name == "time" else f"('{name.title()}', 'ABC')")
    assert extremes_of(tmp_path / "vendor.duckdb", table="bars") == PATH.extremes()
    assert extremes_of(tmp_path / "lake") == PATH.extremes()
    assert extremes_of(wide) == PATH.extremes()


def test_decimal_commas_and_a_scale_apply_to_them(tmp_path):
    text = spelled(PATH.bars()).write_csv(separator=";", decimal_comma=True)
    assert extremes_of(write(text, tmp_path / "ABC.csv")) == PATH.extremes()
    cents = PATH.bars().with_columns((pl.col("open", "high", "low", "close") * 100).round())
    assert extremes_of(cents, price_scale=100) == PATH.extremes()


@pytest.mark.parametrize("cell", [None, "0", "-1", "inf", "oops", "#N/A", "50", "120"])
def test_a_bad_high_costs_that_value_and_never_the_bar(tmp_path, cell):
    high = pl.when(ROW == 30).then(pl.lit(cell, pl.String)).otherwise(HIGH.cast(pl.String))
    expected = PATH.extremes()
    expected[0][0][30] = None
    file = write(spelled(PATH.bars().with_columns(high=high)), tmp_path / "ABC.csv")
    assert extremes_of(file) == expected


def test_a_column_of_another_type_costs_that_column():
    bars = PATH.bars().with_columns(high=pl.concat_list(HIGH))
    assert extremes_of(bars) == [(None, lows) for _, lows in PATH.extremes()]


def test_a_finer_bar_with_a_bad_low_still_gives_its_close():
    bars = PATH.bars(1).with_columns(low=pl.when(ROW % 5 == 0).then(LOW).otherwise(0))
    assert extremes_of(bars) == PATH.extremes()


def test_an_empty_interval_has_none():
    highs = volbreak.read_grids(PATH.bars().filter(ROW != 7))["highs"]
    assert [k for k, high in enumerate(highs[0]) if high is None] == [7]


def test_a_trade_that_cleaning_drops_is_no_extreme():
    ticks = PATH.ticks()
    strays = ticks[[100, 900]].with_columns(TIME.dt.offset_by("1ms"), pl.col("price") * 1.02)
    assert extremes_of(pl.concat([ticks, strays])) == PATH.extremes()


def test_a_bar_that_ends_after_the_auction_gives_only_its_open():
    bars = PATH.bars()
    evening = bars[[77, 155]].with_columns(
        TIME.dt.offset_by("5m"), open="close", high=HIGH + 0.2, low=LOW - 0.2
    )
    assert (
        extremes_of(pl.concat([bars, evening]), auction_minutes=1, stamp="start") == PATH.extremes()
    )


def test_a_home_stores_them_and_follows_a_correction_of_them_alone(home):
    file = write(PATH.bars().with_columns(high=HIGH + 0.01), home.root / "ABC.parquet")
    home.run(file)
    home.run(write(PATH.bars(), file))
    assert home.stored("SELECT highs, lows FROM price_grid ORDER BY date").rows() == PATH.extremes()
    raw = home.stored("SELECT high, low FROM raw_prices ORDER BY time")
    assert raw.equals(PATH.bars().select("high", "low"))
