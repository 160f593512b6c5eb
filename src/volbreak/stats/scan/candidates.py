"""Candidate changes, from moving sums at many scales. They are too many, and are tested later."""

import bisect
from functools import lru_cache

import numpy as np

from volbreak.stats.arrays import Integers, Singles
from volbreak.stats.scan.features import FIRST_SHAPE, Features
from volbreak.stats.scan.noise import Noise
from volbreak.stats.scan.splits import Spacing, best_split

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


def candidates(features: Features, noise: Noise, spacing: Spacing) -> dict[int, int]:
    """The days before each candidate, and the feature that proposed it. There is at least one.

    The strongest span is cut where its strongest feature splits best. Spans that hold that cut
    are dropped, and so on, as in seeded binary segmentation (Kovács et al., 2023).
    """
    spans = _spans(len(features.sums) - 1, max(spacing.between // (2 * features.bin_days), 1))
    squares = _squared_shifts(features, noise, spans)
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
            cut = best_split(features.daily_sums(feature), int(start), int(stop), first, last)
            found[cut] = feature
            edges.insert(place, cut)
            scores[(starts < cut) & (cut < stops)] = -np.inf
    return dict(sorted(found.items()))


def _squared_shifts(features: Features, noise: Noise, spans: Integers) -> Singles:
    """z² of the difference between the two sides of each span, for each feature."""
    start, middle, stop = spans
    before, after = middle - start, stop - middle
    # Means over a few weeks vary about this much less than the long-run variance implies.
    variances = noise.daily + noise.persistent * (1 - noise.memory / 15)
    most = _MOST_SHAPE_RATIO * noise.daily
    weekly = np.diff(features.sums[:, :FIRST_SHAPE], 2, axis=0)
    weekly = (weekly * weekly).sum(axis=0) / (2 * features.bin_days * len(weekly))
    most[:FIRST_SHAPE] = np.maximum(_MOST_LEVEL_RATIO * weekly, noise.daily[:FIRST_SHAPE])
    np.minimum(variances, most, out=variances)
    sums = features.sums * (variances**-0.5).astype(np.float32)
    cusums: Singles = sums.take(stop, axis=0)
    at_middle = sums.take(middle, axis=0)
    cusums -= at_middle
    cusums *= (before / after).astype(np.float32)[:, None]
    cusums -= at_middle
    cusums += sums.take(start, axis=0)
    cusums *= cusums
    cusums *= (after / (before * (before + after) * features.bin_days)).astype(np.float32)[:, None]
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
