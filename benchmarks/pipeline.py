"""`volbreak run` on 500 stocks of 2,500 days, against DuckDB's plain copy and against 50 stocks."""

import datetime as dt
import statistics
from collections import defaultdict
from pathlib import Path

from benchmarks.markets import first_load, market, plain_copy
from benchmarks.measure import show, show_ratio, side_by_side

# The work of 50 stocks is a small difference of two times, so those two are taken more often.
TURN = ("start-up", "50 stocks") * 4 + ("500 stocks",)


def run(folder: Path, repeats: int) -> None:
    markets = {
        "start-up": market(folder, 1, dt.date(2021, 9, 1)),
        "50 stocks": market(folder, 50),
        "500 stocks": market(folder, 500),
    }
    large, n_rows = markets["500 stocks"]
    times, peaks = defaultdict(list), []
    for _ in range(repeats):
        for name in TURN:
            usage = first_load(markets[name][0], folder)
            times[name].append(usage.seconds)
            peaks.append(usage.peak_gb)
        times["copy"].append(side_by_side({"copy": lambda: plain_copy(large, folder)}, 1)["copy"])
    seconds = {name: statistics.median(values) for name, values in times.items()}

    for name, (_, rows) in markets.items():
        spread = f"{min(times[name]):.1f} to {max(times[name]):.1f} s"
        show(f"{name}, {rows:,} rows, {spread}", f"{seconds[name]:.1f} s")
    show(
        f"DuckDB's copy, {n_rows / seconds['copy'] / 1e6:.1f} million rows a second",
        f"{seconds['copy']:.1f} s",
    )
    show("peak memory", f"{max(peaks):.2f} GB")
    show_ratio("500 stocks, in copies", seconds["500 stocks"] / seconds["copy"], most=5)
    a_row = {
        name: (seconds[name] - seconds["start-up"]) / markets[name][1]
        for name in ("50 stocks", "500 stocks")
    }
    for name, time in a_row.items():
        show(f"a row of {name}, less start-up", f"{time * 1e9:.0f} ns")
    show_ratio("growth of that", a_row["500 stocks"] / a_row["50 stocks"], most=1.3)
