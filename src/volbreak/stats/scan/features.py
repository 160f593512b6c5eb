"""What the scan searches: each day's level of volatility, and sums over windows of its shape."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from volbreak.stats.arrays import Floats, Singles

# Columns of the feature matrix. `TOTAL` describes a change, and is not searched.
TOTAL, RANKED_LEVEL, LEVEL, FIRST_SHAPE = range(4)

# Shares of alpha. The rest goes to the shape, in equal parts to each width of window.
_RANKED_LEVEL_SHARE = 0.5
_LEVEL_SHARE = 0.05
SHAPE_SHARE = 1 - _RANKED_LEVEL_SHARE - _LEVEL_SHARE
_N_COSINES = 4
# One jump or bad print counts for no more than this many usual returns.
_CAP = 6.0
# An interval that almost never moves is not scaled up beyond this.
_LEAST_PROFILE = 0.05
_SZ = 0.5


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
        moves /= profile
        levels = moves @ mean
        moves /= levels[:, None]
        np.minimum(moves, _CAP, out=moves)
        return cls(np.log(levels, dtype=np.float64), moves, np.log(variances) / 2)


class Features:
    """An (N, F) matrix of centred features, with its prefix sums at the edges of bins of days.

    ``log_shares`` holds the log of each feature's share of alpha.
    """

    def __init__(self, days: Days) -> None:
        self.days = days
        self.n_days, n_intervals = days.shape.shape
        weights, self.log_shares = _design(n_intervals)
        shape = days.shape.astype(np.float32, copy=False)
        centre = np.full(self.n_days, 1 / self.n_days, np.float32) @ shape
        self.values: Singles = (shape - centre) @ weights
        self.values[:, TOTAL] = days.total - days.total.mean()
        self.values[:, RANKED_LEVEL] = _normal_scores(days.level)
        self.values[:, LEVEL] = days.level - days.level.mean()

        # A trading week, or less in a history too short for two dozen of them.
        self.bin_days = min(max(self.n_days // 24, 1), 5)
        self.sums = self.binned_prefix_sums(self.values)
        self._daily_sums: dict[int, Floats] = {}

    def binned_prefix_sums(self, rows: Singles) -> Singles:
        """Row i is the sum of the first i whole bins of ``rows``."""
        n_bins = len(rows) // self.bin_days
        bins = rows[: n_bins * self.bin_days].reshape(n_bins, self.bin_days, -1)
        sums = np.zeros((n_bins + 1, rows.shape[1]), np.float32)
        (np.ones(self.bin_days, np.float32) @ bins).cumsum(axis=0, out=sums[1:])
        return sums

    def daily_sums(self, feature: int) -> Floats:
        """The N + 1 prefix sums of one feature."""
        if feature not in self._daily_sums:
            sums = self._daily_sums[feature] = np.zeros(self.n_days + 1)
            self.values[:, feature].cumsum(dtype=np.float64, out=sums[1:])
        return self._daily_sums[feature]

    def shifts(self, edges: list[int]) -> Floats:
        """At each inner edge, every feature's mean up to the next edge less that from the last."""
        sums = np.array([self._sum_before(day) for day in edges], np.float64)
        days = np.array(edges)
        means = (sums[1:] - sums[:-1]) / (days[1:] - days[:-1])[:, None]
        shifts: Floats = means[1:] - means[:-1]
        return shifts

    def _sum_before(self, day: int) -> Singles:
        n_bins, rest = divmod(day, self.bin_days)
        total: Singles = self.sums[n_bins] + self.values[day - rest : day].sum(axis=0)
        return total


def _normal_scores(values: Floats) -> Floats:
    """Normal quantiles of the mid-ranks. They keep a few weeks of crisis from looking extreme."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    scores: Floats = ndtri((counts.cumsum() - counts / 2) / len(values))[inverse]
    return scores


@lru_cache(maxsize=8)
def _design(n_intervals: int) -> tuple[Singles, Floats]:
    """The (K, F) weights that turn a day's shape into features, and their log shares of alpha.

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

    sizes = np.array([family.shape[1] for family in families])
    family_share = (1 - _RANKED_LEVEL_SHARE - _LEVEL_SHARE) * sizes**_SZ / (sizes**_SZ).sum()
    shares = [_RANKED_LEVEL_SHARE, _LEVEL_SHARE, *np.repeat(family_share / sizes, sizes)]
    weights = np.hstack([np.zeros((n_intervals, FIRST_SHAPE)), *families])
    return weights.astype(np.float32), np.append(-np.inf, np.log(shares))
