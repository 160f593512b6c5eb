"""The mapped half of the analysis stage: a batch of grids to rows of the per-stock tables."""

import operator
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.feed.facts import DayFacts
from volbreak.pipeline.analysis.rows import STOCK_TABLES
from volbreak.pipeline.analysis.stock import Row, StockDays, analyse_stock
from volbreak.settings import Settings
from volbreak.stats.pooled.relative import Peers
from volbreak.utils.processes import Call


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
    tables: dict[str, list[Row]]


def analyse_stocks(batch: StockBatch, settings: Settings, call: Call = operator.call) -> Findings:
    """Test and segment every stock. One that cannot be tested gets a status, and the rest go on."""
    tables: dict[str, list[Row]] = {name: [] for name in STOCK_TABLES}
    for symbol, days in _days_by_stock(batch):
        for name, rows in call(_rows, days, settings).items():
            tables[name] += ({"symbol": symbol, **row} for row in rows)
    return Findings(batch.symbols, tables)


def _rows(days: StockDays, settings: Settings) -> dict[str, list[Row]]:
    stock = analyse_stock(days, settings)
    return {name: list(stock_rows(stock)) for name, stock_rows in STOCK_TABLES.items()}


def _days_by_stock(batch: StockBatch) -> Iterator[tuple[str, StockDays]]:
    grids = batch.grids
    dates, prices, facts = grids["date"].to_numpy(), _Prices(grids["prices"]), DayFacts.of(grids)
    index = grids.select("symbol", "date").with_row_index().group_by("symbol")
    symbols, rows = index.agg(pl.col("index").sort_by("date").cast(pl.Int64)).get_columns()
    rows_of = {symbol: days.to_numpy() for symbol, days in zip(symbols, rows, strict=True)}
    for symbol in batch.symbols:
        days = rows_of.get(symbol, np.empty(0, np.intp))
        peers = batch.peers.get(symbol)
        yield symbol, StockDays(dates[days], prices.take(days), facts.take(days), peers)


class _Prices:
    """A column of grids, left in its chunks: joining them would copy the whole batch."""

    def __init__(self, column: pl.Series) -> None:
        chunks = [chunk for chunk in column.get_chunks() if len(chunk)]
        self._chunks = [chunk.explode().to_numpy().reshape(len(chunk), -1) for chunk in chunks]
        self._starts = np.cumsum([0, *map(len, chunks)])

    def take(self, rows: NDArray[np.intp]) -> NDArray[np.float64]:
        if not len(rows):
            return np.empty((0, 0))
        chunk_of = self._starts.searchsorted(rows, side="right") - 1
        within = rows - self._starts[chunk_of]
        prices = np.empty((len(rows), self._chunks[0].shape[1]))
        for start, stop in pairwise([0, *np.flatnonzero(np.diff(chunk_of)) + 1, len(rows)]):
            # With the default mode, NumPy would fill a buffer first.
            chunk = self._chunks[chunk_of[start]]
            chunk.take(within[start:stop], axis=0, out=prices[start:stop], mode="clip")
        return prices
