"""The search: propose candidates, then drop the weakest until all that remain are significant."""

import math
from dataclasses import dataclass

import numpy as np

from volbreak.stats.arrays import Floats
from volbreak.stats.scan.calibration import normal_scores, search_log_p
from volbreak.stats.scan.candidates import Spacing, candidates, peak
from volbreak.stats.scan.features import Days, Features
from volbreak.stats.scan.noise import NoiseEstimator


class Fit:
    """A set of changes, each tested between its two neighbours.

    ``edges`` holds 0, the days before each change, and N. ``shifts``, their ``variances`` and the
    normal deviates ``z`` have a row for each change and a column for each feature. ``log_p`` is
    that of each change's ``strongest`` feature, and allows for the whole search.
    """

    def __init__(
        self, features: Features, estimator: NoiseEstimator, spacing: Spacing, edges: list[int]
    ) -> None:
        self.features, self.estimator, self.spacing = features, estimator, spacing
        self.edges = edges
        self.shifts = features.shifts(edges)
        self.noise = noise = estimator.about(edges, self.shifts)
        days = np.array(edges)
        before, after = days[1:-1] - days[:-2], days[2:] - days[1:-1]
        self.variances = noise.of_shifts(before, after) * estimator.local_factors(days)
        self.z = normal_scores(self.shifts**2 / self.variances, noise.dof)
        self.strongest = best = (self.z**2 + 2 * features.log_shares).argmax(axis=1)
        grain = 1 + _GR * noise.memory * (noise.persistent / (noise.daily + noise.persistent))[best]
        z = self.z[np.arange(len(best)), best]
        self.log_p: Floats = search_log_p(z, before, after, grain, days[-1], spacing.at_ends)
        self.log_p -= features.log_shares[best]

    def with_edges(self, edges: list[int]) -> "Fit":
        return Fit(self.features, self.estimator, self.spacing, edges)


_GR = 4.0


@dataclass(frozen=True, eq=False)
class Search:
    """What a search found.

    Attributes
    ----------
    log_p
        ln of the history's p-value: the smallest alpha at which any change is found.
    fit
        The changes, or None without any.
    ranking
        The changes by number, strongest first, each with ln of the smallest alpha that keeps it.
    """

    log_p: float
    fit: Fit | None
    ranking: dict[int, float]


def search(days: Days, alpha: float, min_days: int) -> Search:
    """Find the changes in a daily series of at least 10 days, ``min_days`` or more apart.

    Without a change, the chance of finding any is at most about ``alpha``. The order in which
    candidates are dropped does not depend on ``alpha``, which only says where to stop.
    """
    features = Features(days)
    estimator, spacing = NoiseEstimator(features), Spacing(features.n_days, min_days)
    whole = [0, features.n_days]
    cuts = candidates(features, estimator.about(whole, features.shifts(whole)), spacing)
    fit = Fit(features, estimator, spacing, [0, *cuts, features.n_days])
    fit = _relocated(fit, fit.edges, fit.strongest.tolist())

    log_p, found = 0.0, None
    remaining: list[int] = []
    dropped: list[tuple[int, float]] = []
    while True:
        weakest = int(fit.log_p.argmax())
        log_p = min(log_p, float(fit.log_p[weakest]))
        if found is None and log_p < math.log(alpha):
            found, remaining = fit, list(range(len(fit.log_p)))
        if found:
            dropped.append((remaining.pop(weakest), log_p))
        if len(fit.log_p) == 1:
            return Search(log_p, found, dict(reversed(dropped)))
        fit = _without(fit, weakest)


def _without(fit: Fit, change: int) -> Fit:
    edges, strongest = fit.edges.copy(), fit.strongest.tolist()
    del edges[change + 1], strongest[change]
    return _relocated(fit, edges, strongest)


def _relocated(fit: Fit, edges: list[int], strongest: list[int]) -> Fit:
    """Move each change in turn to its strongest feature's best split between its neighbours."""
    edges = edges.copy()
    for place, feature in enumerate(strongest, 1):
        start, stop = edges[place - 1], edges[place + 1]
        sums = fit.features.daily_sums(feature)
        edges[place] = peak(sums, start, stop, *fit.spacing.allowed(start, stop))
    return fit if edges == fit.edges else fit.with_edges(edges)
