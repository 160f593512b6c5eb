"""Peak memory against the budget, for the same rows in one huge file and in thousands of small."""

import datetime as dt
import shutil
from pathlib import Path

import duckdb

from benchmarks.markets import first_load, market
from benchmarks.measure import show

N_STOCKS = 2000
FIRST_DAY = dt.date(2020, 1, 1)
BUDGETS_GB = (1.5, 3)

# Hours, so that there are thousands of files and a stock-day is spread over several.
_COPIES = {
    "one file": ("", ""),
    "a file an hour": (", strftime(time, '%Y%m%d%H') AS hour", ", PARTITION_BY (hour)"),
}


def run(folder: Path, repeats: int) -> None:
    by_stock, n_rows = market(folder, N_STOCKS, FIRST_DAY)
    show(f"{N_STOCKS:,} stocks", f"{n_rows:,} rows")
    _load("a file a stock", by_stock, folder)
    for name, (columns, options) in _COPIES.items():
        target = folder / "split" / "prices.parquet"
        target.parent.mkdir()
        with duckdb.connect(config={"temp_directory": str(folder / "spill")}) as connection:
            connection.sql("SET enable_progress_bar = false; SET TimeZone = 'America/New_York'")
            connection.sql(
                f"COPY (SELECT *{columns} FROM read_parquet($files) ORDER BY time, symbol) "
                f"TO $target (FORMAT parquet{options})",
                params={"files": f"{by_stock}/*", "target": str(target)},
            )
        _load(name, target.parent, folder)
        shutil.rmtree(target.parent)


def _load(name: str, prices: Path, folder: Path) -> None:
    n_files = sum(path.is_file() for path in prices.rglob("*"))
    for budget in BUDGETS_GB:
        usage = first_load(prices, folder, "--memory-gb", budget)
        label = f"{name} ({n_files:,})"
        show(label, f"{usage.peak_gb:.2f} GB", f"at most {budget:g}", usage.peak_gb <= budget)
