"""A set of changes, each tested between its two neighbours."""

import numpy as np

from volbreak.stats.scan.calibration import search_log_p, squared_deviates
from volbreak.stats.scan.features import Features
from volbreak.stats.scan.noise import NoiseEstimator
from volbreak.stats.scan.splits import Spacing


class Fit:
    """The changes at ``edges``, which holds 0, the days before each change, and N.

    Attributes
    ----------
    noise
        Estimated about these changes.
    shifts, variances, z
        A row for each change and a column for each feature: the difference of the two regimes'
        means, its variance, and its size as a normal deviate.
    strongest, log_p
        For each change, the feature with the best evidence, and ln of its p-value. That allows
        for the search over dates, lengths and features.
    """

    def __init__(
        self, features: Features, estimator: NoiseEstimator, spacing: Spacing, edges: list[int]
    ) -> None:
        self.features, self._estimator, self.spacing = features, estimator, spacing
        self.edges = edges
        self.shifts = features.shifts(edges)
        self.noise = estimator.about(edges, self.shifts)
        self.variances = estimator.of_shifts(self.noise, edges)
        squares = squared_deviates(self.shifts * self.shifts / self.variances, self.noise.dof)
        self.z = np.sqrt(squares)
        self.strongest = (squares / 2 + features.log_shares).argmax(axis=1)
        self.log_p = [self._log_p(change) for change in range(len(self.strongest))]

    def with_edges(self, edges: list[int]) -> "Fit":
        return Fit(self.features, self._estimator, self.spacing, edges)

    def _log_p(self, change: int) -> float:
        feature, (start, cut, stop) = self.strongest.item(change), self.edges[change : change + 3]
        daily, persistent = self.noise.daily.item(feature), self.noise.persistent.item(feature)
        log_p = search_log_p(
            self.z.item(change, feature),
            cut - start,
            stop - cut,
            # For an AR(1), this is close to its long-run variance over its variance.
            grain=1 + 4 * self.noise.memory * persistent / (daily + persistent),
            n_days=self.features.n_days,
            shortest=self.spacing.at_ends,
        )
        return log_p - self.features.log_shares.item(feature)
