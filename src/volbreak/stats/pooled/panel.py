"""What is kept of all stocks' grids: daily levels, and shapes summed by month and by group.

Features are in K + 1 columns: the level, then the shape of each interval. A *part* is a slice of
those columns, and stands for their mean.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from volbreak.stats.arrays import Floats
from volbreak.stats.pooled.features import DAYS_A_MONTH, SHAPE_UNIT, Codes, decode_levels

Dates = NDArray[np.datetime64]
Indices = NDArray[np.intp]

LEVEL = slice(0, 1)
SHAPE = slice(1, None)
NO_GROUP = ""


class Panel:
    """The stocks' features. A stock, a day or a month is known by its position here.

    Parameters
    ----------
    symbols, groups
        Each stock, and its group or `NO_GROUP`.
    n_months, months, month_sums
        How many rows each stock has, and each row's first date and codes, in order of stock and
        month. The groups' daily sums follow, through `set_day_sums`.
    """

    def __init__(
        self,
        symbols: Sequence[str],
        groups: Sequence[str],
        n_months: Indices,
        months: Dates,
        month_sums: Codes,
    ) -> None:
        self.symbols, self.groups = symbols, np.array(groups, dtype=object)
        self._level_codes, self._shape_sums = np.hsplit(month_sums, [DAYS_A_MONTH])
        all_months, self._month_of_row = np.unique(months, return_inverse=True)
        self._stock_of_row = np.repeat(np.arange(len(symbols)), n_months)
        self._rows = [slice(*rows) for rows in pairwise([0, *np.cumsum(n_months).tolist()])]

        is_date = np.zeros((len(all_months), DAYS_A_MONTH), bool)
        for rows in self._rows:
            is_date[self._month_of_row[rows]] |= self._level_codes[rows] > 0
        self.month_of_day, day_of_month = np.nonzero(is_date)
        self.dates: Dates = all_months[self.month_of_day] + day_of_month
        self.month_starts = self.month_of_day.searchsorted(np.arange(len(all_months) + 1))
        self._day_at = is_date.cumsum().reshape(is_date.shape) - 1
        shape = len(self.dates), self._shape_sums.shape[1]
        self._day_sums = {group: np.zeros(shape, np.uint32) for group in set(groups)}

    def set_day_sums(self, group: str, dates: Dates, sums: NDArray[np.uint32]) -> None:
        """Give the sums of a group's shape codes on some dates."""
        self._day_sums[group][self.dates.searchsorted(dates)] = sums

    @property
    def n_columns(self) -> int:
        return 1 + int(self._shape_sums.shape[1])

    def levels(self, stock: int) -> tuple[Indices, Floats]:
        """The stock's days, and its level on each."""
        rows = self._rows[stock]
        codes = self._level_codes[rows]
        is_day = codes > 0
        return self._day_at[self._month_of_row[rows]][is_day], decode_levels(codes[is_day])

    def shapes(self, stock: int) -> tuple[Indices, Floats]:
        """The stock's months, and the sum of its shapes in each."""
        rows = self._rows[stock]
        return self._month_of_row[rows], self._shape_sums[rows] / SHAPE_UNIT

    def day_shapes(self, group: str | None) -> Floats:
        """Each day's sum of shapes over a group, or over all stocks."""
        chosen = self._day_sums.values() if group is None else [self._day_sums[group]]
        sums: Floats = np.asarray(sum(chosen)) / SHAPE_UNIT
        return sums

    @cached_property
    def counts(self) -> Floats:
        """(stocks, months): the number of days."""
        return self._by_month(np.count_nonzero(self._level_codes, axis=1))

    def monthly(self, part: slice) -> Floats:
        """(stocks, months): the sum of a part over the days."""
        if part == LEVEL:
            return self._monthly_levels
        columns = self._shape_sums[:, part.start - 1 : part.stop - 1]
        return self._by_month(columns.mean(axis=1) / SHAPE_UNIT)

    def monthly_excess(self, part: slice, common: Floats) -> Floats:
        """The same, less that of the (days, columns) series ``common``."""
        daily = common[:, part].mean(axis=1)
        means = np.bincount(self.month_of_day, daily) / np.diff(self.month_starts)
        excess: Floats = self.monthly(part) - self.counts * means
        return excess

    def months_of(self, start: int, cut: int, stop: int) -> tuple[slice, slice]:
        """The whole months of the days ``start:cut`` and ``cut:stop``; else the nearest one."""
        first, after = self.month_starts.searchsorted([start, cut]).tolist()
        before, last = (self.month_starts.searchsorted([cut, stop], side="right") - 1).tolist()
        return slice(max(min(first, before - 1), 0), before), slice(after, max(last, after + 1))

    @cached_property
    def _monthly_levels(self) -> Floats:
        return decode_levels(self._by_month(self._level_codes.sum(axis=1)), self.counts)

    def _by_month(self, values: NDArray[np.generic]) -> Floats:
        table = np.zeros((len(self.symbols), len(self.month_starts) - 1))
        table[self._stock_of_row, self._month_of_row] = values
        return table
