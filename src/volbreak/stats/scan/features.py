"""What the scan searches: each day's level of volatility, and windows of its shape."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from volbreak.stats.arrays import Floats, Integers, Singles, prefix_sums
from volbreak.stats.days import level_and_shape, usual_shape

# The two features of the level.
RANKED_LEVEL, LEVEL = range(2)

# Shares of alpha. The plain level is there for steps so large that its ranks no longer grow. The
# rest is for the test of a history's end.
_RANKED_LEVEL_SHARE = 0.22
_LEVEL_SHARE = 0.1
_BROAD_SHARE = 0.05
NARROW_SHARE = 0.55
# A window is narrow if it is a sixteenth of the day, or six intervals and an eighth of it.
_NARROW_A_DAY = 8
_NARROW_WIDTH = 6
# One jump or bad print counts for no more than this many usual returns.
_CAP = 4.0
# The weight of squares is this multiple of the shape's variance beyond that of liquid ranges.
_SQUARE_WEIGHT, _VARIANCE_OF_RANGES = 1.0, 0.2
# A day's noise is measured on its intervals, as if this many more had shown a variance of 1.
_DAY_PRIOR, _YEAR = 8, 250
# A day of a narrow feature counts for no more than this many standard deviations.
_MOST_SDS = 2.0
# An interval that almost never moves is scaled as if it had this fraction of the day's mean.
_LEAST_PROFILE = 0.05
_LEAST_BROAD_VARIANCE = 0.01  # of the largest


@dataclass(frozen=True, eq=False)
class Days:
    """The input of the search: N days in time order, without missing values.

    `from_sizes` makes it for one stock. Means over stocks, and residuals from them, do as well.

    Attributes
    ----------
    level
        (N,): log volatility, little moved by any one interval.
    shape
        (N, K): each interval's activity relative to its day and to its usual value, so about 1.
        Only differences between days are used: a column may be shifted by any constant.
    """

    level: Floats
    shape: Singles | Floats

    @classmethod
    def from_sizes(cls, sizes: Singles) -> "Days":
        """From the (N, K) sizes of the intervals, which are overwritten. No row is all 0."""
        usual = np.maximum(usual_shape(sizes), _LEAST_PROFILE)
        levels, sizes = level_and_shape(sizes, usual)
        np.minimum(sizes, _CAP, out=sizes)
        return cls(np.log(levels, dtype=np.float64), sizes)

    def weighted(self) -> "Days":
        """With the shape weighted for the most evidence of a change.

        A liquid stock's ranges show a change best as they are. In returns, and in the ranges of a
        few trades, the large ones hold most of the evidence, so their squares are added. And a day
        of thin trading is noisy throughout, so it counts less than the days around it.
        """
        n_days, n_intervals = self.shape.shape
        values = np.square(self.shape)
        variances = (values @ np.full(n_intervals, 1 / n_intervals, values.dtype) - 1).clip(0)
        values *= _SQUARE_WEIGHT * max(variances.mean() - _VARIANCE_OF_RANGES, 0)
        values += self.shape
        usual = np.full(n_days, 1 / n_days, values.dtype) @ values
        precisions, ones = 1 / (variances + _DAY_PRIOR / n_intervals), np.ones(min(_YEAR, n_days))
        around = np.convolve(precisions, ones, "same") / np.convolve(np.ones(n_days), ones, "same")
        values -= usual
        values *= (precisions / (around * usual.mean())).astype(values.dtype)[:, None]
        values += 1
        return Days(self.level, values)


class Features:
    """The (N, F) daily ``values`` that are searched together, and their prefix ``sums``.

    ``log_shares`` holds the log of each feature's share of alpha. ``usual_ratio`` is the long-run
    variance over the day-to-day variance in other features like these, if there are any.
    """

    def __init__(
        self,
        values: Singles | Floats,
        log_shares: Floats,
        *,
        is_level: bool = False,
        usual_ratio: float | None = None,
    ) -> None:
        self.values, self.log_shares = values, log_shares
        self.is_level, self.usual_ratio = is_level, usual_ratio
        self.n_days = len(values)
        self.bin_days = days_a_bin(self.n_days)
        self.sums: Floats = prefix_sums(values.astype(np.float64))
        self.bin_sums = self.sums[:: self.bin_days].astype(np.float32)

    def shifts(self, edges: list[int]) -> Floats:
        """At each inner edge, every feature's mean in the regime after less that before."""
        days = np.array(edges)
        sums = self.sums[days]
        means = (sums[1:] - sums[:-1]) / (days[1:] - days[:-1])[:, None]
        shifts: Floats = means[1:] - means[:-1]
        return shifts


def level_features(days: Days) -> Features:
    values = np.column_stack([_normal_scores(days.level), days.level - days.level.mean()])
    log_shares = np.log([_RANKED_LEVEL_SHARE, _LEVEL_SHARE])
    return Features(values, log_shares, is_level=True)


def broad_features(shape: Singles) -> Features:
    """Wide windows against the rest of the day."""
    values = shape @ _broad_weights(shape.shape[1])
    log_share = np.log(_BROAD_SHARE / values.shape[1])
    # A window that never trades varies only by the cap and by rounding.
    moves = values[1:] - values[:-1]
    squares = np.einsum("ij,ij->j", moves, moves)
    values = values.compress(squares >= _LEAST_BROAD_VARIANCE * squares.max(), axis=1)
    return Features(values, np.full(values.shape[1], log_share))


def winsorised(values: Singles) -> Singles:
    """Each column clipped about its mean, so a crisis neither makes a change nor hides one."""
    mean = np.full(len(values), 1 / len(values), np.float32)
    values -= mean @ values
    limit = _MOST_SDS * np.sqrt(mean @ np.square(values))
    return np.maximum(np.minimum(values, limit, out=values), -limit, out=values)


def widths(n_intervals: int) -> tuple[list[int], list[int]]:
    """Those of the narrow windows and of the broad ones: 1, 3, 6, 12, … up to half the day."""
    wider = [3 << power for power in range((n_intervals // 6).bit_length())]
    widest = max(
        min(n_intervals // _NARROW_A_DAY, _NARROW_WIDTH), n_intervals // (2 * _NARROW_A_DAY)
    )
    narrow = [width for width in wider if width <= widest]
    return [1, *narrow], wider[len(narrow) :]


def window_starts(n_intervals: int, width: int, stride: int) -> Integers:
    """Spread evenly from the open to the close, at most ``stride`` apart."""
    last = n_intervals - width
    return np.rint(np.linspace(0, last, -(-last // stride) + 1)).astype(np.intp)


def days_a_bin(n_days: int) -> int:
    """A trading week, or less in a history too short for two dozen of them."""
    return min(max(n_days // 24, 1), 5)


def sums_of_bins(rows: Singles | Floats, bin_days: int) -> Singles | Floats:
    """The sum over each whole bin of days."""
    n_bins = len(rows) // bin_days
    return np.ones(bin_days, rows.dtype) @ rows[: n_bins * bin_days].reshape(n_bins, bin_days, -1)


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
def _broad_weights(n_intervals: int) -> Singles:
    intervals, families = np.arange(n_intervals)[:, None], []
    for width in widths(n_intervals)[1] or [n_intervals // 2]:
        starts = window_starts(n_intervals, width, (width + 1) // 2)
        families.append((starts <= intervals) & (intervals < starts + width))
    weights = np.hstack(families).astype(np.float32)
    weights -= weights.mean(axis=0)
    return weights
