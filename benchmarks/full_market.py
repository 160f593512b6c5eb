"""7,293 simulated stocks from 2006 to 2021, from raw rows; then three nights; by both methods."""

import datetime as dt
import shutil
from itertools import pairwise
from pathlib import Path
from statistics import median

import polars as pl

from benchmarks.markets import first_load, market
from benchmarks.measure import Usage, show, show_ratio, volbreak
from volbreak.simulation.market import PRICES, Market, read_truth, write_market
from volbreak.simulation.scoring import score
from volbreak.warehouse.connection import open_to_read

MARKET = Market(7293, dt.date(2006, 1, 3), dt.date(2021, 12, 31))
NEXT_DAYS = [dt.date(2022, 1, day) for day in (3, 4, 5)]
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
    for day in NEXT_DAYS:
        one_day = Market(MARKET.n_stocks, day, day, listings=False, faults=False)
        write_market(one_day, folder / str(day), stocks_a_file=MARKET.n_stocks)
    seconds = {method: load_and_add_days(folder, n_rows, method) for method in ("paper", "scan")}
    show_ratio("time a row, against 500 stocks", seconds["paper"] / n_rows / a_row_of_500, most=1.3)
    show_ratio("the scan's first run, in the paper's", seconds["scan"] / seconds["paper"], most=1.3)


def load_and_add_days(folder: Path, n_rows: int, method: str) -> float:
    """Returns the seconds of the first run."""
    print(f"\n  With --method {method}")
    home = folder / "home"
    full = first_load(folder / "full" / PRICES, folder, "--method", method)
    print(full.output)
    show(f"the first run, {n_rows:,} rows", f"{full.seconds:.0f} s")
    show("peak memory", f"{full.peak_gb:.2f} GB", "under 4", full.peak_gb < 4)
    _stages(full)
    for name in ("warehouse", "results"):
        show(f"{name}.duckdb", f"{(home / f'{name}.duckdb').stat().st_size / 1e9:.2f} GB")
    _findings(home, folder / "full")

    seconds = []
    for day in NEXT_DAYS:
        nightly = volbreak("run", folder / str(day) / PRICES, "--home", home, "--method", method)
        show(f"one more day, peak {nightly.peak_gb:.2f} GB", f"{nightly.seconds:.0f} s")
        _stages(nightly)
        seconds.append(nightly.seconds)
    show_ratio("the median day, in first runs", median(seconds) / full.seconds, most=0.15)
    idle = volbreak("run", folder / str(NEXT_DAYS[-1]) / PRICES, "--home", home, "--method", method)
    show("nothing new", f"{idle.seconds:.0f} s")
    return full.seconds


def _stages(usage: Usage) -> None:
    """A stage lasts until the next is announced, and the last until the summary."""
    starts = [("Start-up", 0.0), *usage.line_times.items(), ("", usage.seconds)]
    for (label, start), (_, end) in pairwise(starts):
        if end - start >= 1:
            show(f"  {label}", f"{end - start:.0f} s")


def _findings(home: Path, simulated: Path) -> None:
    with open_to_read(home / "results.duckdb") as db:
        for label, text in score(read_truth(simulated), db.frame("FROM change_points")).lines():
            print(f"  {label:<9}{text}")
        histogram = db.frame("FROM change_histogram ORDER BY n_changes DESC")
        events = db.column("SELECT change_date FROM market_events ORDER BY 1")
        [(n_suspect, n_feed_changes)] = db.rows(
            "SELECT count(suspect), (SELECT count(*) FROM feed_changes) FROM change_points"
        )
    dates = MARKET.sessions["date"]
    print(f"  {n_suspect:,} changes are suspect, from {n_feed_changes:,} feed changes")
    print("  Clusters planted around", *dates.gather(MARKET.clusters))
    errors = [min(abs(dates.search_sorted(day) - c) for c in MARKET.clusters) for day in events]
    print("  Market events on", *events, "- sessions from a cluster:", *errors)
    busiest = histogram.head(8).select(pl.col("month").dt.strftime("%Y-%m"), "n_changes").rows()
    print("  Most changes in", ", ".join(f"{month} ({n:,})" for month, n in busiest))
    print(f"  The median month has {histogram['n_changes'].median():,.0f}\n")
