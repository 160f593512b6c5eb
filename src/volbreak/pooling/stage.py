"""The pooling stage: it brings the market's sums up to date with the grids in the tested window."""

import datetime as dt
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import sparse

from volbreak.grids.resample import grid_arrays
from volbreak.pooling import storage
from volbreak.run.state import Run
from volbreak.stats.methods import METHODS
from volbreak.stats.pooled.market import FEWEST_IN_A_GROUP, FEWEST_STOCKS
from volbreak.stats.pooled.panel import DAYS_A_MONTH, NO_GROUP, encode
from volbreak.utils.batching import batched
from volbreak.warehouse.pending import clear_sums, mark_sums_changed

# A price in a grid takes a fraction of the memory that a raw row does in cleaning.
_PRICES_A_RAW_ROW = 4


@dataclass(frozen=True)
class GridBatch:
    """Some ``grids``, as ``symbol``, ``group_name``, ``date`` and ``prices``, in any order.

    Those of stocks that are measured by their ranges have ``highs`` and ``lows`` too.
    """

    grids: pl.DataFrame
    is_removed: bool = False


@dataclass(frozen=True)
class _Sums:
    """Rows of ``pooled_months`` and ``pooled_days``, or what is to be added to them.

    In each, ``sums`` is an array of integers and the other columns are the key.
    """

    months: pl.DataFrame
    days: pl.DataFrame
    n_days: int


def sum_grids(batch: GridBatch) -> _Sums:
    """Sum the features of some grids, by stock and month and by group and day.

    A month's ``sums`` are the level of each of its 31 dates, 0 where there is no grid, and then
    the sum of the shapes. A day's are the sum of the group's shapes.
    """
    grids = batch.grids
    levels, shapes = encode(*grid_arrays(grids))

    months, month_of = _distinct(
        grids.select("symbol", "group_name", month=pl.col("date").dt.month_start())
    )
    by_date = np.zeros((months.height, DAYS_A_MONTH), np.uint16)
    by_date[month_of, grids["date"].dt.day().to_numpy() - 1] = levels
    month_sums = np.hstack([by_date, _sum_rows(shapes, month_of)])

    days, day_of = _distinct(grids.select("group_name", "date"))
    day_sums = _sum_rows(shapes.astype(np.uint32), day_of)
    if batch.is_removed:  # Unsigned integers wrap around, so adding these subtracts.
        month_sums, day_sums = -month_sums, -day_sums
    return _Sums(
        months.with_columns(sums=pl.Series(month_sums)),
        days.with_columns(sums=pl.Series(day_sums)),
        grids.height,
    )


def _add_up(parts: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """One row for each key in ``parts``, with the total of its ``sums``."""
    rows = pl.concat(parts, rechunk=False)
    keys, key_of = _distinct(rows.drop("sums"))
    if keys.height == rows.height:
        return rows
    return keys.with_columns(sums=pl.Series(_sum_rows(rows["sums"].to_numpy(), key_of)))


def _distinct(keys: pl.DataFrame) -> tuple[pl.DataFrame, NDArray[np.uint32]]:
    """The distinct rows of ``keys``, and which of them each row is."""
    distinct = keys.unique(maintain_order=True)
    numbered = keys.join(distinct.with_row_index(), on=keys.columns, maintain_order="left")
    return distinct, numbered["index"].to_numpy()


def _sum_rows(values: NDArray[Any], target: NDArray[np.uint32]) -> NDArray[Any]:
    ones = np.ones(len(target), values.dtype)
    sums: NDArray[Any] = sparse.csc_array((ones, target, np.arange(len(target) + 1))) @ values
    return sums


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
        self.run, settings = run, run.settings
        window = settings.since or dt.date.min, settings.until or dt.date.max
        symbols = storage.survey_grids(run.db, *window)
        groups = _groups_of(symbols, run)
        self._due: dict[str, list[storage.DueStock]] = {}
        if len(symbols) < FEWEST_STOCKS:
            with run.db.transaction():
                clear_sums(run.db)
        else:
            # What the paper's method finds relative to the market depends on the market's measure.
            on_closes = settings.relative and not METHODS[settings.method].uses_ranges
            measure = "closes" if on_closes else settings.volatility_from
            self._before, self._now = storage.measures(run.db, symbols, measure, *window)
            storage.plan(run.db, groups, self._before.by_ranges ^ self._now.by_ranges)
            self._due = {step: storage.due_stocks(run.db, step) for step in storage.STEPS}
        self.n_days = sum(stock.n_days for stocks in self._due.values() for stock in stocks)
        self._months: list[pl.DataFrame] = []
        self._days: list[pl.DataFrame] = []

    def batches(self) -> Iterator[GridBatch]:
        run = self.run
        for step, due in self._due.items():
            is_removed = step != "added"
            by_ranges = (self._before if is_removed else self._now).by_ranges
            n_values = run.n_prices * (3 if by_ranges else 1)
            n_days = run.budget.batch_rows * _PRICES_A_RAW_ROW // n_values
            for stocks in batched(due, lambda stock: stock.n_days, n_days):
                yield GridBatch(storage.due_grids(run.db, step, stocks, by_ranges), is_removed)

    def collect(self, sums: _Sums) -> None:
        self._months.append(sums.months)
        self._days.append(sums.days)
        # Every batch has rows for the same days.
        if sum(part.height for part in self._days[1:]) > self._days[0].height:
            self._days = [_add_up(self._days)]

    def store_sums(self) -> None:
        db = self.run.db
        with db.transaction():
            if self._months:
                self._add("pooled_months", _add_up(self._months))
                self._add("pooled_days", _add_up(self._days))
                mark_sums_changed(db)
            if self._due:
                db.remember("pooled_measures", [self._now.settings, sorted(self._now.by_ranges)])
            storage.finish_plan(db)
        self._months, self._days = [], []

    def _add(self, table: str, changes: pl.DataFrame) -> None:
        for part in changes.iter_slices(storage.ROWS_AT_ONCE):
            rows = _add_up([storage.take_rows(self.run.db, table, part), part])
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
