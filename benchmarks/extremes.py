"""A first load of 100 stocks' bars with highs and lows, against the same bars without."""

import resource
from pathlib import Path
from statistics import median

from benchmarks.markets import FIRST_DAY, LAST_DAY, first_load
from benchmarks.measure import show, show_ratio
from volbreak.simulation.market import PRICES, Market, write_market

KINDS = ("bars-without-extremes", "bars")


def run(folder: Path, repeats: int) -> None:
    for rows in KINDS:
        write_market(Market(100, FIRST_DAY, LAST_DAY, listings=False, rows=rows), folder / rows)
    for method in ("paper", "scan"):
        loads = [[_load(folder, rows, method) for rows in KINDS] for _ in range(repeats)]
        bare, full = ([*map(median, zip(*own, strict=True))] for own in zip(*loads, strict=True))
        for rows, (cpu, seconds, gigabytes) in zip(KINDS, (bare, full), strict=True):
            show(f"{method}, {rows}", f"{seconds:.1f} s, {cpu:.1f} s of CPU, {gigabytes:.2f} GB")
        show_ratio("with extremes, in loads without: CPU time", full[0] / bare[0], most=1.3)
        show_ratio("the same by the clock", full[1] / bare[1], most=1.3)


def _load(folder: Path, rows: str, method: str) -> tuple[float, float, float]:
    """The CPU time, the time and the warehouse's size."""
    before = _cpu_seconds()
    usage = first_load(folder / rows / PRICES, folder, "--method", method)
    size = (folder / "home" / "warehouse.duckdb").stat().st_size
    return _cpu_seconds() - before, usage.seconds, size / 1e9


def _cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return children.ru_utime + children.ru_stime
