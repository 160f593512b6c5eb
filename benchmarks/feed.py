"""Faults of the feed planted in real days: how often they pass for changes, as a Markdown table.

    VOLBREAK_REFERENCE_DATA=FOLDER python -m benchmarks.feed [--histories 40] [--method scan]

A history is 500 of one symbol's real days, drawn in circular blocks of 20, with one real change
planted. It is tested as it is, and again with each kind of fault, of random size and dates.
"""

import datetime as dt
import os
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
import polars as pl
from numpy.random import Generator

import volbreak
from benchmarks.feed_faults import FAULTS, SESSION, Fault
from volbreak.calendars.calendar import load_calendar
from volbreak.stats.arrays import Floats

FILES = ("panel_5min_2019_2020.parquet", "etfs_5min_2022_2026.parquet")
N_DAYS, BLOCK, K = 500, 20, 78
# In days: a change matches another within MATCH, and belongs to a fault's edge within NEAR.
MATCH, NEAR, APART = 20, 30, 40
COLUMNS = ("Named", "Gave a change", "Not suspect", "Elsewhere", "Real found", "Real suspect")

# The number of days before each change, and whether it is suspect.
Changes = list[tuple[int, bool]]


@dataclass(frozen=True)
class History:
    bars: pl.DataFrame
    planted: int


def real_days(folder: Path) -> list[tuple[Floats, bool]]:
    """Each symbol's returns, and whether it is from one venue, whose zero returns lack a bar."""
    return [
        (np.diff(np.log(grids["prices"].to_numpy())), name.startswith("etfs"))
        for name in FILES
        for grids in volbreak.read_grids(folder / "market" / name).partition_by("symbol")
    ]


def history(days: Floats, is_thin: bool, rng: Generator, price: float) -> History:
    """Bars in cents. The change scales the whole day, its first half hour, or one interval."""
    starts = rng.integers(len(days), size=(N_DAYS // BLOCK, 1))
    returns = days[(starts + np.arange(BLOCK)).ravel() % len(days)]
    planted = int(rng.integers(100, N_DAYS - 100))
    part = (slice(None), slice(6), int(rng.integers(K)))[rng.integers(3)]
    returns[planted:, part] *= rng.uniform(1.5, 3) ** rng.choice([-1, 1])

    within = np.c_[np.zeros(N_DAYS), returns.cumsum(axis=1)]
    # Each night returns a little towards the first price, which keeps the price's size.
    opens = np.zeros(N_DAYS)
    for day in range(1, N_DAYS):
        opens[day] = 0.97 * (opens[day - 1] + within[day - 1, -1]) + rng.normal(0, 0.01)
    path = (price * np.exp(opens[:, None] + within)).round(2)
    minutes = np.arange(0, SESSION, 5)
    busy = 1 + 5 * np.exp(-minutes / 15) + 2 * np.exp((minutes - SESSION) / 20)
    bars = pl.DataFrame(
        {
            "day": np.repeat(np.arange(N_DAYS), K),
            "minute": np.tile(minutes, N_DAYS),
            "open": path[:, :-1].ravel(),
            "close": path[:, 1:].ravel(),
            "volume": (1000 * busy * rng.lognormal(0, 0.3, (N_DAYS, K))).astype(int).ravel(),
        }
    )
    return History(bars.filter(returns.ravel() != 0) if is_thin else bars, planted)


def fault_span(planted: int, rng: Generator) -> tuple[int, int]:
    """From the start, to the end, or for 15 to 200 days; no edge is near the real change."""
    while True:
        edge = int(rng.integers(40, N_DAYS - 40))
        stop = min(edge + int(rng.integers(15, 201)), N_DAYS)
        span = ((0, edge), (edge, N_DAYS), (edge, stop), (edge, stop))[rng.integers(4)]
        if all(abs(day - planted) >= APART for day in span):
            return span


def tested(stocks: list[pl.DataFrame], method: str) -> tuple[list[Changes], list[bool]]:
    """Each stock's changes, and whether it has a feed change."""
    sessions = load_calendar().sessions.filter(
        pl.col("date") >= dt.date(2021, 1, 1), minutes=SESSION
    )
    time = pl.lit(sessions["open"]).gather("day") + pl.col("minute") * 60 * 10**9
    rows = pl.concat(bars.with_columns(symbol=pl.lit(f"S{n}")) for n, bars in enumerate(stocks))
    rows = rows.with_columns(time=time.cast(pl.Datetime("ns", "UTC"))).drop("day", "minute")
    results = volbreak.find_changes(rows, method=method, stamp="start")
    changes: list[Changes] = [[] for _ in stocks]
    for symbol, date, cause in results.change_points["symbol", "change_date", "suspect"].rows():
        changes[int(symbol[1:])].append((sessions["date"].search_sorted(date) + 1, bool(cause)))
    return changes, [f"S{n}" in results.feed_changes["symbol"] for n in range(len(stocks))]


def score(base: History, clean: Changes, found: Changes, span: tuple[int, ...]) -> Counter[str]:
    """A fault gives a change if one lies near its edge that the history lacks without the fault."""
    known = [base.planted, *(day for day, _ in clean)]
    edges = [edge for edge in span if 0 < edge < N_DAYS]
    new = [change for change in found if all(abs(change[0] - other) > MATCH for other in known)]
    given = [is_suspect for day, is_suspect in new if any(abs(day - e) <= NEAR for e in edges)]
    elsewhere = [
        not is_suspect
        for day, is_suspect in new
        if edges and all(abs(day - e) > NEAR for e in edges)
    ]
    nearest = sorted(found, key=lambda change: abs(change[0] - base.planted))[:1]
    real = [is_suspect for day, is_suspect in nearest if abs(day - base.planted) <= MATCH]
    counts = (bool(given), not all(given), any(elsewhere), len(real), sum(real))
    return Counter(dict(zip(COLUMNS[1:], map(int, counts), strict=True)))


def trial(
    bases: list[History], clean: list[Changes], fault: Fault | None, rng: Generator, method: str
) -> Counter[str]:
    spans = [fault_span(base.planted, rng) if fault else (0, 0) for base in bases]
    stocks = [
        fault(base.bars, pl.col("day").is_between(*span, closed="left"), rng)
        if fault
        else base.bars
        for base, span in zip(bases, spans, strict=True)
    ]
    found, is_named = tested(stocks, method)
    scores = (score(*case) for case in zip(bases, clean, found, spans, strict=True))
    return sum(scores, Counter({"Named": sum(is_named), "Histories": len(bases)}))


def show(name: str, counts: Counter[str]) -> None:
    cells = (f"{counts[column]:,}" for column in ("Histories", *COLUMNS))
    print("|", " | ".join([name, *cells]), "|", flush=True)


@click.command()
@click.option("--histories", default=40, show_default=True, help="For each kind of fault.")
@click.option("--method", default="paper", type=click.Choice(["paper", "scan"]))
@click.option("--seed", default=1, show_default=True, help="The constants were chosen on seed 0.")
def main(histories: int, method: str, seed: int) -> None:
    warnings.simplefilter("ignore", UserWarning)
    stocks = real_days(Path(os.environ["VOLBREAK_REFERENCE_DATA"]))
    rng = np.random.default_rng(seed)

    def drawn(low: float, high: float) -> list[History]:
        prices = np.exp(rng.uniform(np.log(low), np.log(high), histories))
        return [history(*stocks[n % len(stocks)], rng, price) for n, price in enumerate(prices)]

    print("|", " | ".join(["Fault", "Histories", *COLUMNS]), "|\n|---|" + "---:|" * 7)
    bases = drawn(30, 300)
    clean, _ = tested([base.bars for base in bases], method)
    show("none", healthy := trial(bases, clean, None, rng, method))
    show("none, at $2 to $10", cheap := trial(drawn(2, 10), clean, None, rng, method))
    total: Counter[str] = Counter()
    for fault in FAULTS:
        show(fault.__name__.replace("_", " "), counts := trial(bases, clean, fault, rng, method))
        total += counts
    show("all faults", total)
    passed = total["Not suspect"] / total["Histories"]
    total += healthy + cheap
    blamed = total["Real suspect"] / total["Real found"]
    print(f"\nFaults that gave a change that is not suspect: {passed:.1%} (at most 5%)")
    print(f"Real changes called suspect: {blamed:.1%} (at most 2%)")


if __name__ == "__main__":
    main()
