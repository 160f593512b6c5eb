"""Panels for the benchmark ``pooled``: simulated ones, and the real one with its days redrawn."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from volbreak.analysis.market import panel_of
from volbreak.pooling.stage import GridBatch, sum_grids
from volbreak.simulation.changes import CommonFactor, Event, group_of, regime_variances
from volbreak.simulation.market import symbol_of
from volbreak.simulation.model import prices_from_returns
from volbreak.stats.arrays import Floats
from volbreak.stats.pooled.panel import NO_GROUP, Panel

N_INTERVALS = 78
BLOCK_DAYS = 20
DATES = np.busday_offset(dt.date(2015, 1, 1), np.arange(2500))


@dataclass
class Stock:
    """A stock's ``returns``, (days, intervals), from the day ``first`` on."""

    group: str
    first: int
    returns: Floats


def panel(stocks: Sequence[Stock]) -> Panel:
    grids = pl.concat(
        pl.DataFrame(
            {
                "date": DATES[stock.first : stock.first + len(stock.returns)],
                "prices": prices_from_returns(stock.returns),
            }
        ).with_columns(symbol=pl.lit(symbol_of(number)), group_name=pl.lit(stock.group))
        for number, stock in enumerate(stocks)
    )
    sums = sum_grids(GridBatch(grids))
    months = sums.months.sort("symbol", "month")
    return panel_of(months.drop("sums"), months["sums"].to_numpy(), [sums.days])


def simulated(
    rng: np.random.Generator,
    n_stocks: int,
    n_days: int,
    events: Sequence[Event] = (),
    *,
    groups: bool = True,
) -> list[Stock]:
    """Stocks with a common factor, in three groups or in none, and no change but ``events``."""
    factor = replace(CommonFactor.draw(rng, n_days, N_INTERVALS, False), events=list(events))
    return [
        Stock(
            group_of(number) if groups else NO_GROUP,
            0,
            factor.returns(rng, regime_variances(rng, n_days, []), 0, group_of(number))[0],
        )
        for number in range(n_stocks)
    ]


def redrawn(
    rng: np.random.Generator, stocks: Sequence[pl.DataFrame], n_days: int
) -> Iterator[Floats]:
    """Each stock's returns on the dates that all have, drawn in the same circular blocks."""
    shared = sorted(set.intersection(*(set(stock["date"]) for stock in stocks)))
    starts = rng.integers(len(shared), size=-(-n_days // BLOCK_DAYS))
    days = (starts[:, None] + np.arange(BLOCK_DAYS)).ravel()[:n_days] % len(shared)
    for stock in stocks:
        prices = stock.filter(pl.col("date").is_in(shared))["prices"].to_numpy()
        yield np.diff(np.log(prices))[days]
