"""The simulated markets that the benchmarks share."""

import datetime as dt
import shutil
from functools import cache
from pathlib import Path

import duckdb

from benchmarks.measure import Usage, volbreak
from volbreak.simulation.market import PRICES, Market, write_market

# 2,500 sessions.
FIRST_DAY, LAST_DAY = dt.date(2012, 1, 27), dt.date(2021, 12, 31)


@cache
def market(folder: Path, n_stocks: int, first_day: dt.date = FIRST_DAY) -> tuple[Path, int]:
    """A folder with a Parquet file of 5-minute prices for each stock, and the number of rows."""
    place = folder / f"market-{n_stocks}-{first_day}"
    return place / PRICES, write_market(
        Market(n_stocks, first_day, LAST_DAY, listings=False), place
    )


def first_load(prices: Path, folder: Path, *flags: object) -> Usage:
    """`volbreak run` into a new home, `folder / "home"`."""
    shutil.rmtree(folder / "home", ignore_errors=True)
    return volbreak("run", prices, "--home", folder / "home", *flags)


def plain_copy(prices: Path, folder: Path) -> None:
    """DuckDB copying the same files into a table on disk."""
    target = folder / "copy.duckdb"
    with duckdb.connect(target) as connection:
        connection.sql("SET enable_progress_bar = false")
        connection.sql("CREATE TABLE prices AS FROM read_parquet(?)", params=[f"{prices}/*"])
    target.unlink()
