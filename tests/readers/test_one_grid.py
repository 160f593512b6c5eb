"""However one simulated path is written, it gives one grid."""

import datetime as dt

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.price_paths import TIME, grid_of, price_path, read, spelled, write
from support.vendors import WRITERS
from volbreak.pipeline.in_memory import grids_from_files, options_and_settings
from volbreak.sources.discovery import find_files

# Four sessions from each: over the spring and autumn clock changes of America and of Europe, the
# half days after Thanksgiving and before Christmas, and the old rule of summer time.
ODD_WEEKS = [
    "2024-03-08",
    "2024-03-27",
    "2023-10-26",
    "2023-11-02",
    "2023-11-21",
    "2019-12-23",
    "2006-03-30",
]
FORMS = {
    "ticks": lambda path: path.ticks(),
    "1-minute marks": lambda path: path.marks(1),
    "5-minute marks": lambda path: path.marks(5),
    "1-minute starts": lambda path: path.bars(1, "start"),
    "1-minute ends": lambda path: path.bars(1, "end"),
    "5-minute starts": lambda path: path.bars(5, "start"),
    "5-minute ends": lambda path: path.bars(5, "end"),
}
CLOCKS = {
    "local": lambda rows: spelled(rows, "%Y-%m-%d %H:%M:%S%.3f"),
    "offset": lambda rows: spelled(rows, "%Y-%m-%dT%H:%M:%S%.6f%:z"),
    "epoch": lambda rows: rows.with_columns(TIME.dt.epoch("ms")),
    "apart": lambda rows: rows.with_columns(date=TIME.dt.date(), time=TIME.dt.time()),
}


def seeded(n_examples):
    return settings(max_examples=n_examples, derandomize=True, deadline=None, database=None)


@pytest.mark.parametrize("writer", WRITERS, ids=lambda writer: writer.__name__)
@seeded(4)
@given(first=st.sampled_from(ODD_WEEKS), seed=st.integers(0, 999), extended=st.booleans())
def test_every_layout_is_recognised_and_gives_the_grid(
    tmp_path_factory, writer, first, seed, extended
):
    path = price_path(first, 4, seed=seed, extended=extended)
    folder = tmp_path_factory.mktemp("layout")
    writer(path, folder)

    grids = grids_from_files(find_files([folder]), *options_and_settings({}))

    valid = grids.days.drop_nulls("prices").filter(pl.col("reason").is_null())
    assert dict(zip(valid["date"], valid["prices"].to_list(), strict=True)) == path.grid()
    assert valid.select("highs", "lows").rows() == path.extremes()
    assert grids.symbols == ["ABC"]
    assert {reading.format for reading in grids.readings.values()} == {WRITERS[writer]}
    assert sum(grids.row_counts.values()) == sum(r.rows_read for r in grids.readings.values())


@pytest.mark.parametrize("form", FORMS)
@seeded(10)
@given(
    first=st.sampled_from(ODD_WEEKS),
    seed=st.integers(0, 999),
    extended=st.booleans(),
    clock=st.sampled_from(list(CLOCKS)),
    suffix=st.sampled_from([".csv", ".parquet"]),
)
def test_every_kind_of_row_in_any_order_gives_the_grid(
    tmp_path_factory, form, first, seed, extended, clock, suffix
):
    path = price_path(first, 4, seed=seed, extended=extended)
    rows = CLOCKS[clock](FORMS[form](path)).sample(fraction=1, shuffle=True, seed=seed)
    file = write(rows, tmp_path_factory.mktemp("form") / f"ABC{suffix}")

    assert grid_of(file) == path.grid()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("calendar", "first", "n_prices"),
    [
        ("XSHG", "2023-09-27", 49),
        ("XHKG", "2021-12-22", 67),
        ("XASX", "2023-09-28", 73),
        ("24/7", "2024-03-09", 289),
    ],
)
def test_other_markets(tmp_path, form, calendar, first, n_prices):
    path = price_path(first, 3, calendar)

    grid = grid_of(write(CLOCKS["local"](FORMS[form](path)), tmp_path / "A.csv"), calendar=calendar)

    assert grid == path.grid()
    assert {len(prices) for prices in grid.values()} == {n_prices}


def test_the_odd_weeks_hold_a_half_day():
    assert list(price_path("2023-11-21", 4).grid()) == [dt.date(2023, 11, d) for d in (21, 22, 27)]


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_chunks_and_row_order_change_nothing(tmp_path, suffix):
    # More days than are sampled, and dates whose order is settled only far down the file.
    rows = spelled(price_path("2024-02-01", 70).bars(5, "end"), "%d/%m/%Y %H:%M")
    file = write(rows, tmp_path / f"ABC{suffix}")
    backwards = write(rows.reverse(), tmp_path / "backwards" / f"ABC{suffix}")

    whole, reading = read(file)

    assert whole["time"][0] == dt.datetime(2024, 2, 1, 14, 35, tzinfo=dt.UTC)
    assert (reading.stamp, reading.stamp_basis, reading.rows_read) == ("end", "inferred", 70 * 78)
    for other, order in [(read(file, chunk_rows=211), 1), (read(backwards, chunk_rows=999), -1)]:
        assert other[0][::order].equals(whole)
        assert other[1] == reading
