"""The part of the day whose share of the variance moved most at a change."""

from functools import lru_cache

import numpy as np

from volbreak.stats.arrays import Floats, Integers
from volbreak.stats.results import Regime

# Added to both shares, as a fraction of an even share, so that an interval that hardly ever moves
# does not stand out by its ratio.
_SHARE_OFFSET = 0.05
# Keeps the ratio finite for a window that does not move at all on one side of the change.
_LEAST_SHARE = 1e-6


def strongest_window(shifts: Floats, weights: Floats) -> range:
    """The run of intervals whose mean shift differs most significantly from that of the rest.

    ``weights`` are the inverse variances of the K ``shifts``. A window is at most half the day,
    because a rise in one part's share is also a fall in that of the rest.
    """
    starts, stops = all_windows(len(shifts))
    total = weights.sum()
    sums = np.zeros((2, len(shifts) + 1))
    (weights * (shifts - weights @ shifts / total)).cumsum(out=sums[0, 1:])
    weights.cumsum(out=sums[1, 1:])
    shift, weight = sums.take(stops, axis=1) - sums.take(starts, axis=1)
    best = (shift * shift / np.maximum(weight * (total - weight), 1e-12 * total**2)).argmax()
    return range(starts[best], stops[best])


def window_of(before: Regime, after: Regime) -> range:
    """`strongest_window` for the log ratios of two regimes' profiles."""
    profiles = np.array([before.profile, after.profile])
    old, new = np.log(profiles + _SHARE_OFFSET / profiles.shape[1])
    return strongest_window(new - old, np.ones(len(old)))


def window_ratio(window: range, before: Regime, after: Regime) -> float:
    """The window's mean share of the day's variance, after over before."""
    old, new = (sum(regime.profile[window.start : window.stop]) for regime in (before, after))
    return share_ratio(old, new)


def share_ratio(old: float, new: float) -> float:
    return max(new, _LEAST_SHARE) / max(old, _LEAST_SHARE)


def opposed(windows: list[tuple[int, int, float]]) -> list[tuple[int, int, float]]:
    """Of windows with their ratios: the first, and any other whose share went the other way."""
    return [*windows[:1], *(w for w in windows[1:] if (w[2] - 1) * (windows[0][2] - 1) < 0)]


@lru_cache(maxsize=8)
def all_windows(n_intervals: int) -> tuple[Integers, Integers]:
    """The start and the stop of every run of intervals up to half the day."""
    starts, stops = np.triu_indices(n_intervals + 1, 1)
    fits = 2 * (stops - starts) <= n_intervals
    return starts[fits], stops[fits]
