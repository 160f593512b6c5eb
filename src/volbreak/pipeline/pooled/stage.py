"""The pooling stage: it brings the pooled sums up to date with the grids in the tested window."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import polars as pl

from volbreak.pipeline.pooled.worker import GridBatch, Sums, add_up, sum_grids
from volbreak.pipeline.run.state import Run
from volbreak.stats.pooled.market import FEWEST_IN_A_GROUP, FEWEST_STOCKS
from volbreak.stats.pooled.panel import DAYS_A_MONTH, NO_GROUP
from volbreak.utils.batching import batched
from volbreak.warehouse import pooled

# A price in a grid takes a fraction of the memory that a raw row does in cleaning.
_PRICES_A_RAW_ROW = 4


def pool_grids(run: Run) -> None:
    """Add the new grids to the market's sums, and take out those that are gone."""
    stage = PoolingStage(run)
    with run.progress("Pooling stock-days", stage.n_days) as advance:
        for sums in run.executor.map(sum_grids, stage.batches()):
            stage.collect(sums)
            advance(sums.n_days)
    run.executor.call(PoolingStage.store_sums, stage)


class PoolingStage:
    """Hands out the grids that came or went since the last run, and stores their sums at the end.

    The sums change in one transaction, so a killed run leaves them as they were.
    """

    def __init__(self, run: Run) -> None:
        self.run = run
        symbols = pooled.survey_grids(run.db, run.settings.since, run.settings.until)
        groups = _groups_of(symbols, run)
        self._due: dict[str, list[pooled.DueStock]] = {}
        if len(symbols) < FEWEST_STOCKS:
            with run.db.transaction():
                pooled.clear(run.db)
        else:
            pooled.plan(run.db, groups)
            self._due = {t: pooled.due_stocks(run.db, t) for t in ("removed_grids", "price_grid")}
        self.n_days = sum(stock.n_days for stocks in self._due.values() for stock in stocks)
        self._months: list[pl.DataFrame] = []
        self._days: list[pl.DataFrame] = []

    def batches(self) -> Iterator[GridBatch]:
        run = self.run
        n_days = run.budget.batch_rows * _PRICES_A_RAW_ROW // run.n_prices
        for table, due in self._due.items():
            for stocks in batched(due, lambda stock: stock.n_days, n_days):
                grids = pooled.due_grids(run.db, table, stocks)
                yield GridBatch(grids, is_removed=table == "removed_grids")

    def collect(self, sums: Sums) -> None:
        self._months.append(sums.months)
        self._days.append(sums.days)
        # Every batch has rows for the same days.
        if sum(part.height for part in self._days[1:]) > self._days[0].height:
            self._days = [add_up(self._days)]

    def store_sums(self) -> None:
        db = self.run.db
        with db.transaction():
            if self._months:
                self._add("pooled_months", add_up(self._months))
                self._add("pooled_days", add_up(self._days))
                pooled.mark_changed(db)
            pooled.finish_plan(db)
        self._months, self._days = [], []

    def _add(self, table: str, changes: pl.DataFrame) -> None:
        for part in changes.iter_slices(pooled.ROWS_AT_ONCE):
            rows = add_up([pooled.take_rows(self.run.db, table, part), part])
            sums = rows["sums"].to_numpy()
            if table == "pooled_months":
                bits = 2 << np.arange(DAYS_A_MONTH)
                rows = rows.with_columns(days=(sums[:, :DAYS_A_MONTH] > 0) @ bits)
            self.run.db.insert(table, rows.filter(np.asarray(sums.any(axis=1))))


def _groups_of(symbols: list[str], run: Run) -> pl.DataFrame:
    """Each stock's ``group_name``, with notes on what in the groups file comes to nothing."""
    listed, known = run.context.groups, set(symbols)
    if listed:
        known |= set(run.db.column("SELECT DISTINCT symbol FROM pieces"))
    groups = {}
    # A symbol taken from a file's name is in capitals. An exact match comes last, and wins.
    for symbol in sorted(listed, key=lambda symbol: symbol in known):
        if matched := {symbol, symbol.upper()} & known:
            groups[symbol if symbol in matched else symbol.upper()] = listed[symbol]
        else:
            run.summary.note("in the groups file, but no stock has this symbol.", about=symbol)

    sizes = Counter(groups.get(symbol) for symbol in symbols)
    for name in sorted(set(listed.values())):
        if sizes[name] < FEWEST_IN_A_GROUP:
            run.summary.note(
                f"not scanned, as a group needs {FEWEST_IN_A_GROUP} stocks with valid days.",
                about=name,
            )
    # By the file's sizes, so that a group's fifth stock does not have all grids pooled again.
    listed_sizes = Counter(listed.values())
    names = [groups.get(symbol, NO_GROUP) for symbol in symbols]
    names = [name if listed_sizes[name] >= FEWEST_IN_A_GROUP else NO_GROUP for name in names]
    return pl.DataFrame(
        [symbols, names], {"symbol": pl.String, "group_name": pl.String}, orient="col"
    )
