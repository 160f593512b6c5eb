"""Candidate changes, from moving sums at many scales. They are too many, and are tested later."""

import bisect
from functools import lru_cache

import numpy as np

from volbreak.stats.arrays import Floats, Integers, Singles
from volbreak.stats.scan.features import Features
from volbreak.stats.scan.noise import Noise

_GROWTH = 1.5
_POSITIONS_PER_SIDE = 3
# A candidate's z² is at least this, plus twice the log of how far its feature's share of alpha is
# below `_LARGE_SHARE`. That is far less than a test asks, because the changes themselves inflate
# the first estimate of the noise.
_LEAST_SQUARE = 8.4
_LARGE_SHARE = 0.11
# Large changes close together would hide each other in that estimate. So it is held to these
# multiples of the level's week-to-week variance, and of the shape's day-to-day variance.
_MOST_LEVEL_RATIO = 3.5
_MOST_SHAPE_RATIO = 3.0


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


def explained_squares(sums: Floats, start: int, stop: int) -> Floats:
    """The sum of squares that a split explains, after ``start + 1``, …, ``stop - 1`` days."""
    n_days, first = stop - start, sums.item(start)
    before = np.arange(1.0, n_days)
    cusum = sums[start + 1 : stop] - before * ((sums.item(stop) - first) / n_days)
    cusum -= first
    explained: Floats = cusum * cusum * n_days / (before * before[::-1])
    return explained


def best_split(sums: Floats, start: int, stop: int, first: int, last: int) -> int:
    """The least-squares split of the days ``start:stop``, among ``first`` to ``last``."""
    explained = explained_squares(sums, start, stop)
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
            cut = best_split(features.sums[:, feature], int(start), int(stop), first, last)
            found[cut] = feature
            edges.insert(place, cut)
            scores[(starts < cut) & (cut < stops)] = -np.inf
    return dict(sorted(found.items()))


def _first_variances(features: Features, noise: Noise) -> Floats:
    if features.usual_ratio is not None:
        return noise.daily * features.usual_ratio
    # Means over a few weeks vary about this much less than the long-run variance implies.
    variances = noise.daily + noise.persistent[0] * (1 - noise.memory / 15)
    most = _MOST_SHAPE_RATIO * noise.daily
    if features.is_level:
        weekly = np.diff(features.bin_sums, 2, axis=0)
        weekly = (weekly * weekly).sum(axis=0) / (2 * features.bin_days * len(weekly))
        most = np.maximum(_MOST_LEVEL_RATIO * weekly, noise.daily)
    held: Floats = np.minimum(variances, most)
    return held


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
