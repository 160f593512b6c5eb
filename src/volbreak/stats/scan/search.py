"""The search of some daily features: propose candidates, drop the weakest until all that remain are
significant, and date those.
"""

import bisect
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from volbreak.stats.arrays import Floats, Integers, Singles
from volbreak.stats.scan.features import LEVEL, RANKED_LEVEL, Features
from volbreak.stats.scan.noise import (
    Noise,
    NoiseEstimator,
    end_log_p,
    search_log_p,
    squared_deviates,
)

_GROWTH = 1.5
_POSITIONS_PER_SIDE = 3
# A candidate's z² is at least this, plus twice the log of how far its feature's share of alpha is
# below `_LARGE_SHARE`. That is far less than a test asks, because the changes themselves inflate
# the first estimate of the noise.
_LEAST_SQUARE = 8.4
_LARGE_SHARE = 0.11
# Large changes of the level close together would hide each other in that estimate. So it is held
# to this multiple of the week-to-week variance.
_MOST_LEVEL_RATIO = 3.5

# Once every change has a p-value below this, the order of dropping them no longer matters, and each
# keeps its own.
_CERTAIN = 1e-4
# A narrow window that has changed once is no longer one among hundreds. Its other changes are
# tested at this share of alpha.
_CHANGED_WINDOW_SHARE = 0.02
# A fall ends a crisis if it comes within this many days of a rise, and undoes this share of it.
_LONGEST_CRISIS = 125
_LEAST_UNDONE = 0.5

# The date is the likeliest of the days that have nearly the most likelihood within a month.
_MONTH = 20
_NEARLY = 0.98
_NEGLIGIBLE = 20.0
_WEEK = 5
# A step between two weeks is partly counted in the means already, so it gets only this weight.
_STEP_WEIGHT = 0.6
# A side's day-to-day variance is shrunk to that of both sides, with this weight in days.
_POOLED_DAYS = 10


class Spacing:
    """A change lies at least ``between`` days from another, and ``at_ends`` from either end."""

    def __init__(self, n_days: int, min_days: int) -> None:
        self.n_days = n_days
        self.between = min_days
        self.at_ends = max(min_days // 3, 5)

    def allowed(self, start: int, stop: int) -> tuple[int, int]:
        """The first and last place for a change between two edges."""
        return (
            start + (self.between if start else self.at_ends),
            stop - (self.between if stop < self.n_days else self.at_ends),
        )

    def spans(self, bin_days: int) -> Integers:
        """The start, middle and stop of each span that is tried, in bins."""
        return _spans(self.n_days // bin_days, max(self.between // (2 * bin_days), 1))


def _explained_squares(sums: Floats, start: int, stop: int) -> Floats:
    """The sum of squares that a split explains, after ``start + 1``, …, ``stop - 1`` days."""
    n_days, first = stop - start, sums.item(start)
    before = np.arange(1.0, n_days)
    cusum = sums[start + 1 : stop] - before * ((sums.item(stop) - first) / n_days)
    cusum -= first
    explained: Floats = cusum * cusum * n_days / (before * before[::-1])
    return explained


def _best_split(sums: Floats, start: int, stop: int, first: int, last: int) -> int:
    """The least-squares split of the days ``start:stop``, among ``first`` to ``last``."""
    explained = _explained_squares(sums, start, stop)
    return first + int(explained[first - start - 1 : last - start].argmax())


def candidates(features: Features, noise: Noise, spacing: Spacing) -> dict[int, int]:
    """The days before each candidate, and the feature that proposed it. There is at least one.

    The strongest span is cut where its strongest feature splits best. Spans that hold that cut
    are dropped, and so on, as in seeded binary segmentation (Kovács et al., 2023).
    """
    spans = spacing.spans(features.bin_days)
    sums = features.bin_sums * (_first_variances(features, noise) ** -0.5).astype(np.float32)
    squares = squared_shifts(sums, spans, features.bin_days)
    squares += 2 * np.minimum(features.log_shares - np.log(_LARGE_SHARE), 0).astype(np.float32)
    strongest = squares.argmax(axis=1)
    scores = squares[np.arange(len(squares)), strongest]

    edges = [0, features.n_days]
    found: dict[int, int] = {}
    starts, middles, stops = spans * features.bin_days
    while scores[best := scores.argmax()] >= _LEAST_SQUARE or not found:
        scores[best] = -np.inf
        place, start, stop = bisect.bisect(edges, middles[best]), starts[best], stops[best]
        first, last = spacing.allowed(edges[place - 1], edges[place])
        first, last = max(first, int(start) + 1), min(last, int(stop) - 1)
        if first <= last:
            feature = int(strongest[best])
            cut = _best_split(features.sums[:, feature], int(start), int(stop), first, last)
            found[cut] = feature
            edges.insert(place, cut)
            scores[(starts < cut) & (cut < stops)] = -np.inf
    return dict(sorted(found.items()))


def _first_variances(features: Features, noise: Noise) -> Floats:
    if features.usual_ratio is not None:
        return noise.daily * features.usual_ratio
    # Means over a few weeks vary about this much less than the long-run variance implies.
    variances: Floats = noise.daily + noise.persistent[0] * (1 - noise.memory / 15)
    if features.is_level:
        weekly = np.diff(features.bin_sums, 2, axis=0)
        weekly = (weekly * weekly).sum(axis=0) / (2 * features.bin_days * len(weekly))
        variances = np.minimum(variances, np.maximum(_MOST_LEVEL_RATIO * weekly, noise.daily))
    return variances


def squared_shifts(sums: Singles, spans: Integers, bin_days: int) -> Singles:
    """z² of the difference between the two sides of each span, for features of variance 1."""
    start, middle, stop = spans
    before, after = middle - start, stop - middle
    cusums: Singles = sums.take(stop, axis=0)
    at_middle = sums.take(middle, axis=0)
    cusums -= at_middle
    cusums *= (before / after).astype(np.float32)[:, None]
    cusums -= at_middle
    cusums += sums.take(start, axis=0)
    cusums *= cusums
    cusums *= (after / (before * (before + after) * bin_days)).astype(np.float32)[:, None]
    return cusums


@lru_cache(maxsize=256)
def _spans(n_bins: int, shortest_side: int) -> Integers:
    """The start, middle and stop of each span, in bins. Spans are cut short at the ends."""
    layers = []
    side = min(shortest_side, n_bins // 2)
    while side < n_bins:
        stride = max(side // _POSITIONS_PER_SIDE, 1)
        middle = np.arange(stride, n_bins - stride + 1, stride)
        layers.append([np.maximum(middle - side, 0), middle, np.minimum(middle + side, n_bins)])
        side = max(int(side * _GROWTH), side + 1)
    return np.hstack(layers)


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
    fit = Fit(features, estimator, spacing, edges)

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
    return fit.with_edges(edges)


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
        edges[change + 1] = _best_split(sums, start, stop, *spacing.allowed(start, stop))
    return edges


@dataclass(frozen=True, eq=False)
class Step:
    """A step after ``cut`` days, between its neighbours in the same search, ``start`` and ``stop``.

    Attributes
    ----------
    ratios
        Twice the log likelihood of the splits after ``start + 1``, …, ``stop - 1`` days.
    log_p, needed
        ln of the smallest alpha that keeps it, and the share of its size that would still pass.
    dependence
        Its feature's long-run variance over the day-to-day variance.
    window
        The intervals that moved, or None for the level.
    size, is_narrow
        Of a narrow window: how far it stands out of its neighbours, with its sign.
    """

    start: int
    cut: int
    stop: int
    ratios: Floats
    log_p: float
    needed: float
    dependence: float = 1.0
    window: range | None = None
    size: float = 0.0
    is_narrow: bool = False

    def ratios_between(self, start: int, stop: int) -> Floats:
        """Those of a part of its span, less the highest of all."""
        ratios: Floats = self.ratios[start - self.start : stop - self.start - 1] - self.ratios.max()
        return ratios


def dated_steps(found: Search, alpha: float) -> list[Step]:
    """The steps of a search in time order, each dated between its neighbours."""
    if (fit := found.fit) is None:
        return []
    edges, steps = fit.edges.copy(), []
    for number, feature in enumerate(fit.strongest.tolist()):
        start, cut, stop = edges[number : number + 3]
        dependence = 1 + fit.noise.persistent.item(number, feature) / fit.noise.daily.item(feature)
        if fit.features.is_level:
            variance = fit.noise.daily[LEVEL] + fit.noise.persistent[number, LEVEL]
            ratios = _explained_squares(fit.features.sums[:, LEVEL], start, stop) / variance
            scores = ratios + _STEP_WEIGHT * _weekly_step_ratios(fit, number)[start + 1 : stop]
        else:
            # The days are projected on the features, each weighted by its evidence.
            weights = fit.shifts[number] / fit.variances[number]
            values = fit.features.values[start:stop] @ weights.astype(np.float32)
            scores = ratios = step_ratios(values, cut - start, dependence)
        first, last = fit.spacing.allowed(start, stop)
        cut = edges[number + 1] = first + likeliest(scores[first - start - 1 : last - start])
        # ln p falls as z²/2.
        log_p, square = found.ranking[number], max(fit.z.item(number, feature) ** 2, 1e-12)
        needed = math.sqrt(max(1 - 2 * (math.log(alpha) - log_p) / square, 0))
        steps.append(Step(start, cut, stop, ratios, log_p, needed, dependence))
    return steps


def likeliest(ratios: Floats) -> int:
    """The highest peak that is not isolated. An isolated one is more often far from the change."""
    best = ratios.max()
    (possible,) = (ratios > best - _NEGLIGIBLE).nonzero()
    likelihood = np.exp((ratios[possible[0] : possible[-1] + 1] - best) / 2)
    nearby = np.convolve(likelihood, np.ones(2 * _MONTH + 1))[_MONTH:-_MONTH]
    return int(possible[0] + (likelihood * (nearby >= _NEARLY * nearby.max())).argmax())


def step_ratios(values: Singles | Floats, n_before: int, dependence: float) -> Floats:
    """The `Step.ratios` of daily values whose means are those on either side of ``n_before``.

    ``dependence`` is their long-run variance over their day-to-day variance.
    """
    values = values.astype(np.float64)
    squares = np.square(values[1:] - values[:-1])
    prior = _POOLED_DAYS * squares.sum() / len(values) + 1e-10
    n_after = len(values) - n_before
    old, new = values[:n_before].sum() / n_before, values[n_before:].sum() / n_after
    old_sd = math.sqrt((squares[: n_before - 1].sum() + prior) / (2 * (n_before + _POOLED_DAYS)))
    new_sd = math.sqrt((squares[n_before:].sum() + prior) / (2 * (n_after + _POOLED_DAYS)))
    # A busier interval is also noisier, so the value that is as likely in either regime lies
    # nearer the quieter one's mean.
    neutral = (old * new_sd + new * old_sd) / (old_sd + new_sd)
    variance = dependence * (old_sd + new_sd) ** 2 / 4
    ratios: Floats = (neutral - values[:-1]).cumsum() * (2 * (new - old) / variance)
    return ratios


def _weekly_step_ratios(fit: Fit, number: int) -> Floats:
    """For 0, …, N days before: does the level step between two weeks by the change's size?

    Volatility drifts, so a sudden step is evidence of the date beyond the regimes' means. News
    makes steps too, so they are taken to follow Student's t with 4 degrees of freedom.
    """
    sums = fit.features.sums[:, LEVEL]
    steps = np.zeros(len(sums))
    steps[_WEEK:-_WEEK] = (sums[2 * _WEEK :] - 2 * sums[_WEEK:-_WEEK] + sums[: -2 * _WEEK]) / _WEEK
    spread = max(2 * float(steps @ steps) / len(steps), 1e-10)
    missed = steps - fit.shifts[number, LEVEL]
    ratios: Floats = 5 * np.log((spread + steps * steps) / (spread + missed * missed))
    return ratios
