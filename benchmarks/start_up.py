"""A first run of one stock of four months, and a run with nothing new, against another version."""

import datetime as dt
import os
import shutil
from functools import partial
from pathlib import Path

from benchmarks.markets import market
from benchmarks.measure import VOLBREAK, quietly, show, show_ratio, side_by_side

# The path of another installation's `volbreak` command. The targets are against version 0.1.0.
BASELINE = "VOLBREAK_BASELINE"


def run(folder: Path, repeats: int) -> None:
    prices, _ = market(folder, 1, dt.date(2021, 9, 1))
    commands: dict[str, tuple[str, ...]] = {"this version": VOLBREAK}
    if baseline := os.environ.get(BASELINE):
        commands["baseline"] = (baseline,)

    def load(version: str, *, afresh: bool) -> None:
        home = folder / f"start-up of {version}"
        if afresh:
            shutil.rmtree(home, ignore_errors=True)
        quietly(*commands[version], "run", prices, "--home", home)

    for version in commands:  # once untimed, to fill the caches of bytecode and of the calendar
        load(version, afresh=True)
    for case, afresh, most in (("one stock", True, 1.0), ("nothing new", False, 0.25)):
        work = {version: partial(load, version, afresh=afresh) for version in commands}
        seconds = side_by_side(work, 2 * repeats - 1)
        for version, time in seconds.items():
            show(f"{case}, {version}", f"{time:.2f} s")
        if baseline:
            ratio = seconds["this version"] / seconds["baseline"]
            show_ratio(f"{case}, in baselines", ratio, most=most)
    if not baseline:
        print(f"  Set {BASELINE} to another installation's `volbreak` to compare with it.")
