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
from volbreak.stats.scan.features import LEVEL, Features, sums_of_bins

# The horizon is six bins, which is six weeks, or a sixth of a shorter history.
_HORIZON_BINS = 6
# The memory of dependence that fades evenly over q days is q / 6. This allows for a month.
_MOST_MEMORY = 20 / 6
# The broad features' ratios of long-run to day-to-day variance have a prior at their mean ratio,
# with this weight in degrees of freedom. It only ever raises a ratio, because a few features, as at
# the open and the close, persist far more than the rest.
_PRIOR_DOF = 40.0
# Narrow windows hardly persist, so the prior of their ratio has this weight. But a ratio counts in
# full, less this many of its standard errors, if that is more.
_NARROW_DOF = 150.0
_CHANCE = 1.0
# A local variance below the usual one is shrunk halfway to it if the regimes are about this long.
_QUIET_DAYS = 50
# The features are of order 1, in single precision.
LEAST_VARIANCE = 1e-10

# Siegmund's correction for a maximum over steps of size x, and not over continuous time, is near
# exp(−0.583 x) up to x = 2.
_OVERSHOOT = 0.583


@dataclass(frozen=True, eq=False)
class Noise:
    """Each feature's long-run variance, as ``daily + persistent``, and its degrees of freedom.

    ``persistent`` and ``dof`` have a row for each change, or a single one if there is none.
    ``memory`` is Σ h γ(h) for the autocovariances γ, over the persistent variance, in days. The
    greater it is, the less means over short spans vary than the long-run variance implies.
    """

    daily: Floats
    persistent: Floats
    memory: float
    dof: Floats


class NoiseEstimator:
    """Estimates the noise about any set of changes, from differences that are taken once."""

    def __init__(self, features: Features) -> None:
        self._features, self._bin_days = features, features.bin_days
        steps = features.values[1:] - features.values[:-1]
        squares = sums_of_bins(np.square(steps, out=steps), self._bin_days)
        self._step_sums = prefix_sums(squares.astype(np.float64))
        self._daily: Floats = self._day_to_day([0, features.n_days])[0]

        self._long = AllanVariance(features.bin_sums, self._bin_days)
        if features.is_level:
            self._short = AllanVariance(features.bin_sums[:, LEVEL:], self._bin_days, n_bins=1)

    def about(self, edges: list[int], shifts: Floats) -> Noise:
        """The noise once the ``shifts`` at the inner ``edges`` are taken out."""
        features, horizon, cuts = self._features, self._long.horizon, edges[1:-1]
        memory = min(_MOST_MEMORY, horizon / 6)
        if features.usual_ratio is not None:
            excess, dof = self._of_a_narrow_window(edges, shifts, features.usual_ratio)
        else:
            excess = self._long.about(cuts, shifts) / self._daily - 1
            n_free = max(self._long.dof(features.n_days) - len(cuts), 1.0)
            if features.is_level:
                short = self._short.about(cuts, shifts[:, LEVEL:])[0] / self._daily[LEVEL] - 1
                # For an AR(1), the memory is close to half the ratio of these two excesses.
                memory = float(min(max(excess[LEVEL], 0) / max(2 * short, 1e-3), memory))
            else:
                prior = max(excess.sum() / len(excess), 0)
                excess += np.maximum(prior - excess, 0) * (_PRIOR_DOF / (_PRIOR_DOF + n_free))
                n_free += _PRIOR_DOF
            n_rows = max(len(cuts), 1)
            excess, dof = excess[None].repeat(n_rows, axis=0), np.full((n_rows, 1), n_free)
        # The Allan variance falls short of the long-run variance by 3 Σ h γ(h) / b.
        persistent = self._daily * np.maximum(excess, 0) / (1 - 3 * memory / horizon)
        return Noise(self._daily, persistent, memory, dof)

    def _of_a_narrow_window(
        self, edges: list[int], shifts: Floats, usual_ratio: float
    ) -> tuple[Floats, Floats]:
        """For each change, the excess of the Allan variance and its degrees of freedom.

        Most of it is known from the other windows. The rest is read from the two regimes that are
        compared, so that a crisis in another year hides no change.
        """
        squares = self._long.residual_squares(edges[1:-1], shifts)
        excesses, dofs = [], []
        for start, stop in zip(edges, edges[2:] or edges[1:], strict=False):
            n_free = max(self._long.dof(stop - start) - 1, 1.0)
            own = self._long.within(squares, start, stop) / self._day_to_day([start, stop]).item()
            beyond, chance = own - usual_ratio, _CHANCE * usual_ratio * (2 / n_free) ** 0.5
            shrunk = max(beyond * n_free / (n_free + _NARROW_DOF), beyond - chance)
            excesses.append([usual_ratio - 1 + shrunk])
            # The day-to-day variance is an estimate too.
            dofs.append([1 / (1 / (n_free + _NARROW_DOF) + 1.5 / (stop - start))])
        return np.array(excesses), np.array(dofs)

    def of_shifts(self, noise: Noise, edges: list[int]) -> Floats:
        """The variance of every feature's shift at each inner edge.

        An interval that becomes busier also varies more, and must not be cut again for that. So
        the noise is scaled by the day-to-day variance in the two regimes.
        """
        logs = np.log(self._day_to_day(edges) / self._daily)
        pairs = pairwise(stop - start for start, stop in pairwise(edges))
        weight_after, inverse, shrinkage, attained = np.array(
            [_coefficients(before, after, noise.memory) for before, after in pairs]
        ).T[:, :, None]
        log_local = logs[:-1] + weight_after * (logs[1:] - logs[:-1])
        local = np.exp(np.maximum(log_local, shrinkage * log_local))
        persistent = np.maximum(local, 1) * attained * noise.persistent
        variances: Floats = (local * noise.daily + persistent) * inverse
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


def _coefficients(before: int, after: int, memory: float) -> tuple[float, float, float, float]:
    """For regimes of these lengths: the later one's share of a shift's variance; that variance for
    unit noise; the weight of a low local variance; and how much persistent variance counts.
    """
    inverse = 1 / before + 1 / after
    attained = max(1 - 2 * memory * (inverse - 1 / (before + after)), 0.5)
    return before / (before + after), inverse, 1 / (1 + _QUIET_DAYS * inverse), attained


class AllanVariance:
    """At a horizon of ``n_bins`` bins, of the series with these prefix sums."""

    def __init__(self, sums: Singles, bin_days: int, n_bins: int | None = None) -> None:
        n_bins = n_bins or max(min(_HORIZON_BINS, (len(sums) - 1) // 6), 2)
        self.horizon, self._bin_days = n_bins * bin_days, bin_days
        window_sums = sums[n_bins:] - sums[:-n_bins]
        self._differences = window_sums[n_bins:] - window_sums[:-n_bins]
        self._squares = np.einsum("ij,ij->j", self._differences, self._differences)
        self._centres = self.horizon + bin_days * np.arange(len(self._differences), dtype="f4")
        self._overlaps: dict[int, Singles] = {}

    def about(self, cuts: list[int], shifts: Floats) -> Floats:
        squares = self._squares
        if cuts:
            # Σ (differences − overlapsᵀ shifts)², expanded so that no array of that size is made.
            overlaps = np.array([self._overlap(cut) for cut in cuts])
            slopes = 2 * (overlaps @ self._differences) - (overlaps @ overlaps.T) @ shifts
            squares = squares - (shifts * slopes).sum(axis=0)
        variances: Floats = squares / (2 * self.horizon * len(self._centres))
        return variances

    def dof(self, n_days: int) -> float:
        # Overlapping spans of white noise have 1.5 N / b − 2 degrees of freedom. The overlap adds
        # less where a short history brings the horizon down to the length of the dependence.
        return (1 + self.horizon / 60) * n_days / self.horizon - 2

    def residual_squares(self, cuts: list[int], shifts: Floats) -> Floats:
        """The squared differences of a single feature, with its shifts taken out."""
        residuals = self._differences[:, 0].astype(np.float64)
        for cut, shift in zip(cuts, shifts[:, 0].tolist(), strict=True):
            residuals -= shift * self._overlap(cut)
        return residuals * residuals

    def within(self, squares: Floats, start: int, stop: int) -> float:
        """The variance from those ``squares`` that lie within these days, or else from all."""
        first, last = -(-start // self._bin_days), (stop - 2 * self.horizon) // self._bin_days
        inside = squares[first : last + 1] if first <= last else squares
        return float(inside.sum()) / (2 * self.horizon * len(inside))

    def _overlap(self, cut: int) -> Singles:
        """What a unit step after ``cut`` days adds to each difference."""
        if cut not in self._overlaps:
            self._overlaps[cut] = np.maximum(self.horizon - np.abs(self._centres - cut), 0)
        return self._overlaps[cut]


def squared_deviates(squared_t: Floats, dof: Floats) -> Floats:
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
    maxima = _maxima(z, length, grain)
    steps = n_days / (before + after)
    both_ends_pass = math.erfc(high * math.sqrt(length / (n_days + length) / 2))
    episodes = maxima * both_ends_pass * n_days / (4 * length)
    n_tests = 1 + math.log(max(n_days / shortest - 1, 1)) * maxima * (steps + episodes)
    return math.log(2 * n_tests) + float(log_ndtr(-z))


def end_log_p(z: float, before: int, after: int, *, grain: float, log_range: float) -> float:
    """ln of the p-value of a fall that ends a known rise, whose length has this range in its log.

    The direction is given, and only this one date is searched. The rest is as in `search_log_p`.
    """
    maxima = _maxima(z, before * after / (before + after), grain)
    return math.log(1 + log_range * maxima) + float(log_ndtr(-z))


def _maxima(z: float, length: float, grain: float) -> float:
    """Per unit of log length: the local maxima of z as one date moves, in units of its tail."""
    high = max(z, 2)
    return high**2 * math.exp(-_OVERSHOOT * min(high * math.sqrt(grain / length), 2))
