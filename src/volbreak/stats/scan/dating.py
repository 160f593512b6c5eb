"""The date of each change and its 95% interval, from all the features that moved.

The level and the shape each give a likelihood for every possible date, and the two multiply.
"""

from dataclasses import dataclass

import numpy as np

from volbreak.stats.arrays import Floats
from volbreak.stats.date_intervals import likelihood_interval
from volbreak.stats.scan.features import FIRST_SHAPE, RANKED_LEVEL
from volbreak.stats.scan.search import Fit

# A feature helps to date a change if its z is above this. The shape has many more to choose from.
_LEVEL_MOVED = 2.0
_SHAPE_MOVED = 3.5
# Shape features below this fraction of the strongest one's z are left out as well.
_LEAST_FRACTION = 0.4
# The date is the likeliest of the days that have nearly the most likelihood within a month.
_MONTH = 20
_NEARLY = 0.95


@dataclass(frozen=True)
class Date:
    """Days before a change, and a 95% interval for that number, ends included."""

    n_before: int
    low: int
    high: int


def dates(fit: Fit) -> list[Date]:
    """Date each change between its neighbours, in time order."""
    edges, found = fit.edges.copy(), []
    for change, z in enumerate(fit.z):
        start, cut, stop = edges[change : change + 3]
        by_shape = fit.strongest[change] >= FIRST_SHAPE
        ratios = np.zeros(stop - start - 1)
        if not by_shape or z[RANKED_LEVEL] > _LEVEL_MOVED:
            ratios += _level_likelihood_ratios(fit, change, start, stop)
        if by_shape or z[FIRST_SHAPE:].max() > _SHAPE_MOVED:
            ratios += _shape_likelihood_ratios(fit, change, start, cut, stop)
        first, last = fit.spacing.allowed(start, stop)
        n_before = edges[change + 1] = first + _likeliest(ratios[first - start - 1 : last - start])
        found.append(Date(n_before, *likelihood_interval(ratios, start, n_before)))
    return found


def _likeliest(ratios: Floats) -> int:
    """The highest peak that is not isolated. An isolated one is more often far from the change."""
    likelihood = np.exp(np.maximum(ratios - ratios.max(), -60) / 2)
    nearby = np.convolve(likelihood, np.ones(2 * _MONTH + 1))[_MONTH:-_MONTH]
    return int((likelihood * (nearby >= _NEARLY * nearby.max())).argmax())


def _level_likelihood_ratios(fit: Fit, change: int, start: int, stop: int) -> Floats:
    feature = RANKED_LEVEL
    variance = fit.noise.daily[feature] + fit.noise.persistent[feature]
    ratios: Floats = _explained(fit.features.daily_sums(feature)[start : stop + 1]) / variance
    return ratios


def _shape_likelihood_ratios(fit: Fit, change: int, start: int, cut: int, stop: int) -> Floats:
    """Of the days projected on the shape features that moved, each weighted by its evidence."""
    z, noise = fit.z[change, FIRST_SHAPE:], fit.noise
    floor = min(max(_SHAPE_MOVED, _LEAST_FRACTION * z.max()), 0.9 * z.max())
    moved = FIRST_SHAPE + (z > floor).nonzero()[0]
    evidence = fit.z[change, moved] - floor
    weights = evidence * np.sign(fit.shifts[change, moved]) / np.sqrt(fit.variances[change, moved])
    projected = fit.features.values[start:stop, moved] @ weights
    dependence = 1 + evidence @ (noise.persistent[moved] / noise.daily[moved]) / evidence.sum()
    steps = projected[1:] - projected[:-1]
    steps[cut - start - 1] = 0
    variance = max(steps @ steps / (2 * len(steps)), 1e-10) * dependence
    ratios: Floats = _explained(np.append(0, projected.cumsum())) / variance
    return ratios


def _explained(sums: Floats) -> Floats:
    """The sum of squares that each split explains, of the days with these prefix sums."""
    n_days = len(sums) - 1
    before = np.arange(1.0, n_days)
    cusum = sums[1:-1] - sums[0] - before * ((sums[-1] - sums[0]) / n_days)
    explained: Floats = cusum * cusum * n_days / (before * before[::-1])
    return explained
