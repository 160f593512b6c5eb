"""`volbreak run` on 500 stocks of 2,500 days, against DuckDB's copy, a script and 50 stocks."""

import datetime as dt
import statistics
import sys
from collections import defaultdict
from pathlib import Path

from benchmarks.markets import first_load, market, plain_copy
from benchmarks.measure import quietly, show, show_ratio, side_by_side

# The work of 50 stocks is a small difference of two times, so those two are taken more often.
TURN = ("start-up", "50 stocks") * 4 + ("500 stocks",)
PLAIN_SCRIPT = Path(__file__).with_name("plain_script.py")


def run(folder: Path, repeats: int) -> None:
    markets = {
        "start-up": market(folder, 1, dt.date(2021, 9, 1)),
        "50 stocks": market(folder, 50),
        "500 stocks": market(folder, 500),
    }
    large, n_rows = markets["500 stocks"]
    times, peaks = defaultdict(list), []
    baselines = {
        "copy": lambda: plain_copy(large, folder),
        "script": lambda: quietly(sys.executable, PLAIN_SCRIPT, large),
    }
    for _ in range(repeats):
        for name in TURN:
            usage = first_load(markets[name][0], folder)
            times[name].append(usage.seconds)
            peaks.append(usage.peak_gb)
        for name, time in side_by_side(baselines, 1).items():
            times[name].append(time)
    seconds = {name: statistics.median(values) for name, values in times.items()}

    for name, (_, rows) in markets.items():
        spread = f"{min(times[name]):.1f} to {max(times[name]):.1f} s"
        show(f"{name}, {rows:,} rows, {spread}", f"{seconds[name]:.1f} s")
    show(
        f"DuckDB's copy, {n_rows / seconds['copy'] / 1e6:.1f} million rows a second",
        f"{seconds['copy']:.1f} s",
    )
    show("the plain script of Polars and ruptures_rs", f"{seconds['script']:.1f} s")
    show("peak memory", f"{max(peaks):.2f} GB")
    show_ratio("500 stocks, in copies", seconds["500 stocks"] / seconds["copy"], most=3.5)
    show("500 stocks, in plain scripts", f"{seconds['500 stocks'] / seconds['script']:.3g} x")
    a_row = {
        name: (seconds[name] - seconds["start-up"]) / markets[name][1]
        for name in ("50 stocks", "500 stocks")
    }
    for name, time in a_row.items():
        show(f"a row of {name}, less start-up", f"{time * 1e9:.0f} ns")
    show_ratio("growth of that", a_row["500 stocks"] / a_row["50 stocks"], most=1.3)
