"""The search: propose candidates, then drop the weakest until all that remain are significant."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from volbreak.stats.scan.calibration import end_log_p, search_log_p, squared_deviates
from volbreak.stats.scan.candidates import Spacing, best_split, candidates
from volbreak.stats.scan.features import LEVEL, RANKED_LEVEL, Features
from volbreak.stats.scan.noise import NoiseEstimator

# Once every change has a p-value below this, the order of dropping them no longer matters, and each
# keeps its own.
_CERTAIN = 1e-4
# A narrow window that has changed once is no longer one among hundreds. Its other changes are
# tested at this share of alpha.
_CHANGED_WINDOW_SHARE = 0.02
# A fall ends a crisis if it comes within this many days of a rise, and undoes this share of it.
_LONGEST_CRISIS = 125
_LEAST_UNDONE = 0.5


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
    log_p_given
        The same where the history is known to have a change. It is lower for a further change of a
        narrow window, and for the end of a crisis.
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
        self.log_p_given = self._given_another() if len(self.log_p) > 1 else self.log_p

    def with_edges(self, edges: list[int]) -> "Fit":
        return Fit(self.features, self._estimator, self.spacing, edges)

    def _given_another(self) -> list[float]:
        if self.features.usual_ratio is not None:
            relief = max(math.log(_CHANGED_WINDOW_SHARE) - self.features.log_shares.item(), 0)
            return [log_p - relief for log_p in self.log_p]
        given = self.log_p.copy()
        if self.features.is_level:
            for change, (rise, fall) in enumerate(pairwise(self.shifts[:, LEVEL].tolist()), 1):
                start, cut, stop = self.edges[change : change + 3]
                if cut - start <= _LONGEST_CRISIS and -fall > _LEAST_UNDONE * rise > 0:
                    log_p = end_log_p(
                        self.z.item(change, RANKED_LEVEL),
                        cut - start,
                        stop - cut,
                        grain=self._grain(change, RANKED_LEVEL),
                        log_range=math.log(max(_LONGEST_CRISIS / self.spacing.between, 1)),
                    )
                    given[change] = min(given[change], log_p)
        return given

    def _grain(self, change: int, feature: int) -> float:
        """For an AR(1), this is close to its long-run variance over its variance."""
        daily = self.noise.daily.item(feature)
        persistent = self.noise.persistent.item(change, feature)
        return 1 + 4 * self.noise.memory * persistent / (daily + persistent)

    def _log_p(self, change: int) -> float:
        feature, (start, cut, stop) = self.strongest.item(change), self.edges[change : change + 3]
        log_p = search_log_p(
            self.z.item(change, feature),
            cut - start,
            stop - cut,
            grain=self._grain(change, feature),
            n_days=self.features.n_days,
            shortest=self.spacing.at_ends,
        )
        return log_p - self.features.log_shares.item(feature)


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


def search(features: Features, alpha: float, min_days: int) -> Search:
    """Find the changes in the features of at least 10 days, ``min_days`` or more apart.

    Without a change, the chance of finding any is at most about ``alpha``. The order in which
    candidates are dropped does not depend on ``alpha``, which only says where to stop.
    """
    estimator, spacing = NoiseEstimator(features), Spacing(features.n_days, min_days)
    whole = [0, features.n_days]
    proposed = candidates(features, estimator.about(whole, features.shifts(whole)), spacing)
    edges, strongest = [0, *proposed, features.n_days], list(proposed.values())
    edges = _relocated(features, spacing, edges, strongest, range(len(proposed)))
    fit = _settled(Fit(features, estimator, spacing, edges), strongest)

    # ln of the smallest alpha that keeps any change; and of that which keeps those of this fit,
    # once there is any.
    log_p = log_p_given = 0.0
    found, remaining = None, []
    dropped: list[tuple[int, float]] = []
    while True:
        weakest = _weakest(fit.log_p_given)
        log_p, log_p_given = min(log_p, max(fit.log_p)), min(log_p_given, max(fit.log_p_given))
        if found is None and log_p_given < math.log(alpha):
            found, remaining = fit, list(range(len(fit.log_p)))
        if max(fit.log_p) < math.log(min(alpha, _CERTAIN)):
            own = sorted(zip(remaining, fit.log_p, strict=True), key=lambda pair: pair[1])
            ranking = {change: min(value, log_p) for change, value in own}
            break
        if found:
            dropped += [(remaining.pop(change), log_p_given) for change in reversed(weakest)]
        if len(fit.log_p) == 1:
            ranking = {}
            break
        fit = _without(fit, weakest)
    if found is None or log_p >= math.log(alpha):
        return Search(log_p, None, {})
    ranking |= {change: max(value, log_p) for change, value in reversed(dropped)}
    return Search(min(ranking.values()), found, ranking)


def _weakest(log_p: list[float]) -> list[int]:
    """The changes to drop next. Those that no alpha would keep go together, to save time, unless
    a neighbour is weaker: without that one they may pass.
    """
    padded = [-math.inf, *log_p, -math.inf]
    hopeless = [
        change
        for change, value in enumerate(log_p)
        if value > 0 and padded[change] < value >= padded[change + 2]
    ]
    return hopeless or [log_p.index(max(log_p))]


def _without(fit: Fit, dropped: list[int]) -> Fit:
    kept = [change for change in range(len(fit.log_p)) if change not in dropped]
    edges = [0, *(fit.edges[change + 1] for change in kept), fit.edges[-1]]
    strongest = [fit.strongest.item(change) for change in kept]
    neighbours = [i for i, change in enumerate(kept) if {change - 1, change + 1} & set(dropped)]
    edges = _relocated(fit.features, fit.spacing, edges, strongest, neighbours)
    return _settled(fit.with_edges(edges), strongest)


def _settled(fit: Fit, located_by: list[int]) -> Fit:
    """Fit again if a change is now strongest in another feature, which puts it elsewhere."""
    strongest = fit.strongest.tolist()
    stale = [change for change, feature in enumerate(strongest) if feature != located_by[change]]
    edges = _relocated(fit.features, fit.spacing, fit.edges, strongest, stale)
    moved = max(abs(new - old) for new, old in zip(edges, fit.edges, strict=True))
    return fit.with_edges(edges) if moved > fit.features.bin_days else fit


def _relocated(
    features: Features,
    spacing: Spacing,
    edges: list[int],
    strongest: list[int],
    changes: Iterable[int],
) -> list[int]:
    """Move these changes in turn to their strongest features' best splits between neighbours."""
    edges = edges.copy()
    for change in changes:
        start, stop = edges[change], edges[change + 2]
        # The ranked level gives way to the plain one, because ranks hide how sharp a step is.
        sums = features.sums[:, LEVEL if features.is_level else strongest[change]]
        edges[change + 1] = best_split(sums, start, stop, *spacing.allowed(start, stop))
    return edges
