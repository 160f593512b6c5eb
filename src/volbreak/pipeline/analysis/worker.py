"""The mapped half of the analysis stage: a batch of grids to rows of the per-stock tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.errors import UntestableError
from volbreak.feed.facts import DayFacts
from volbreak.feed.history import FeedHistory
from volbreak.feed.watch import find_feed_changes
from volbreak.pipeline.analysis.stock import Row, Stock
from volbreak.pipeline.run.context import Context
from volbreak.pipeline.tables import STOCK_TABLES
from volbreak.settings import Settings
from volbreak.stats import Analysis, analyse
from volbreak.stats.pooled.relative import Peers


@dataclass(frozen=True)
class StockBatch:
    """Some stocks, and what valid days they have in the tested window, in any order.

    A stock that has ``peers`` is tested relative to them.
    """

    symbols: list[str]
    grids: pl.DataFrame
    peers: Mapping[str, Peers] = field(default_factory=dict)


@dataclass(frozen=True)
class Findings:
    """The stocks of a batch, and their rows of each per-stock table."""

    symbols: list[str]
    tables: dict[str, pl.DataFrame]


def analyse_stocks(batch: StockBatch, context: Context) -> Findings:
    """Test and segment every stock. One that cannot be tested gets a status, and the rest go on."""
    settings = context.settings
    all_dates, all_prices = batch.grids["date"].to_numpy(), _matrix(batch.grids["prices"])
    all_facts = DayFacts.of(batch.grids)
    days_of = _rows_by_symbol(batch.grids)

    tables: dict[str, list[Row]] = {name: [] for name in STOCK_TABLES}
    for symbol in batch.symbols:
        days = days_of.get(symbol, np.empty(0, np.intp))
        dates, prices = all_dates[days], all_prices[days]
        clock = context.clock(dates[-1].item() if len(days) else context.calendar.last_day)
        feed = FeedHistory(prices, all_facts.take(days), clock)
        outcome = _analysis(dates, prices, batch.peers.get(symbol), settings)
        stock = Stock(context, dates, feed, find_feed_changes(feed), *outcome)
        for name, stock_rows in STOCK_TABLES.items():
            tables[name] += ({"symbol": symbol, **row} for row in stock_rows(stock))
    return Findings(
        batch.symbols,
        {name: pl.DataFrame(rows, infer_schema_length=None) for name, rows in tables.items()},
    )


def _rows_by_symbol(grids: pl.DataFrame) -> dict[str, NDArray[np.intp]]:
    """The positions of each stock's days, in order of date."""
    index = grids.select("symbol", "date").with_row_index().group_by("symbol")
    symbols, rows = index.agg(pl.col("index").sort_by("date").cast(pl.Int64)).get_columns()
    return {symbol: days.to_numpy() for symbol, days in zip(symbols, rows, strict=True)}


def _matrix(prices: pl.Series) -> NDArray[np.float64]:
    if prices.is_empty():
        return np.empty((0, 0))
    return prices.explode().to_numpy().reshape(len(prices), -1)


def _analysis(
    dates: NDArray[np.datetime64],
    prices: NDArray[np.float64],
    peers: Peers | None,
    settings: Settings,
) -> tuple[Analysis | None, str | None]:
    """The stock's analysis, or else why there is none."""
    if len(prices) < settings.min_days:
        return (
            None,
            f"{len(prices)} valid days in the tested window; min_days is {settings.min_days}",
        )
    test = partial(
        analyse,
        method=settings.method,
        alpha=settings.alpha,
        min_days=settings.min_days,
        explained_variance=settings.explained_variance,
        calibration=settings.calibration,
    )
    try:
        return peers.analyse(dates, prices, test) if peers else test(prices), None
    except UntestableError as error:
        return None, str(error)
