"""How much the features' means vary where nothing changes, and the p-value of a shift.

The Allan variance at a horizon of b days is b/2 times the mean squared difference between the
means of adjacent b-day spans. At one day it is the day-to-day variance, and as b grows it tends to
the long-run variance. A change disturbs only the spans around it, and is subtracted from those.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import log_ndtr

from volbreak.stats.arrays import Floats, Singles, prefix_sums
from volbreak.stats.scan.features import Features, sums_of_bins

# The horizon is six bins, which is six weeks, or a sixth of a shorter history.
_HORIZON_BINS = 6
# The memory of dependence that fades evenly over q days is q / 6. This allows for a month.
_MOST_MEMORY = 20 / 6
# The shape's features hardly persist. So each one's ratio of long-run to day-to-day variance is
# shrunk to the others', which has this weight in degrees of freedom. A few persist far more, as at
# the open and the close, so it is shrunk downwards by at most this many standard errors.
_PRIOR_DOF = 150.0
_MOST_ERRORS = 1.0
# The features are of order 1, in single precision.
LEAST_VARIANCE = 1e-10
# Siegmund's correction for a maximum over steps of size x, and not over continuous time, is near
# exp(−0.583 x) up to x = 2.
_OVERSHOOT = 0.583


@dataclass(frozen=True, eq=False)
class Noise:
    """Each feature's long-run variance, as ``daily + persistent``, and its degrees of freedom.

    ``memory`` is Σ h γ(h) for the autocovariances γ, over the persistent variance, in days. The
    greater it is, the less means over short spans vary than the long-run variance implies.
    """

    daily: Floats
    persistent: Floats
    memory: float
    dof: float


class NoiseEstimator:
    """Estimates the noise about any set of changes, from differences that are taken once."""

    def __init__(self, features: Features) -> None:
        self._features, self._bin_days = features, features.bin_days
        steps = features.values[1:] - features.values[:-1]
        squares = sums_of_bins(np.square(steps, out=steps), self._bin_days)
        self._step_sums = prefix_sums(squares.astype(np.float64))
        self._daily: Floats = self._day_to_day([0, features.n_days])[0]

        self._long = AllanVariance(features.bin_sums, self._bin_days)

    def about(self, edges: list[int], shifts: Floats) -> Noise:
        """The noise once the ``shifts`` at the inner ``edges`` are taken out."""
        features, horizon, cuts = self._features, self._long.horizon, edges[1:-1]
        ratios = self._long.about(cuts, shifts) / self._daily
        memory, dof = min(_MOST_MEMORY, horizon / 6), max(self._long.dof - len(cuts), 1.0)
        if not features.is_level:
            usual = features.usual_ratio or max(ratios.mean(), 1)
            shrunk = usual + (ratios - usual) * (dof / (dof + _PRIOR_DOF))
            ratios = np.maximum(shrunk, ratios - _MOST_ERRORS * usual * (2 / dof) ** 0.5)
            # The day-to-day variance is an estimate too.
            dof = 1 / (1 / (dof + _PRIOR_DOF) + 1.5 / features.n_days)
        # The Allan variance falls short of the long-run variance by 3 Σ h γ(h) / b.
        persistent = self._daily * np.maximum(ratios - 1, 0) / (1 - 3 * memory / horizon)
        return Noise(self._daily, persistent, memory, dof)

    def of_shifts(self, noise: Noise, edges: list[int]) -> Floats:
        """The variance of every feature's shift at each inner edge.

        An interval that becomes busier also varies more, and must not be cut again for that. So
        the noise is scaled by the day-to-day variance in the two regimes.
        """
        logs = np.log(self._day_to_day(edges) / self._daily)
        inverse = 1 / np.diff(edges)[:, None]
        both = inverse[:-1] + inverse[1:]
        local = np.exp((logs[:-1] * inverse[:-1] + logs[1:] * inverse[1:]) / both)
        variances: Floats = np.maximum(local, 1) * (noise.daily + noise.persistent) * both
        return variances

    def _day_to_day(self, edges: list[int]) -> Floats:
        """For each regime: from the whole bins within it, or else from the nearest one."""
        n_bins, bins = len(self._step_sums) - 1, []
        for start, stop in pairwise(edges):
            first = min(-(-start // self._bin_days), n_bins - 1)
            bins.append((first, max((stop - 1) // self._bin_days, first + 1)))
        firsts, ends = np.array(bins).T
        sums = self._step_sums[ends] - self._step_sums[firsts]
        n_steps = (ends - firsts)[:, None] * self._bin_days
        variances: Floats = np.maximum(sums / (2 * n_steps), LEAST_VARIANCE)
        return variances


class AllanVariance:
    """Of the series with these prefix sums over bins of days."""

    def __init__(self, sums: Singles, bin_days: int) -> None:
        n_bins = max(min(_HORIZON_BINS, (len(sums) - 1) // 6), 2)
        self.horizon = n_bins * bin_days
        window_sums = sums[n_bins:] - sums[:-n_bins]
        self._differences = window_sums[n_bins:] - window_sums[:-n_bins]
        self._squares = np.einsum("ij,ij->j", self._differences, self._differences)
        self._centres = self.horizon + bin_days * np.arange(len(self._differences), dtype="f4")
        # Overlapping spans of white noise have 1.5 N / b − 2 degrees of freedom. The overlap adds
        # less where a short history brings the horizon down to the length of the dependence.
        self.dof = (1 + self.horizon / 60) * (len(sums) - 1) / n_bins - 2

    def about(self, cuts: list[int], shifts: Floats) -> Floats:
        squares = self._squares
        if cuts:
            # What a unit step at each cut adds to each difference.
            distances = np.abs(self._centres - np.array(cuts, np.float32)[:, None])
            overlaps = np.maximum(self.horizon - distances, 0)
            # Σ (differences − overlapsᵀ shifts)², expanded so that no array of that size is made.
            slopes = 2 * (overlaps @ self._differences) - (overlaps @ overlaps.T) @ shifts
            squares = squares - (shifts * slopes).sum(axis=0)
        variances: Floats = squares / (2 * self.horizon * len(self._centres))
        return variances


def squared_deviates(squared_t: Floats, dof: float) -> Floats:
    """z² for the normal deviate z with the tail of Student's t, by Wallace's approximation."""
    squares: Floats = np.log1p(squared_t / dof) * (dof * (1 - 2 / (8 * dof + 3)) ** 2)
    return squares


def search_log_p(
    z: float, before: int, after: int, *, grain: float, n_days: int, shortest: int
) -> float:
    """ln of the p-value of one feature's shift. Above 0 it still ranks the shifts.

    A history without a change yields a false one in two ways: a single step, or an episode whose
    start and end both pass. The expected numbers of both above a threshold z follow from Siegmund's
    approximations for the maxima of CUSUM statistics. Alpha is spread evenly over the logarithm of
    the regimes' length, so a short episode, of which a history holds many, needs a larger z than a
    lasting change.

    Parameters
    ----------
    z
        The size of the shift, as a normal deviate.
    before, after
        The lengths of the regimes on either side of it.
    grain
        The days over which the feature's running sum is smooth: 1 for independent days.
    n_days, shortest
        The length of the history, and of the shortest regime that is allowed.
    """
    length = before * after / (before + after)
    # The approximations are for high thresholds.
    high = max(z, 2)
    # Per unit of log length: the local maxima of z as one date moves, in units of its tail.
    maxima = high**2 * math.exp(-_OVERSHOOT * min(high * math.sqrt(grain / length), 2))
    steps = n_days / (before + after)
    both_ends_pass = math.erfc(high * math.sqrt(length / (n_days + length) / 2))
    episodes = maxima * both_ends_pass * n_days / (4 * length)
    n_tests = 1 + math.log(max(n_days / shortest - 1, 1)) * maxima * (steps + episodes)
    return math.log(2 * n_tests) + float(log_ndtr(-z))
