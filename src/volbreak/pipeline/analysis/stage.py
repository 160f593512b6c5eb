"""The analysis stage: which stocks to test, in which batches, and storing what was found."""

import json
from collections.abc import Iterator, Sequence

import polars as pl

from volbreak.pipeline.analysis.rows import STOCK_TABLES
from volbreak.pipeline.analysis.worker import Findings, StockBatch, analyse_stocks
from volbreak.pipeline.pooled.market import PooledMarket
from volbreak.pipeline.run.state import Run
from volbreak.settings import TEST_SETTINGS
from volbreak.utils.batching import batched
from volbreak.warehouse import results
from volbreak.warehouse.schema import latest_version

# Enough to hide the cost of a task, and few enough to keep all workers busy to the end.
_MOST_TESTED_A_BATCH = 50
_MOST_STOCKS_A_BATCH = 2000
_STORED_AT_ONCE = 400
# A price in a grid takes a fraction of the memory that a raw row does in cleaning.
_PRICES_A_RAW_ROW = 3
# A process takes as long to start as about this many stocks take to test.
_TESTED_A_PROCESS = 150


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
        results.forget_absent_stocks(run.db, STOCK_TABLES)
        self.stocks = results.stocks_to_test(run.db, self._settings)

    @property
    def n_processes_needed(self) -> int:
        """How many processes there is enough work for."""
        n_tested = sum(n_days >= self.run.settings.min_days for _, n_days in self.stocks)
        return n_tested // _TESTED_A_PROCESS

    def batches(self) -> Iterator[StockBatch]:
        run, settings = self.run, self.run.settings
        n_days = run.budget.batch_rows * _PRICES_A_RAW_ROW // run.n_prices

        def size(stock: tuple[str, int]) -> int:
            """A stock that is too short to test costs next to nothing."""
            is_tested = stock[1] >= settings.min_days
            return max(stock[1], n_days // _MOST_TESTED_A_BATCH if is_tested else 0)

        for stocks in batched(self.stocks, size, n_days, _MOST_STOCKS_A_BATCH):
            symbols = [symbol for symbol, _ in stocks]
            grids = results.grids_of(run.db, symbols, settings.since, settings.until)
            yield StockBatch(symbols, grids, self._market.peers(symbols))

    def store_findings(self, batches: Sequence[Findings]) -> None:
        symbols = [symbol for findings in batches for symbol in findings.symbols]
        tables = {
            name: pl.DataFrame(
                [row for findings in batches for row in findings.tables[name]],
                infer_schema_length=None,
            )
            for name in STOCK_TABLES
        }
        results.store_findings(self.run.db, symbols, tables, self._settings)
        self.run.summary.n_stocks_tested += len(symbols)
