"""Peak memory against the budget, for the same rows in one huge file and in thousands of small."""

import datetime as dt
import shutil
from pathlib import Path

import duckdb

from benchmarks.markets import first_load, market
from benchmarks.measure import show

BUDGETS_GB = (1.5, 3)


def run(folder: Path, repeats: int) -> None:
    wide, n_rows = market(folder, 2000, dt.date(2020, 1, 1))
    show("2,000 stocks of two years", f"{n_rows:,} rows")
    _load("a file a stock", wide, folder)
    _load_split("one file", wide, None, folder)
    # A stock-day is then spread over several files.
    _load_split("a file an hour", wide, "%Y%m%d%H", folder)

    long, n_rows = market(folder, 500)
    show("500 stocks of ten years", f"{n_rows:,} rows")
    _load_split("a file a day", long, "%Y%m%d", folder)


def _split(prices: Path, period: str | None, target: Path) -> None:
    """Copy the rows in order of time, a file for each value of the time format ``period``."""
    target.mkdir()
    options = ", PARTITION_BY (period)" if period else ""
    columns = f", strftime(time, '{period}') AS period" if period else ""
    with duckdb.connect(config={"temp_directory": str(target.parent / "spill")}) as connection:
        connection.sql("SET enable_progress_bar = false; SET TimeZone = 'America/New_York'")
        connection.sql(
            f"COPY (SELECT *{columns} FROM read_parquet($files) ORDER BY time, symbol) "
            f"TO $target (FORMAT parquet{options})",
            params={"files": f"{prices}/*", "target": str(target / "prices.parquet")},
        )


def _load_split(name: str, prices: Path, period: str | None, folder: Path) -> None:
    _split(prices, period, folder / "split")
    _load(name, folder / "split", folder)
    shutil.rmtree(folder / "split")


def _load(name: str, prices: Path, folder: Path) -> None:
    n_files = sum(path.is_file() for path in prices.rglob("*"))
    for budget in BUDGETS_GB:
        usage = first_load(prices, folder, "--memory-gb", budget)
        label = f"{name} ({n_files:,})"
        figure = f"{usage.seconds:.0f} s, {usage.peak_gb:.2f} GB"
        show(label, figure, f"at most {budget:g} GB", usage.peak_gb <= budget)
