"""7,293 simulated stocks from 2006 to 2021, from raw rows; then one more day for all of them."""

import datetime as dt
import shutil
from pathlib import Path

import polars as pl

from benchmarks.markets import first_load, market
from benchmarks.measure import show, show_ratio, volbreak
from volbreak.simulation.files import PRICES, read_truth, write_market
from volbreak.simulation.market import Market
from volbreak.simulation.scoring import score
from volbreak.warehouse.connection import open_to_read

MARKET = Market(7293, dt.date(2006, 1, 3), dt.date(2021, 12, 31))
NEXT_DAY = dt.date(2022, 1, 3)
DISK_NEEDED_GB = 25


def run(folder: Path, repeats: int) -> None:
    free = shutil.disk_usage(folder).free / 1e9
    if free < DISK_NEEDED_GB:
        raise SystemExit(
            f"{folder} has {free:.0f} GB free and needs {DISK_NEEDED_GB}. See --folder."
        )
    prices, n_rows = market(folder, 500)
    a_row_of_500 = first_load(prices, folder).seconds / n_rows

    n_rows = write_market(MARKET, folder / "full")
    full = first_load(folder / "full" / PRICES, folder)
    home = folder / "home"
    print(full.output)
    show(f"the full run, {n_rows:,} rows", f"{full.seconds:.0f} s")
    show("peak memory", f"{full.peak_gb:.2f} GB", "under 4", full.peak_gb < 4)
    show_ratio("time a row, against 500 stocks", full.seconds / n_rows / a_row_of_500, most=1.3)
    for name in ("warehouse", "results"):
        show(f"{name}.duckdb", f"{(home / f'{name}.duckdb').stat().st_size / 1e9:.2f} GB")
    _findings(home, folder / "full", "paper")

    one_day = Market(MARKET.n_stocks, NEXT_DAY, NEXT_DAY, listings=False, faults=False)
    write_market(one_day, folder / "next", stocks_a_file=MARKET.n_stocks)
    nightly = volbreak("run", folder / "next" / PRICES, "--home", home)
    show(f"one more day, peak {nightly.peak_gb:.2f} GB", f"{nightly.seconds:.0f} s")
    show_ratio("one more day, in full runs", nightly.seconds / full.seconds, most=0.25)

    volbreak("run", "--home", home, "--calibration", "robust", "--until", MARKET.end)
    _findings(home, folder / "full", "robust")


def _findings(home: Path, simulated: Path, calibration: str) -> None:
    print(f"\n  With the {calibration} calibration")
    with open_to_read(home / "results.duckdb") as db:
        for label, text in score(read_truth(simulated), db.frame("FROM change_points")).lines():
            print(f"  {label:<9}{text}")
        histogram = db.frame("FROM change_histogram ORDER BY n_changes DESC")
    print("  Clusters planted around", *MARKET.sessions["date"].gather(MARKET.clusters))
    busiest = histogram.head(8).select(pl.col("month").dt.strftime("%Y-%m"), "n_changes").rows()
    print("  Most changes in", ", ".join(f"{month} ({n:,})" for month, n in busiest))
    print(f"  The median month has {histogram['n_changes'].median():,.0f}\n")
