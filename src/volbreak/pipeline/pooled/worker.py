"""The mapped half of the pooling stage: a batch of grids to sums of their features."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import sparse

from volbreak.stats.pooled.panel import DAYS_A_MONTH, encode


@dataclass(frozen=True)
class GridBatch:
    """Some ``grids``, as ``symbol``, ``group_name``, ``date`` and ``prices``, in any order."""

    grids: pl.DataFrame
    is_removed: bool = False


@dataclass(frozen=True)
class Sums:
    """Rows of ``pooled_months`` and ``pooled_days``, or what is to be added to them.

    In each, ``sums`` is an array of integers and the other columns are the key.
    """

    months: pl.DataFrame
    days: pl.DataFrame
    n_days: int


def sum_grids(batch: GridBatch) -> Sums:
    """Sum the features of some grids, by stock and month and by group and day.

    A month's ``sums`` are the level of each of its 31 dates, 0 where there is no grid, and then
    the sum of the shapes. A day's are the sum of the group's shapes.
    """
    grids = batch.grids
    prices = grids["prices"].explode().to_numpy().reshape(grids.height, -1)
    levels, shapes = encode(prices)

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
    return Sums(
        months.with_columns(sums=pl.Series(month_sums)),
        days.with_columns(sums=pl.Series(day_sums)),
        grids.height,
    )


def add_up(parts: Sequence[pl.DataFrame]) -> pl.DataFrame:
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
