"""How long a batch of stocks takes to read its grids, after a year of daily appends."""

from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import show, side_by_side
from volbreak.analysis.stage import grids_of
from volbreak.grids.storage import cluster_grids, next_block
from volbreak.simulation.market import symbol_of
from volbreak.warehouse.schema import open_warehouse

N_STOCKS, N_DAYS = 7293, 252


def run(folder: Path, repeats: int) -> None:
    symbols = [symbol_of(number) for number in range(N_STOCKS)]
    batches = [symbols[first : first + 50] for first in range(0, N_STOCKS, 500)]
    prices = np.random.default_rng(0).uniform(40, 60, (N_STOCKS, 79)).round(2)
    day = pl.DataFrame({"symbol": symbols, "prices": prices})
    for name, clusters in (("as appended", False), ("clustered after each day", True)):
        path = folder / f"appends-{clusters}.duckdb"
        (folder / "scratch").mkdir(exist_ok=True)
        spill = folder / "scratch" / "spill"
        with open_warehouse(path, memory_bytes=10**9, spill=spill, wait_seconds=0) as db:
            for date in range(N_DAYS):
                block = next_block(db)
                db.insert("price_grid", day.with_columns(date=pl.lit(date, pl.Date), block=block))
                if clusters:
                    cluster_grids(db, 400_000)
            db.run("CHECKPOINT")
            work = {name: lambda db=db: [grids_of(db, batch, None, None) for batch in batches]}
            seconds = side_by_side(work, repeats)[name] / len(batches)
        show(f"50 of {N_STOCKS:,} stocks, {name}", f"{seconds * 1000:.0f} ms")
        path.unlink()
