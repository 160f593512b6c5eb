"""The date of each change and its 95% interval, from all the features that moved.

The level and the shape each give a likelihood for every possible date, and the two multiply.
``ratios`` are twice its logarithm, for the splits after ``start + 1``, …, ``stop - 1`` days.
"""

from dataclasses import dataclass

import numpy as np

from volbreak.stats.arrays import Floats
from volbreak.stats.date_intervals import likelihood_interval
from volbreak.stats.scan.features import FIRST_SHAPE, LEVEL, RANKED_LEVEL
from volbreak.stats.scan.fit import Fit
from volbreak.stats.scan.splits import explained_squares

# A feature helps to date a change if its z is above this. The shape has many more to choose from.
_LEVEL_MOVED = 2.5
_SHAPE_MOVED = 3.5
# Shape features below this fraction of the strongest one's z are left out as well.
_LEAST_FRACTION = 0.6
# The date is the likeliest of the days that have nearly the most likelihood within a month.
_MONTH = 20
_NEARLY = 0.98
_NEGLIGIBLE = 20.0
_WEEK = 5
# A step between two weeks is partly counted in the means already, so it gets only this weight.
_STEP_WEIGHT = 0.6
# A side's day-to-day variance is shrunk to that of both sides, with this weight in days.
_POOLED_DAYS = 10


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
        ratios, steps = np.zeros((2, stop - start - 1))
        if not by_shape or z[RANKED_LEVEL] > _LEVEL_MOVED:
            ratios += _level_ratios(fit, start, stop)
            steps = _weekly_step_ratios(fit, change)[start + 1 : stop]
        if by_shape or z[FIRST_SHAPE:].max() > _SHAPE_MOVED:
            ratios += _shape_ratios(fit, change, start, cut, stop)
        first, last = fit.spacing.allowed(start, stop)
        allowed = (ratios + _STEP_WEIGHT * steps)[first - start - 1 : last - start]
        n_before = edges[change + 1] = first + _likeliest(allowed)
        found.append(Date(n_before, *likelihood_interval(ratios, start, n_before)))
    return found


def _likeliest(ratios: Floats) -> int:
    """The highest peak that is not isolated. An isolated one is more often far from the change."""
    best = ratios.max()
    (possible,) = (ratios > best - _NEGLIGIBLE).nonzero()
    likelihood = np.exp((ratios[possible[0] : possible[-1] + 1] - best) / 2)
    nearby = np.convolve(likelihood, np.ones(2 * _MONTH + 1))[_MONTH:-_MONTH]
    return int(possible[0] + (likelihood * (nearby >= _NEARLY * nearby.max())).argmax())


def _level_ratios(fit: Fit, start: int, stop: int) -> Floats:
    variance = fit.noise.daily[LEVEL] + fit.noise.persistent[LEVEL]
    ratios: Floats = explained_squares(fit.features.daily_sums(LEVEL), start, stop) / variance
    return ratios


def _weekly_step_ratios(fit: Fit, change: int) -> Floats:
    """For 0, …, N days before: does the level step between two weeks by the change's size?

    Volatility drifts, so a sudden step is evidence of the date beyond the regimes' means. News
    makes steps too, so they are taken to follow Student's t with 4 degrees of freedom.
    """
    sums = fit.features.daily_sums(LEVEL)
    steps = np.zeros(len(sums))
    steps[_WEEK:-_WEEK] = (sums[2 * _WEEK :] - 2 * sums[_WEEK:-_WEEK] + sums[: -2 * _WEEK]) / _WEEK
    spread = max(2 * float(steps @ steps) / len(steps), 1e-10)
    missed = steps - fit.shifts[change, LEVEL]
    ratios: Floats = 5 * np.log((spread + steps * steps) / (spread + missed * missed))
    return ratios


def _shape_ratios(fit: Fit, change: int, start: int, cut: int, stop: int) -> Floats:
    """Of the days projected on the shape features that moved, each weighted by its evidence."""
    z, noise = fit.z[change, FIRST_SHAPE:], fit.noise
    strongest = float(z.max())
    floor = min(max(_SHAPE_MOVED, _LEAST_FRACTION * strongest), 0.9 * strongest)
    moved = FIRST_SHAPE + (z > floor).nonzero()[0]
    evidence = fit.z[change, moved] - floor
    weights = evidence * np.sign(fit.shifts[change, moved]) / np.sqrt(fit.variances[change, moved])
    projected = fit.features.combined(moved, weights, start, stop)
    dependence = 1 + evidence @ (noise.persistent[moved] / noise.daily[moved]) / evidence.sum()

    # A busier interval is also noisier, so the value that is as likely in either regime lies
    # nearer the quieter one's mean.
    sides = projected[: cut - start], projected[cut - start :]
    old, new = (side.sum() / len(side) for side in sides)
    squares = np.array([np.square(side[1:] - side[:-1]).sum() / 2 for side in sides])
    prior = _POOLED_DAYS * squares.sum() / len(projected) + 1e-10
    old_sd, new_sd = np.sqrt((squares + prior) / [len(side) + _POOLED_DAYS for side in sides])
    neutral = (old * new_sd + new * old_sd) / (old_sd + new_sd)
    variance = dependence * (old_sd + new_sd) ** 2 / 4
    ratios: Floats = (neutral - projected[:-1]).cumsum() * (2 * (new - old) / variance)
    return ratios
