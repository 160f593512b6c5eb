"""500 stocks of 2,500 days from a DuckDB table, against Parquet files; then one more day."""

import datetime as dt
import re
from pathlib import Path
from statistics import median

import duckdb

from benchmarks.markets import LAST_DAY, first_load, market
from benchmarks.measure import Usage, show, show_ratio, volbreak
from volbreak.settings import Settings

N_STOCKS = 500
FLAGS = ("--from-table", "bars")
# A Friday's rows again, as those of the Monday.
NEXT_DAY = (
    "INSERT INTO bars SELECT symbol, time + INTERVAL '3 days', price FROM bars "
    f"WHERE time >= '{LAST_DAY}' AND time < '{LAST_DAY + dt.timedelta(1)}'"
)
# A table that was filled from the files, and one that has grown day by day.
ORDERS = {"stock": "", "time": "ORDER BY time, symbol"}


def run(folder: Path, repeats: int) -> None:
    prices, n_rows = market(folder, N_STOCKS)
    databases = {order: folder / f"by-{order}.duckdb" for order in ORDERS}
    for order, clause in ORDERS.items():
        _execute(databases[order], f"CREATE TABLE bars AS FROM '{prices}/*.parquet' {clause}")
    files: list[Usage] = []
    tables: dict[str, list[Usage]] = {order: [] for order in ORDERS}
    for _ in range(repeats):
        files.append(first_load(prices, folder))
        for order, database in databases.items():
            tables[order].append(first_load(database, folder, *FLAGS))
    seconds = show_load(f"Parquet files, {n_rows:,} rows", files)
    for order, loads in tables.items():
        ratio = show_load(f"a table in order of {order}", loads) / seconds
        show_ratio("  against the files", ratio, most=1.3)
    _execute(databases["time"], NEXT_DAY)
    show_one_more_day(databases["time"], folder, n_rows)
    for database in databases.values():
        database.unlink()


def show_load(label: str, loads: list[Usage]) -> float:
    """Returns the median seconds."""
    seconds, peak = median(load.seconds for load in loads), max(load.peak_gb for load in loads)
    show(label, f"{seconds:.1f} s")
    budget = Settings().memory_gb
    show("  peak memory", f"{peak:.2f} GB", f"under {budget:g}", peak < budget)
    return seconds


def show_one_more_day(database: object, folder: Path, n_rows: int) -> None:
    night = volbreak("run", database, *FLAGS, "--home", folder / "home")
    n_read = int(re.findall(r"Read .*?, ([\d,]+) rows", night.output)[0].replace(",", ""))
    show("one more day", f"{night.seconds:.1f} s")
    show(f"  it read {n_read:,} rows", f"{n_read / n_rows:.2%}", "under 1%", n_read < n_rows / 100)


def _execute(database: Path, statement: str) -> None:
    with duckdb.connect(database, config={"memory_limit": "4GB"}) as connection:
        connection.execute(f"SET enable_progress_bar = false; SET TimeZone = 'UTC'; {statement}")
