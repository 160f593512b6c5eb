"""On which of the last 250 nights of two real histories would data be reported as missing?

A stock-day's grid does not depend on later days, so one load serves for all nights.
"""

import os
import tempfile
from pathlib import Path

import polars as pl

from benchmarks.measure import VOLBREAK, quietly
from volbreak.publish.missing_data import (
    RECENT_SESSIONS,
    USUAL_SESSIONS,
    days_accounted_for,
    find_missing,
)
from volbreak.warehouse.connection import open_to_read

FILES = ("panel_5min_2019_2020.parquet", "small_stocks_5min_2013_2018.parquet")
N_NIGHTS = 250


def replay(prices: Path) -> None:
    with tempfile.TemporaryDirectory() as home:
        quietly(*VOLBREAK, "run", prices, "--home", home)
        with open_to_read(Path(home, "warehouse.duckdb")) as db:
            sessions = db.column("SELECT date FROM sessions ORDER BY date")
            days = days_accounted_for(db, sessions[0])
    told, n_raising, n_unhealthy = set(), 0, 0
    for end in range(len(sessions) - N_NIGHTS + 1, len(sessions) + 1):
        window = sessions[:end][-RECENT_SESSIONS - USUAL_SESSIONS :]
        found = find_missing(days, window).filter(pl.col("problem") != "stopped")
        problems = found.group_by("date", "problem").len().sort("date").rows()
        new = [problem for problem in problems if problem[:2] not in told]
        told.update(problem[:2] for problem in new)
        n_raising, n_unhealthy = n_raising + bool(new), n_unhealthy + bool(problems)
        for date, problem, n_stocks in new:
            print(f"  night of {window[-1]}: {problem} on {date}, {n_stocks} stocks")
    print(f"{prices.name}: {n_raising} nights raise a problem, and {n_unhealthy} have one")


if __name__ == "__main__":
    for name in FILES:
        replay(Path(os.environ["VOLBREAK_REFERENCE_DATA"], "market", name))
