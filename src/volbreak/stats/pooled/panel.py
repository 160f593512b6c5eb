"""The stocks' features as sums, and their pooled series: the mean, with listings taken out.

Features are in K + 1 columns: the level, then the shape of each interval. A *part* is a slice of
those columns, and stands for their mean. They are stored as integer codes that depend on one day
alone, so sums can be added to and taken from, in any order, and still equal those of a single pass.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from volbreak.stats.arrays import Floats, blocks
from volbreak.stats.days import interval_sizes, level_and_shape

Codes = NDArray[np.uint16]

DAYS_A_MONTH = 31
SHAPE_UNIT = 256
# Just under eight times the day's mean. It bounds a jump, and 31 days of it fit in 16 bits.
_LARGEST_SHAPE_CODE = 2047
_LEVEL_UNIT = 2048
# Keeps every level's code above 0, which stands for no day.
_LEVEL_OFFSET = 20
_SMALLEST_MOVE = 1e-8

Dates = NDArray[np.datetime64]
Indices = NDArray[np.intp]

LEVEL = slice(0, 1)
SHAPE = slice(1, None)
NO_GROUP = ""

_REWEIGHTINGS = 2

_TOLERANCE = 1e-6
_MOST_STEPS = 200


def encode(
    prices: Floats, highs: Floats | None = None, lows: Floats | None = None
) -> tuple[Codes, Codes]:
    """The codes of each day's log level, (N,), and of its shape, (N, K)."""
    levels, shapes = np.empty(len(prices)), np.empty(prices[:, 1:].shape, np.uint16)
    for days in blocks(prices):
        sizes = interval_sizes(prices[days], *(a[days] for a in (highs, lows) if a is not None))
        levels[days], shape = level_and_shape(sizes.clip(_SMALLEST_MOVE, out=sizes))
        shapes[days] = np.minimum(shape * SHAPE_UNIT + 0.5, _LARGEST_SHAPE_CODE)
    return np.rint((np.log(levels) + _LEVEL_OFFSET) * _LEVEL_UNIT).astype(np.uint16), shapes


def decode_levels(codes: Codes | Floats, n_days: Floats | int = 1) -> Floats:
    """The levels with these codes; or the sums of levels, from sums of ``n_days`` codes."""
    return codes / _LEVEL_UNIT - _LEVEL_OFFSET * n_days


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
        """The whole months of the days ``start:cut``, and those that lie mostly in ``cut:stop``.

        Where there is none, it is the nearest one.
        """
        first = int(self.month_starts.searchsorted(start))
        before, last = (self.month_starts.searchsorted([cut, stop], side="right") - 1).tolist()
        after = int(self.month_of_day[min(cut + DAYS_A_MONTH // 3, (cut + stop) // 2)])
        return slice(max(min(first, before - 1), 0), before), slice(after, max(last, after + 1))

    @cached_property
    def _monthly_levels(self) -> Floats:
        return decode_levels(self._by_month(self._level_codes.sum(axis=1)), self.counts)

    def _by_month(self, values: NDArray[np.generic]) -> Floats:
        table = np.zeros((len(self.symbols), len(self.month_starts) - 1))
        table[self._stock_of_row, self._month_of_row] = values
        return table


@dataclass(frozen=True, eq=False)
class Members:
    """The ``stocks`` of a pool, and their number on each day, ``counts``.

    In the level a stock counts with its entry of ``weights``, which has one for every stock of the
    panel. ``totals`` is their sum on each day.
    """

    stocks: Indices
    counts: Floats
    weights: Floats
    totals: Floats

    def share(self, weight: Floats | float, count: Floats | float, days: Indices) -> Floats:
        """(days, 2): how much ``count`` stocks of this ``weight`` make of the level and shape."""
        totals = np.where(self.counts[days] > 0, self.totals[days], 1)
        return np.column_stack([weight / totals, count / np.maximum(self.counts[days], 1)])


@dataclass(frozen=True, eq=False)
class Pool:
    """Some stocks and their ``series``, (days, columns)."""

    members: Members
    series: Floats


def by_column(level_and_shape: Floats, n_columns: int) -> Floats:
    """A value for the level and one for the shape, as one for each column."""
    return np.repeat(level_and_shape, [1, n_columns - 1], axis=-1)


def pool_market(panel: Panel) -> Pool:
    """All stocks. The series starts from their mean over all days, so that it is a typical one."""
    n_days = panel.counts.sum()
    level, shape = panel.monthly(LEVEL).sum(), panel.day_shapes(None).sum(axis=0)
    start = np.tile(np.append(level, shape) / n_days, (len(panel.dates), 1))
    return _pool(panel, None, np.arange(len(panel.symbols)), start)


def pool_group(panel: Panel, group: str, market: Pool) -> Pool:
    """A group's stocks. The series starts from the market's, and equals it on average."""
    return _pool(panel, group, np.flatnonzero(panel.groups == group), market.series)


def _pool(panel: Panel, group: str | None, stocks: Indices, start: Floats) -> Pool:
    presence = Presence((panel.levels(stock)[0] for stock in stocks), len(panel.dates))
    equal = np.ones((len(stocks), 1))
    series = start.copy()
    shape_sums = np.array([panel.shapes(stock)[1].sum(axis=0) for stock in stocks])
    series[:, SHAPE] = day_effects(
        presence, equal, panel.day_shapes(group), shape_sums, start[:, SHAPE]
    )

    weights, level_sums = equal, panel.monthly(LEVEL)[stocks].sum(axis=1, keepdims=True)
    for reweighting in range(_REWEIGHTINGS + 1):
        if reweighting:
            weights = _weights(panel, stocks, series)
        day_sums = np.zeros(len(panel.dates))
        for stock, weight in zip(stocks, weights[:, 0], strict=True):
            days, levels = panel.levels(stock)
            day_sums[days] += weight * levels
        series[:, LEVEL] = day_effects(
            presence, weights, day_sums[:, None], level_sums, start[:, LEVEL]
        )

    of_all_stocks = np.zeros(len(panel.symbols))
    of_all_stocks[stocks] = weights[:, 0]
    counts, totals = presence.sum_by_day(np.hstack([equal, weights])).T
    return Pool(Members(stocks, counts, of_all_stocks, totals), series)


def _weights(panel: Panel, stocks: Indices, series: Floats) -> Floats:
    """A column that falls with the variance of each stock's monthly level about the series.

    A shape is bounded and a level is not. Unweighted, one stock's tenfold change would show in
    every other stock of a small group, once the group is taken out.
    """
    counts, excess = panel.counts[stocks], panel.monthly_excess(LEVEL, series)[stocks]
    n_days = counts.sum(axis=1, keepdims=True)
    excess -= counts * excess.sum(axis=1, keepdims=True) / n_days
    variances = (excess**2 / np.maximum(counts, 1)).sum(axis=1, keepdims=True) / n_days
    usual = max(float(np.median(variances)), 1e-6)
    weights: Floats = usual / np.maximum(variances, usual)
    return weights


class Presence:
    """Which stocks have which days.

    It holds the edges of each stock's runs of days, which are few, so a sum over all stock-days
    costs little more than one over the days. Sparse products also add in a fixed order, whatever
    the number of threads.
    """

    def __init__(self, days_of_stocks: Iterable[Indices], n_days: int) -> None:
        edges = []
        for days in days_of_stocks:
            gaps = np.flatnonzero(np.diff(days) > 1)
            inner = np.column_stack([days[gaps] + 1, days[gaps + 1]]).ravel()
            edges.append(np.concatenate([days[:1], inner, days[-1:] + 1]))
        ends = np.cumsum([0, *map(len, edges)])
        signs = np.resize([-1.0, 1.0], ends[-1])
        self._edges = sparse.csr_array(
            (signs, np.concatenate(edges), ends), shape=(len(edges), n_days + 1)
        )
        self.n_days_of_stock = self.sum_by_stock(np.ones((n_days, 1)))

    def sum_by_stock(self, of_days: Floats) -> Floats:
        running = np.vstack([np.zeros_like(of_days[:1]), of_days.cumsum(axis=0)])
        sums: Floats = self._edges @ running
        return sums

    def sum_by_day(self, of_stocks: Floats) -> Floats:
        sums: Floats = -(self._edges.T @ of_stocks).cumsum(axis=0)[:-1]
        return sums


def day_effects(
    presence: Presence, weights: Floats, day_sums: Floats, stock_sums: Floats, start: Floats
) -> Floats:
    """The days' effects, (days, columns), by conjugate gradients from the guess ``start``.

    ``weights`` is a column with one for each stock; ``day_sums`` are weighted and ``stock_sums``
    are not. The fit leaves a constant open in each set of days that no stock links to another.
    That constant, and any day without a stock, stays as in ``start``.
    """
    is_day = presence.sum_by_day(np.ones_like(weights)) > 0
    total = np.where(is_day, presence.sum_by_day(weights), 1)

    def beyond_stock_means(by_day: Floats, by_stock: Floats) -> Floats:
        means = presence.sum_by_day(weights * by_stock / presence.n_days_of_stock)
        return np.where(is_day, by_day - means, 0)

    def normal_equations(effects: Floats) -> Floats:
        return beyond_stock_means(total * effects, presence.sum_by_stock(effects))

    effects = start.copy()
    residual = beyond_stock_means(day_sums, stock_sums) - normal_equations(effects)
    direction, size = np.zeros_like(effects), np.ones(effects.shape[1])
    for _ in range(_MOST_STEPS):
        scaled = residual / total
        is_open = np.abs(scaled).max(axis=0) > _TOLERANCE
        if not is_open.any():
            break
        size, last_size = (residual * scaled).sum(axis=0), size
        direction = scaled + direction * _ratio(size, last_size, is_open)
        change = normal_equations(direction)
        step = _ratio(size, (direction * change).sum(axis=0), is_open)
        effects += step * direction
        residual -= step * change
    return effects


def _ratio(above: Floats, below: Floats, where: NDArray[np.bool_]) -> Floats:
    ratio: Floats = np.divide(above, below, out=np.zeros_like(above), where=where & (below > 0))
    return ratio
