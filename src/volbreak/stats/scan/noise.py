"""How much the features' means vary where nothing changes.

The Allan variance at a horizon of b days is b/2 times the mean squared difference between the
means of adjacent b-day spans. At one day it is the day-to-day variance, and as b grows it tends to
the long-run variance. A change disturbs only the spans around it, and is subtracted from those.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from volbreak.stats.arrays import Floats, Singles
from volbreak.stats.scan.features import FIRST_SHAPE, LEVEL, Features

# The horizon is six bins, which is six weeks, or a sixth of a shorter history.
_HORIZON_BINS = 6
# The memory of dependence that fades evenly over q days is q / 6. This allows for a month.
_MOST_MEMORY = 20 / 6
# Most shape features hardly persist. Their ratios of long-run to day-to-day variance have a prior
# at this multiple of the mean ratio, with this weight in degrees of freedom. It only ever raises a
# ratio, because a few features, as at the open and the close, persist far more than the rest.
_PRIOR_DOF = 40.0
_PRIOR_MULTIPLE = 1.1
# Days that seem quieter than usual are half believed if the regimes are about this long.
_QUIET_DAYS = 50
# The features are of order 1, in single precision.
_LEAST_VARIANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Noise:
    """Each feature's long-run variance, as ``daily + persistent``, and its degrees of freedom.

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
        self._bin_days, self._n_days = features.bin_days, features.n_days
        self._squared_steps = features.squared_steps()
        self._daily: Floats = self._day_to_day(0, self._n_days)
        self._log_ratios: dict[tuple[int, int], Floats] = {}

        n_bins = max(min(_HORIZON_BINS, self._n_days // (6 * self._bin_days)), 2)
        self._long = _AllanVariance(features.sums, n_bins, self._bin_days)
        self._short = _AllanVariance(features.sums[:, LEVEL : LEVEL + 1], 1, self._bin_days)

    def about(self, edges: list[int], shifts: Floats) -> Noise:
        """The noise once the ``shifts`` at the inner ``edges`` are taken out."""
        horizon, cuts = self._long.horizon, edges[1:-1]
        excess = self._long.about(cuts, shifts) / self._daily - 1
        short = self._short.about(cuts, shifts[:, LEVEL : LEVEL + 1])[0] / self._daily[LEVEL] - 1
        # For an AR(1), the memory is close to half the ratio of the excesses at these horizons.
        memory = float(min(max(excess[LEVEL], 0) / max(2 * short, 1e-3), _MOST_MEMORY, horizon / 6))

        # Overlapping spans of white noise have 1.5 N / b − 2 degrees of freedom. The overlap adds
        # less where a short history brings the horizon down to the length of the dependence.
        n_free = max((1 + horizon / 60) * self._n_days / horizon - 2 - len(cuts), 1.0)
        dof = np.full(len(excess), n_free + _PRIOR_DOF)
        dof[:FIRST_SHAPE] = n_free
        shape = excess[FIRST_SHAPE:]
        prior = _PRIOR_MULTIPLE * (1 + max(shape.sum() / len(shape), 0)) - 1
        shape += np.maximum(prior - shape, 0) * (_PRIOR_DOF / (_PRIOR_DOF + n_free))
        # The Allan variance falls short of the long-run variance by 3 Σ h γ(h) / b.
        persistent = self._daily * np.maximum(excess, 0) / (1 - 3 * memory / horizon)
        return Noise(self._daily, persistent, memory, dof)

    def of_shifts(self, noise: Noise, edges: list[int]) -> Floats:
        """The variance of every feature's shift at each inner edge.

        An interval that becomes busier also varies more, and must not be cut again for that. So
        the noise is scaled by the day-to-day variance in the two regimes.
        """
        logs = np.array([self._log_ratio(regime) for regime in pairwise(edges)])
        pairs = pairwise(stop - start for start, stop in pairwise(edges))
        later, inverse, believed, reached = np.array(
            [_coefficients(before, after, noise.memory) for before, after in pairs]
        ).T[:, :, None]
        log_local = logs[:-1] + later * (logs[1:] - logs[:-1])
        local = np.exp(np.maximum(log_local, believed * log_local))
        persistent = np.maximum(local, 1) * reached * noise.persistent
        variances: Floats = (local * noise.daily + persistent) * inverse
        return variances

    def _log_ratio(self, regime: tuple[int, int]) -> Floats:
        if regime not in self._log_ratios:
            self._log_ratios[regime] = np.log(self._day_to_day(*regime) / self._daily)
        return self._log_ratios[regime]

    def _day_to_day(self, start: int, stop: int) -> Floats:
        """From the whole bins within the days ``start:stop``, or else from the nearest one."""
        first = min(-(-start // self._bin_days), len(self._squared_steps) - 1)
        bins = self._squared_steps[first : max((stop - 1) // self._bin_days, first + 1)]
        halved_mean = np.full(len(bins), 0.5 / (len(bins) * self._bin_days), np.float32)
        variances: Floats = np.maximum(halved_mean @ bins, _LEAST_VARIANCE, dtype=np.float64)
        return variances


def _coefficients(before: int, after: int, memory: float) -> tuple[float, float, float, float]:
    """For regimes of these lengths: the later one's share of a shift's variance; that variance for
    unit noise; how far a low local variance is believed; and how much persistent variance counts.
    """
    inverse = 1 / before + 1 / after
    reached = max(1 - 2 * memory * (inverse - 1 / (before + after)), 0.5)
    return before / (before + after), inverse, 1 / (1 + _QUIET_DAYS * inverse), reached


class _AllanVariance:
    """At a horizon of ``n_bins`` bins, of the series with these prefix sums."""

    def __init__(self, sums: Singles, n_bins: int, bin_days: int) -> None:
        self.horizon = n_bins * bin_days
        later = sums[n_bins:] - sums[:-n_bins]
        self._differences = later[n_bins:] - later[:-n_bins]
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

    def _overlap(self, cut: int) -> Singles:
        """What a unit step after ``cut`` days adds to each difference."""
        if cut not in self._overlaps:
            self._overlaps[cut] = np.maximum(self.horizon - np.abs(self._centres - cut), 0)
        return self._overlaps[cut]
