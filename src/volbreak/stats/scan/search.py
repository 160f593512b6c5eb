"""The search: propose candidates, then drop the weakest until all that remain are significant."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from volbreak.stats.scan.candidates import candidates
from volbreak.stats.scan.features import LEVEL, Days, Features
from volbreak.stats.scan.fit import Fit
from volbreak.stats.scan.noise import NoiseEstimator
from volbreak.stats.scan.splits import Spacing, best_split

# Once every change has a p-value below this, the order of dropping them no longer matters, and each
# keeps its own.
_CERTAIN = 1e-4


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
    proposed = candidates(features, estimator.about(whole, features.shifts(whole)), spacing)
    edges, strongest = [0, *proposed, features.n_days], list(proposed.values())
    edges = _relocated(features, spacing, edges, strongest, range(len(proposed)))
    fit = _settled(Fit(features, estimator, spacing, edges), strongest)

    log_p, found = 0.0, None
    remaining: list[int] = []
    dropped: list[tuple[int, float]] = []
    while True:
        weakest = _weakest(fit.log_p)
        log_p = min(log_p, max(fit.log_p))
        if found is None and log_p < math.log(alpha):
            found, remaining = fit, list(range(len(fit.log_p)))
        if max(fit.log_p) < math.log(min(alpha, _CERTAIN)):
            own = sorted(zip(remaining, fit.log_p, strict=True), key=lambda pair: pair[1])
            ranking = {change: min(value, log_p) for change, value in own} | dict(dropped[::-1])
            return Search(min(ranking.values()), found, ranking)
        if found:
            dropped += [(remaining.pop(change), log_p) for change in reversed(weakest)]
        if len(fit.log_p) == 1:
            return Search(log_p, found, dict(reversed(dropped)))
        fit = _without(fit, weakest)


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
        sums = features.daily_sums(max(strongest[change], LEVEL))
        edges[change + 1] = best_split(sums, start, stop, *spacing.allowed(start, stop))
    return edges
