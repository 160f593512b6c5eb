"""Overnight gaps: the log returns from a day's last price to the next day's first."""

import numpy as np

from volbreak.stats.arrays import Floats

_SPLITS = np.log([5 / 4, 4 / 3, 3 / 2, 5 / 2, *range(2, 1001)])
# A gap is large at this many times the median one's size, and this log return.
_LARGE_MULTIPLE, _LEAST_LARGE = 10, 0.03
# The day of the news is often unlike both regimes, so a change is dated a little before or after.
_DAYS_AROUND = 3


def overnight_gaps(prices: Floats) -> Floats:
    """One for each day of a grid, and 0 for the first."""
    return np.append(0, np.log(prices[1:, 0] / prices[:-1, -1]))


def large_gap(gaps: Floats, low: int, high: int) -> int | None:
    """The day of any large gap around a change that comes after ``low`` to ``high`` days."""
    start, sizes = max(low - _DAYS_AROUND, 0), np.abs(gaps)
    day = start + int(sizes[start : high + _DAYS_AROUND + 1].argmax())
    if sizes[day] < _LEAST_LARGE:
        return None
    return day if sizes[day] >= _LARGE_MULTIPLE * np.median(sizes) else None


def without_splits(sizes: Floats, volatilities: Floats) -> Floats:
    """What is left of each gap that is within a few days' volatility of a split's, and nearer."""
    left = np.abs(sizes[:, None] - _SPLITS).min(axis=1)
    is_split = (left < sizes / 4) & ((left < 3 * volatilities) | (sizes > np.log(2)))
    return np.where(is_split, left, sizes)
