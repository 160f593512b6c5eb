"""The analysis stage: which stocks to test, testing a batch of them, and storing what was found."""

import datetime as dt
import json
import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.analysis.market import PooledMarket
from volbreak.analysis.rows import STOCK_TABLES
from volbreak.analysis.stock import Row, StockDays, analyse_stock
from volbreak.grids.facts import DayFacts
from volbreak.grids.resample import EXTREMES
from volbreak.grids.storage import values_a_grid
from volbreak.run.state import Run
from volbreak.settings import TEST_SETTINGS, Settings
from volbreak.stats.extremes import uses_ranges
from volbreak.stats.methods import METHODS
from volbreak.stats.pooled.relative import Peers
from volbreak.utils.batching import batched
from volbreak.utils.processes import Call
from volbreak.warehouse.connection import Database, literal
from volbreak.warehouse.schema import latest_version

# Enough to hide the cost of a task, and few enough to keep all workers busy to the end.
_MOST_TESTED_A_BATCH = 50
_MOST_STOCKS_A_BATCH = 2000
_STORED_AT_ONCE = 400
# A price in a grid takes a fraction of the memory that a raw row does in cleaning.
_PRICES_A_RAW_ROW = 3
# A process takes as long to start as about this many stocks take to test.
_TESTED_A_PROCESS = 150


@dataclass(frozen=True)
class StockBatch:
    """Some stocks, and what valid days they have in the tested window, in any order.

    A stock that has ``peers`` is tested relative to them.
    """

    symbols: list[str]
    grids: pl.DataFrame
    peers: Mapping[str, Peers] = field(default_factory=dict)


@dataclass(frozen=True)
class _Findings:
    """The stocks of a batch, and their rows of each per-stock table."""

    symbols: list[str]
    tables: dict[str, list[Row]]


def analyse_stocks(batch: StockBatch, settings: Settings, call: Call = operator.call) -> _Findings:
    """Test and segment every stock. One that cannot be tested gets a status, and the rest go on."""
    tables: dict[str, list[Row]] = {name: [] for name in STOCK_TABLES}
    for symbol, days in _days_by_stock(batch, settings):
        for name, rows in call(_rows, days, settings).items():
            tables[name] += ({"symbol": symbol, **row} for row in rows)
    return _Findings(batch.symbols, tables)


def _rows(days: StockDays, settings: Settings) -> dict[str, list[Row]]:
    stock = analyse_stock(days, settings)
    return {name: list(stock_rows(stock)) for name, stock_rows in STOCK_TABLES.items()}


def _days_by_stock(batch: StockBatch, settings: Settings) -> Iterator[tuple[str, StockDays]]:
    grids = batch.grids
    dates, prices, facts = grids["date"].to_numpy(), _Prices(grids["prices"]), DayFacts.of(grids)
    extremes = [_Prices(grids[name]) for name in EXTREMES if name in grids.columns]
    index = grids.select("symbol", "date").with_row_index().group_by("symbol")
    symbols, rows = index.agg(pl.col("index").sort_by("date").cast(pl.Int64)).get_columns()
    rows_of = {symbol: days.to_numpy() for symbol, days in zip(symbols, rows, strict=True)}
    for symbol in batch.symbols:
        days = rows_of.get(symbol, np.empty(0, np.intp))
        peers = batch.peers.get(symbol)
        own, highs, lows = facts.take(days), None, None
        if extremes and uses_ranges(own.range_ratio, settings.volatility_from):
            highs, lows = (column.take(days) for column in extremes)
        yield symbol, StockDays(dates[days], prices.take(days), highs, lows, own, peers)


class _Prices:
    """A column of grids, left in its chunks: joining them would copy the whole batch."""

    def __init__(self, column: pl.Series) -> None:
        chunks = [chunk for chunk in column.get_chunks() if len(chunk)]
        self._starts = np.cumsum([0, *map(len, chunks)])
        width = next((len(c.drop_nulls()[0]) for c in chunks if c.null_count() < len(c)), 0)
        self._chunks = [c.cast(pl.Array(pl.Float64, width)).to_numpy() for c in chunks if width]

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


def analyse(run: Run) -> None:
    """Scan the market, test the stocks whose grids or settings changed, and store the findings."""
    market, executor = PooledMarket(run), run.executor
    stage = AnalysisStage(run, market)
    with (
        executor.processes(stage.n_processes_needed) as call,
        run.progress("Testing stocks", len(stage.stocks)) as advance,
    ):
        found = executor.map(analyse_stocks, stage.batches(), settings=run.settings, call=call)
        # A transaction for each batch would slow the stage down.
        for batches in batched(found, lambda findings: len(findings.symbols), _STORED_AT_ONCE):
            executor.call(AnalysisStage.store_findings, stage, batches)
            advance(sum(len(findings.symbols) for findings in batches))
    executor.call(PooledMarket.store_market, market)


class AnalysisStage:
    """Hands out the stocks whose grids or settings changed, and stores their findings."""

    def __init__(self, run: Run, market: PooledMarket) -> None:
        self.run, self._market = run, market
        # A new version may correct a result, and a migration may add a table or a column to fill.
        code = [run.version, latest_version(), [*STOCK_TABLES]]
        self._settings = json.dumps([*code, run.settings.pick(*TEST_SETTINGS), market.revision])
        _forget_absent_stocks(run.db, STOCK_TABLES)
        self.stocks = _stocks_to_test(run.db, self._settings)

    @property
    def n_processes_needed(self) -> int:
        """How many processes there is enough work for."""
        n_tested = sum(n_days >= self.run.settings.min_days for _, n_days in self.stocks)
        return n_tested // _TESTED_A_PROCESS

    def batches(self) -> Iterator[StockBatch]:
        run, settings = self.run, self.run.settings
        with_extremes = (
            METHODS[settings.method].uses_ranges and settings.volatility_from != "closes"
        )
        n_values = values_a_grid(run.db, run.n_prices) if with_extremes else run.n_prices
        n_days = run.budget.batch_rows * _PRICES_A_RAW_ROW // n_values

        def size(stock: tuple[str, int]) -> int:
            """A stock that is too short to test costs next to nothing."""
            is_tested = stock[1] >= settings.min_days
            return max(stock[1], n_days // _MOST_TESTED_A_BATCH if is_tested else 0)

        for stocks in batched(self.stocks, size, n_days, _MOST_STOCKS_A_BATCH):
            symbols = [symbol for symbol, _ in stocks]
            grids = grids_of(run.db, symbols, settings.since, settings.until, with_extremes)
            yield StockBatch(symbols, grids, self._market.peers(symbols))

    def store_findings(self, batches: Sequence[_Findings]) -> None:
        symbols = [symbol for findings in batches for symbol in findings.symbols]
        tables = {
            name: pl.DataFrame(
                [row for findings in batches for row in findings.tables[name]],
                infer_schema_length=None,
            )
            for name in STOCK_TABLES
        }
        store_findings(self.run.db, symbols, tables, self._settings)
        self.run.summary.n_stocks_tested += len(symbols)


def _forget_absent_stocks(db: Database, tables: Iterable[str]) -> None:
    """Remove from the per-stock ``tables`` the stocks that have no rows any more."""
    absent = db.frame("SELECT symbol FROM stock_summary EXCEPT SELECT symbol FROM pieces")
    if absent.height:
        with db.transaction():
            _delete_stocks(db, tables, absent)


def _stocks_to_test(db: Database, settings: str) -> list[tuple[str, int]]:
    """The stocks whose grids or ``settings`` changed, in order, with their number of grids."""
    return db.rows(
        """
        SELECT symbol, coalesce(n_days, 0)
        FROM (SELECT DISTINCT symbol FROM pieces)
        LEFT JOIN (SELECT symbol, count(*) AS n_days FROM price_grid GROUP BY symbol) USING (symbol)
        WHERE symbol NOT IN (SELECT symbol FROM tested_stocks WHERE settings = $settings)
        ORDER BY symbol
        """,
        settings=settings,
    )


def grids_of(
    db: Database,
    symbols: Sequence[str],
    since: dt.date | None,
    until: dt.date | None,
    with_extremes: bool,
) -> pl.DataFrame:
    """Some stocks' rows of ``price_grid``, in no particular order."""
    # The bounds are what lets DuckDB skip the other stocks' rows.
    return db.frame_in_chunks(
        f"""
        SELECT * EXCLUDE ({"block" if with_extremes else "block, highs, lows"}) FROM price_grid
        WHERE symbol BETWEEN $first AND $last AND symbol IN ({", ".join(map(literal, symbols))})
            AND date BETWEEN $since AND $until
        """,
        first=min(symbols),
        last=max(symbols),
        since=since or dt.date.min,
        until=until or dt.date.max,
    )


def store_findings(
    db: Database, symbols: Sequence[str], tables: Mapping[str, pl.DataFrame], settings: str
) -> None:
    """Replace these stocks' rows in each of ``tables``. A column that a table lacks is an error."""
    stocks = pl.DataFrame({"symbol": symbols}, schema={"symbol": pl.String})
    with db.transaction():
        _delete_stocks(db, tables, stocks)
        db.insert("tested_stocks", stocks.with_columns(settings=pl.lit(settings)))
        for table, rows in tables.items():
            if rows.height:
                db.insert(table, rows)


def _delete_stocks(db: Database, tables: Iterable[str], stocks: pl.DataFrame) -> None:
    db.run(
        ";".join(
            f"DELETE FROM {table} WHERE symbol IN (FROM stocks)"
            for table in (*tables, "tested_stocks")
        ),
        stocks=stocks,
    )
