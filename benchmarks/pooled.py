"""False events and power of the pooled scan, as Markdown tables.

python -m benchmarks.pooled [--draws 200] [--seed 1]

Power is measured on a quarter of the draws. The real panel is read from VOLBREAK_REFERENCE_DATA,
and left out without it.
"""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_limits

import volbreak
from benchmarks.calibration import print_table
from benchmarks.panels import Stock, panel, redrawn, simulated
from volbreak.simulation.changes import Event
from volbreak.simulation.model import prices_from_returns
from volbreak.stats.pooled.market import find_common
from volbreak.stats.pooled.panel import NO_GROUP

Design = Callable[[np.random.Generator], list[Stock]]

N_STOCKS, N_DAYS, CUT, TOLERANCE = 30, 600, 300, 20
NASDAQ = {"AAPL", "AMD", "AMZN", "NVDA", "TSLA"}
DAY, OPEN = slice(0, 78), slice(0, 6)

quiet = partial(simulated, n_stocks=N_STOCKS, n_days=N_DAYS)


def listings(rng: np.random.Generator) -> list[Stock]:
    """On one day 21 stocks list, with thrice the volatility and a busier open. Three leave."""
    stocks = quiet(rng)
    for stock in stocks[9:]:
        stock.first, stock.returns = 200, 3 * stock.returns[200:]
        stock.returns[:, OPEN] *= 2
    for stock in stocks[:3]:
        stock.returns = stock.returns[:450]
    return stocks


def wild(rng: np.random.Generator) -> list[Stock]:
    """On one day three stocks' volatility grows tenfold, and at the open thirtyfold."""
    stocks = quiet(rng)
    for number in rng.choice(N_STOCKS, 3, replace=False):
        stocks[number].returns[CUT:] *= 10
        stocks[number].returns[CUT:, OPEN] *= 3
    return stocks


def own_changes(rng: np.random.Generator) -> list[Stock]:
    """Half of the stocks change, each on a day of its own."""
    stocks = quiet(rng)
    for stock in stocks[::2]:
        intervals = (DAY, OPEN)[rng.integers(2)]
        stock.returns[rng.integers(60, N_DAYS - 60) :, intervals] *= 2.0 ** rng.choice([-1, 1])
    return stocks


def real_designs() -> dict[str, Design]:
    if not (folder := os.environ.get("VOLBREAK_REFERENCE_DATA")):
        return {}
    grids = volbreak.read_grids(Path(folder) / "market" / "panel_5min_2019_2020.parquet")
    stocks = grids.partition_by("symbol")

    def draw(rng: np.random.Generator, n_days: int, group: str) -> list[Stock]:
        return [
            Stock(group if stock["symbol"][0] in NASDAQ else NO_GROUP, 0, returns)
            for stock, returns in zip(stocks, redrawn(rng, stocks, n_days), strict=True)
        ]

    return {
        "Real, 500 days": partial(draw, n_days=500, group=NO_GROUP),
        "Real, 500 days, Nasdaq as a group": partial(draw, n_days=500, group="nasdaq"),
        "Real, 2,000 days, Nasdaq as a group": partial(draw, n_days=2000, group="nasdaq"),
    }


WITHOUT_EVENT: dict[str, Design] = {
    "Simulated, no groups": partial(quiet, groups=False),
    "Simulated, three groups": quiet,
    "The same, with listings and delistings": listings,
    "The same, with three wild stocks": wild,
    "The same, with own changes in half": own_changes,
}
EVENTS = {
    "Market, all day × 2": Event("market", CUT, "total", DAY, 2.0),
    "Market, first half hour × 1.15": Event("market", CUT, "shape", OPEN, 1.15),
    "One group, all day × 1.1": Event("tech", CUT, "total", DAY, 1.1),
    "One group, first half hour × 1.15": Event("tech", CUT, "shape", OPEN, 1.15),
}


def events_of(stocks: list[Stock]) -> list[tuple[str, int]]:
    common = find_common(panel(stocks), alpha=0.05, min_days=60)
    movements = common.movements if common else {}
    return [(name, event.cut) for name, movement in movements.items() for event in movement.events]


def power(event: Event, rngs: list[np.random.Generator]) -> list[str]:
    """How often the event is found, how often another is, and how often one stock shows it."""
    scores = []
    for rng in rngs:
        stocks = quiet(rng, events=[event])
        found = events_of(stocks)
        is_found = any(n == event.group_name and abs(cut - CUT) <= TOLERANCE for n, cut in found)
        alone = volbreak.segment(prices_from_returns(stocks[0].returns), method="scan")
        is_seen = any(abs(change.n_before - CUT) <= TOLERANCE for change in alone)
        scores.append([is_found, len(found) > is_found, is_seen])
    return [f"{share:.1%}" for share in np.mean(scores, axis=0)]


@click.command(help=__doc__)
@click.option("--draws", type=click.IntRange(min=1), default=200, show_default=True)
@click.option("--seed", type=int, default=1, show_default=True)
@threadpool_limits.wrap(1, "blas")
def main(draws: int, seed: int) -> None:
    def rngs() -> list[np.random.Generator]:
        return [np.random.default_rng([seed, draw]) for draw in range(draws)]

    print_table(
        ["Panel without an event", "With any event"],
        (
            [name, f"{np.mean([bool(events_of(design(rng))) for rng in rngs()]):.1%}"]
            for name, design in (WITHOUT_EVENT | real_designs()).items()
        ),
    )
    print_table(
        ["Event", "Found", "With another event", "Found in one stock alone"],
        ([name, *power(event, rngs()[: -(-draws // 4)])] for name, event in EVENTS.items()),
    )


if __name__ == "__main__":
    main()
