"""What the scan searches: each day's level of volatility, and sums over windows of its shape."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from volbreak.stats.arrays import Floats, Integers, Singles

# The features in order: these three, the K intervals, the wider windows and the cosines. `TOTAL`
# describes a change, and is not searched.
TOTAL, RANKED_LEVEL, LEVEL, FIRST_SHAPE = range(4)

# Shares of alpha: half to the level, and half in equal parts to the shape features. The plain level
# is there for steps so large that its ranks no longer grow.
_RANKED_LEVEL_SHARE = 0.46
_LEVEL_SHARE = 0.04
SHAPE_SHARE = 1 - _RANKED_LEVEL_SHARE - _LEVEL_SHARE
_N_COSINES = 4
# One jump or bad print counts for no more than this many usual returns.
_CAP = 4.0
# An interval that almost never moves is scaled as if it had this fraction of the day's mean.
_LEAST_PROFILE = 0.05


@dataclass(frozen=True, eq=False)
class Days:
    """The input of the search: N days in time order, without missing values.

    `from_squares` makes it for one stock. Means over stocks, and residuals from them, do as well.

    Attributes
    ----------
    level
        (N,): log volatility, little moved by any one interval.
    shape
        (N, K): each interval's activity relative to its day and to its usual value, so about 1.
        Only differences between days are used: a column may be shifted by any constant.
    total
        (N,): half the log realized variance. It decides whether the day's total changed.
    """

    level: Floats
    shape: Singles | Floats
    total: Floats

    @classmethod
    def from_squares(cls, squares: Floats, variances: Floats) -> "Days":
        """From the (N, K) squared log returns and their (N,) positive row sums.

        Activity is |r|, whose tails are far lighter than those of r².
        """
        moves = squares.astype(np.float32)
        np.sqrt(moves, out=moves)
        n_days, n_intervals = moves.shape
        mean = np.full(n_intervals, 1 / n_intervals, np.float32)
        profile = np.maximum((1 / (moves @ mean)) @ moves / n_days, _LEAST_PROFILE)
        moves *= 1 / profile
        levels = moves @ mean
        moves *= (1 / levels)[:, None]
        np.minimum(moves, _CAP, out=moves)
        return cls(np.log(levels, dtype=np.float64), moves, np.log(variances) / 2)


class Features:
    """The F features of N days, as prefix ``sums`` at the edges of bins of days.

    Every feature is linear in the K + 3 columns that are stored, so the (N, F) matrix is never
    built. ``log_shares`` holds the log of each feature's share of alpha.
    """

    def __init__(self, days: Days) -> None:
        self.n_days, self.n_intervals = days.shape.shape
        self._weights, self.log_shares = _design(self.n_intervals)
        self._columns = np.empty((self.n_days, FIRST_SHAPE + self.n_intervals), np.float32)
        self._columns[:, TOTAL] = days.total - days.total[0]
        self._columns[:, RANKED_LEVEL] = _normal_scores(days.level)
        self._columns[:, LEVEL] = days.level - days.level[0]
        self._columns[:, FIRST_SHAPE:] = days.shape

        # A trading week, or less in a history too short for two dozen of them.
        self.bin_days = min(max(self.n_days // 24, 1), 5)
        bins = np.ones(self.bin_days, np.float32) @ self._in_bins(self._columns)
        # Centring keeps the sums small enough for single precision.
        self._centre = np.full(len(bins), 1 / (len(bins) * self.bin_days), np.float32) @ bins
        self._column_sums = np.zeros((len(bins) + 1, bins.shape[1]), np.float32)
        (bins - self.bin_days * self._centre).cumsum(axis=0, out=self._column_sums[1:])
        self.sums: Singles = self._column_sums @ self._weights
        self._daily_sums: dict[int, Floats] = {}
        self._sums_before: dict[int, Singles] = {}

    def squared_steps(self) -> Singles:
        """For each bin, the sum of each feature's squared moves from its days to their next."""
        steps = self._columns[1:] - self._columns[:-1]
        wider = steps @ self._weights[:, steps.shape[1] :]
        ones = np.ones(self.bin_days, np.float32)
        return np.hstack([ones @ self._in_bins(np.square(s, out=s)) for s in (steps, wider)])

    def combined(self, features: Integers, weights: Floats, start: int, stop: int) -> Floats:
        """A weighted sum of some features, on the days ``start:stop``."""
        direction = (self._weights[:, features] @ weights).astype(np.float32)
        return (self._columns[start:stop] @ direction).astype(np.float64)

    def daily_sums(self, feature: int) -> Floats:
        """The N + 1 prefix sums of one feature."""
        if feature not in self._daily_sums:
            if feature < self._columns.shape[1]:
                values = self._columns[:, feature]
            else:
                values = self._columns @ self._weights[:, feature].copy()
            sums = self._daily_sums[feature] = np.zeros(self.n_days + 1)
            values.astype(np.float64).cumsum(out=sums[1:])
        return self._daily_sums[feature]

    def shifts(self, edges: list[int]) -> Floats:
        """At each inner edge, every feature's mean in the regime after less that before."""
        sums = np.array([self._sum_before(day) for day in edges], np.float64)
        means = (sums[1:] - sums[:-1]) / [[stop - start] for start, stop in pairwise(edges)]
        shifts: Floats = means[1:] - means[:-1]
        return shifts

    def _sum_before(self, day: int) -> Singles:
        if day not in self._sums_before:
            n_bins, rest = divmod(day, self.bin_days)
            unbinned = (self._columns[day - rest : day] - self._centre).sum(axis=0)
            self._sums_before[day] = (self._column_sums[n_bins] + unbinned) @ self._weights
        return self._sums_before[day]

    def _in_bins(self, rows: Singles) -> Singles:
        n_bins = len(rows) // self.bin_days
        return rows[: n_bins * self.bin_days].reshape(n_bins, self.bin_days, -1)


def _normal_scores(values: Floats) -> Floats:
    """Normal quantiles of the mid-ranks. They keep a few weeks of crisis from looking extreme."""
    order = values.argsort()
    ordered = values[order]
    if (ordered[1:] > ordered[:-1]).all():
        ranks = np.arange(0.5, len(values))
    else:
        ranks = (ordered.searchsorted(ordered) + ordered.searchsorted(ordered, "right")) / 2
    scores = np.empty(len(values))
    scores[order] = ndtri(ranks / len(values))
    return scores


@lru_cache(maxsize=8)
def _design(n_intervals: int) -> tuple[Singles, Floats]:
    """The (K + 3, F) weights that turn the columns into features, and their log shares of alpha.

    Windows are 1, 3, 6, 12, … intervals wide, up to half the day, and overlap by half. Cosines
    add smooth changes of the whole day.
    """
    intervals = np.arange(n_intervals)[:, None]
    families = [np.eye(n_intervals)]
    width = 3
    while 2 * width <= n_intervals:
        last = n_intervals - width
        starts = np.rint(np.linspace(0, last, -(-last // ((width + 1) // 2)) + 1))
        families.append(((starts <= intervals) & (intervals < starts + width)).astype(np.float64))
        width *= 2
    frequencies = np.arange(1, min(_N_COSINES, n_intervals - 1) + 1)
    families.append(np.cos(np.pi * frequencies * (intervals + 0.5) / n_intervals))

    windows = np.hstack(families)
    n_shapes = windows.shape[1]
    weights = np.zeros((FIRST_SHAPE + n_intervals, FIRST_SHAPE + n_shapes), np.float32)
    weights[:FIRST_SHAPE, :FIRST_SHAPE] = np.eye(FIRST_SHAPE)
    weights[FIRST_SHAPE:, FIRST_SHAPE:] = windows
    shares = [_RANKED_LEVEL_SHARE, _LEVEL_SHARE, *[SHAPE_SHARE / n_shapes] * n_shapes]
    return weights, np.append(-np.inf, np.log(shares))
