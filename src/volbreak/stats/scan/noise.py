"""How much the features' means vary where nothing changes.

The Allan variance at a horizon of b days is b/2 times the mean squared difference between the
means of adjacent b-day spans. At one day it is the day-to-day variance, and as b grows it tends to
the long-run variance. A change disturbs only the spans around it.
"""

from dataclasses import dataclass

import numpy as np

from volbreak.stats.arrays import Floats, Integers
from volbreak.stats.scan.features import FIRST_SHAPE, LEVEL, Features

# The horizon is six bins, which is six weeks, or a sixth of a shorter history.
_HORIZON_BINS = 6
# The shape features' ratios of long-run to day-to-day variance are shrunk to a multiple of their
# mean, with this weight in degrees of freedom. The multiple allows for the open and the close,
# which are more persistent than the rest of the day.
_PRIOR_DOF = 12.0
_PRIOR_MULTIPLE = 1.3
# The features are of order 1, in single precision.
_LEAST_VARIANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Noise:
    """Each feature's long-run variance, as ``daily + persistent``, and its degrees of freedom.

    ``memory`` is Σ h γ(h) over the persistent part, in days. Because of it, means over short spans
    vary less than the long-run variance implies.
    """

    daily: Floats
    persistent: Floats
    memory: float
    dof: Floats

    def of_shifts(self, before: Integers, after: Integers) -> Floats:
        """The variance of the difference of the means of adjacent spans: a row for each pair."""
        inverse = 1 / before + 1 / after
        reached = np.maximum(1 - 2 * self.memory * (inverse - 1 / (before + after)), 0.5)
        variances: Floats = (self.daily + reached[:, None] * self.persistent) * inverse[:, None]
        return variances


class NoiseEstimator:
    """Estimates the noise about any set of changes, from differences that are taken once."""

    def __init__(self, features: Features) -> None:
        self._features = features
        values, sums, n_days = features.values, features.sums, features.n_days
        steps = values[1:] - values[:-1]
        self._step_sums = features.binned_prefix_sums(np.square(steps, out=steps))
        self._daily = self._day_to_day(np.array([0, n_days]))[0]

        n_bins = max(min(_HORIZON_BINS, n_days // (6 * features.bin_days)), 2)
        self._horizon = n_bins * features.bin_days
        self._differences = sums[2 * n_bins :] - 2 * sums[n_bins:-n_bins] + sums[: -2 * n_bins]
        self._centres = self._horizon + features.bin_days * np.arange(len(self._differences))

    def about(self, edges: list[int], shifts: Floats) -> Noise:
        """The noise once the ``shifts`` at the inner ``edges`` are taken out."""
        horizon, daily = self._horizon, self._daily
        overlaps = np.maximum(horizon - np.abs(self._centres[:, None] - np.array(edges[1:-1])), 0)
        residuals = overlaps.astype(np.float32) @ shifts.astype(np.float32)
        residuals -= self._differences
        ratios = np.einsum("ij,ij->j", residuals, residuals) / (
            2 * horizon * len(residuals) * daily
        )
        memory = self._memory(edges, shifts[:, LEVEL], ratios[LEVEL])

        # Overlapping spans of white noise give 1.5 N / b − 2 (Howe, Allan and Barnes, 1981).
        n_free = max(_DOF * self._features.n_days / horizon - 2 - _CUT * len(shifts), 1.0)
        dof = np.full(len(daily), n_free)
        shape = ratios[FIRST_SHAPE:]
        prior = _PRIOR_MULTIPLE * max(shape.sum() / len(shape), 1)
        shape += (prior - shape) * (_PRIOR_DOF / (_PRIOR_DOF + n_free))
        dof[FIRST_SHAPE:] += _PRIOR_DOF
        # The Allan variance falls short of the long-run variance by 3 Σ h γ(h) / b.
        persistent = daily * np.maximum(ratios - 1, 0) / (1 - 3 * memory / horizon)
        return Noise(daily, persistent, memory, dof)

    def local_factors(self, edges: Integers) -> Floats:
        """How much noisier than usual the days around each inner edge are; at least 1.

        An interval that becomes more active also varies more, and must not be cut again for that.
        """
        inverse = 1 / (edges[1:] - edges[:-1])[:, None]
        if _GEO:
            logs = np.log(self._day_to_day(edges) / self._daily) * inverse
            total = inverse[1:] + inverse[:-1]
            f = (logs[1:] + logs[:-1]) / total
            return np.exp(np.maximum(f, f / (1 + _GEO * total)))
        of_means = self._day_to_day(edges) * inverse
        usual = self._daily * (inverse[1:] + inverse[:-1])
        factors: Floats = np.maximum((of_means[1:] + of_means[:-1]) / usual, 1)
        return factors

    def _day_to_day(self, edges: Integers) -> Floats:
        """Between each two edges, from the whole bins that they enclose or else the nearest one."""
        bin_days, n_bins = self._features.bin_days, len(self._step_sums) - 1
        first = np.minimum(-(-edges[:-1] // bin_days), n_bins - 1)
        last = np.maximum((edges[1:] - 1) // bin_days, first + 1)
        n_steps = bin_days * (last - first)[:, None]
        variances = (self._step_sums[last] - self._step_sums[first]) / (2 * n_steps)
        floored: Floats = np.maximum(variances, _LEAST_VARIANCE)
        return floored

    def _memory(self, edges: list[int], shifts: Floats, long_ratio: float) -> float:
        """From how the level's Allan variance grows between one bin and the horizon.

        For an AR(1), the memory is close to half the ratio of the two excesses over the day-to-day
        variance. Its bound is that of dependence which lasts two thirds of the horizon.
        """
        days, sums = self._features.bin_days, self._features.sums[:, LEVEL]
        centres = days * np.arange(1, len(sums) - 1)
        overlaps = np.maximum(days - np.abs(centres[:, None] - np.array(edges[1:-1])), 0)
        residuals = sums[2:] - 2 * sums[1:-1] + sums[:-2] - overlaps @ shifts
        short_ratio = residuals @ residuals / (2 * days * len(residuals) * self._daily[LEVEL])
        growth = max(long_ratio - 1, 0) / max(short_ratio - 1, 1e-3)
        return float(min(growth / 2, 10 / 3, self._horizon / 6))


_DOF = 1.5
_CUT = 1.0
_GEO = 50
