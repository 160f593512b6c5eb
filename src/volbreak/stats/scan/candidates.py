"""Candidate changes, from moving sums at many scales. They are too many, and are tested later."""

import bisect
from functools import lru_cache

import numpy as np

from volbreak.stats.arrays import Floats, Integers
from volbreak.stats.scan.features import Features
from volbreak.stats.scan.noise import Noise

_GROWTH = 1.5
_PEN = 2
_POSITIONS_PER_SIDE = 3
# A candidate's z², less twice the log of one over its feature's share of alpha, is at least this.
# It is far below what any usual alpha asks, because the changes themselves inflate the first
# estimate of the noise.
_LEAST_SCORE = 7.0


class Spacing:
    """Where a change may lie: ``between`` days from another, and ``at_ends`` from either end."""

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


def candidates(features: Features, noise: Noise, spacing: Spacing) -> list[int]:
    """Days before each candidate, in time order. There is at least one.

    The strongest span is cut where its strongest feature's CUSUM peaks. Spans that hold that cut
    are dropped, and so on, as in seeded binary segmentation (Kovács et al., 2023).
    """
    bin_days, sums = features.bin_days, features.sums
    spans = _spans(len(sums) - 1, max(spacing.between // (2 * bin_days), 1))
    start, middle, stop = spans
    before, after = middle - start, stop - middle
    at_middle = sums[middle]
    cusums = (sums[stop] - at_middle) * (before / after).astype(np.float32)[:, None]
    cusums -= at_middle
    cusums += sums[start]
    cusums *= cusums
    cusums *= (after / (before * (before + after) * bin_days)).astype(np.float32)[:, None]
    cusums *= (1 / (noise.daily + noise.persistent * (1 - noise.memory / 15))).astype(np.float32)
    cusums += _PEN * features.log_shares.astype(np.float32)
    strongest = cusums.argmax(axis=1)
    scores = cusums[np.arange(len(cusums)), strongest]

    edges = [0, features.n_days]
    start, middle, stop = spans * bin_days
    while scores[best := scores.argmax()] >= _LEAST_SCORE or len(edges) == 2:
        place = bisect.bisect(edges, middle[best])
        first, last = spacing.allowed(edges[place - 1], edges[place])
        low, high = int(start[best]), int(stop[best])
        first, last = max(first, low + 1), min(last, high - 1)
        scores[best] = -np.inf
        if first <= last:
            cut = peak(features.daily_sums(int(strongest[best])), low, high, first, last)
            edges.insert(place, cut)
            scores[(start < cut) & (cut < stop)] = -np.inf
    return edges[1:-1]


def peak(sums: Floats, start: int, stop: int, first: int, last: int) -> int:
    """The least-squares split of the days ``start:stop``, among ``first`` to ``last``."""
    before = np.arange(first - start, last - start + 1.0)
    cusum = sums[first : last + 1] - before * ((sums[stop] - sums[start]) / (stop - start))
    cusum -= sums[start]
    return first + int((cusum * cusum / (before * (stop - start - before))).argmax())


@lru_cache(maxsize=16)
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
