"""How long the quick commands take, against importing DuckDB and Polars."""

import datetime as dt
import sys
from pathlib import Path

from benchmarks.markets import first_load, market
from benchmarks.measure import VOLBREAK, quietly, show, show_ratio, side_by_side


def run(folder: Path, repeats: int) -> None:
    first_load(market(folder, 1, dt.date(2021, 9, 1))[0], folder)
    query = ("sql", "FROM stock_summary", "--home", folder / "home")
    work = {
        "importing DuckDB and Polars": lambda: quietly(
            sys.executable, "-c", "import duckdb, polars"
        ),
        "volbreak --help": lambda: quietly(*VOLBREAK, "--help"),
        "volbreak sql": lambda: quietly(*VOLBREAK, *query),
    }
    seconds = side_by_side(work, 5 * repeats)
    for name, time in seconds.items():
        show(name, f"{time * 1000:.0f} ms")
    imports = seconds.pop("importing DuckDB and Polars")
    for name, time in seconds.items():
        show_ratio(f"{name}, in imports", time / imports, most=2)
