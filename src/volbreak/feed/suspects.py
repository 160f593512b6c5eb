"""Decide which changes in volatility a feed change would explain.

A change is suspect if its date is that of a feed change's start or end, unless the data that the
feed change leaves alone shows it too.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from volbreak.feed.changes import Cause, FeedChange
from volbreak.feed.history import FeedHistory
from volbreak.stats.days import interval_sizes
from volbreak.stats.extremes import seams

if TYPE_CHECKING:
    from volbreak.stats.results import ChangePoint

Floats = NDArray[np.float64]

# How far a change's estimate may lie from the edge that caused it, in valid days.
_AT_EDGE, _NEAR_EDGE = 10, 30
# The z-score that clears a change: strong if it is the one at an edge, else fair.
_STRONG, _FAIR = 4.5, 3.0
# On either side. A longer comparison would take in changes that the search has missed.
_DAYS_COMPARED = 60
# The largest of a hundred windows' z-scores is about this much larger than a single one.
_WINDOW_ALLOWANCE = 2.0
# A real change moves the closes about as much as the ranges. In thin stocks, whose ranges also
# follow the number of trades, the closes lack up to this share, and by this many standard errors.
_LACKING_SHARE, _LACKING_Z = 0.75, 6.0
_SHORT_REGIME = 70
_BLOCK_DAYS = 20
_FEWEST_DAYS = 10


def suspect_causes(
    history: FeedHistory, feed_changes: Sequence[FeedChange], changes: Sequence["ChangePoint"]
) -> list[Cause | None]:
    """For each of ``changes``, in time order, the cause of the feed change that explains it."""
    evidence = _Evidence(history, feed_changes)
    cuts = [0, *(change.n_before for change in changes), history.n_days]
    return [_cause(change, cuts, number + 1, evidence) for number, change in enumerate(changes)]


def changes_of_extremes(
    history: FeedHistory, highs: Floats, lows: Floats, changes: Sequence["ChangePoint"]
) -> Iterator[FeedChange]:
    """Spans in which the extremes that a stock was measured by are of another kind.

    With ``volatility_from = "auto"`` they are the same on the whole. Those of a few intervals may
    still differ, as when the last bar takes in the evening's trades.
    """
    edges = seams(history.facts.range_ratio).tolist()
    for change in changes:
        is_new = all(abs(change.n_before - edge) > _NEAR_EDGE for edge in edges)
        if is_new and _is_of_extremes_alone(change, history.prices, highs, lows):
            edges.append(change.n_before)
    bounds = [*sorted(edges), history.n_days]
    for start, stop in zip(bounds[::2], bounds[1::2], strict=False):
        yield FeedChange(
            start, stop, "extremes", "The highs and lows change, and the closes do not"
        )


def _is_of_extremes_alone(
    change: "ChangePoint", prices: Floats, highs: Floats, lows: Floats
) -> bool:
    """Whether the closes clearly lack the shift of a change's window, which the ranges show."""
    if change.window_start is None:
        return False
    days = slice(change.compared_start, change.compared_stop)
    window = slice(change.window_start, change.window_end)
    sizes = interval_sizes(prices[days], highs[days], lows[days]), interval_sizes(prices[days])
    shares = np.array([size[:, window].sum(axis=1) / size.sum(axis=1) for size in sizes])
    sides = np.split(shares, [change.n_before - (change.compared_start or 0)], axis=1)
    before, after = (side.mean(axis=1, keepdims=True) + 1e-9 for side in sides)
    in_ranges, in_closes = np.log(after / before)[:, 0]
    gaps = (np.subtract(*side / mean) for side, mean in zip(sides, (before, after), strict=True))
    error = np.sqrt(sum(gap.var() / len(gap) for gap in gaps))
    lacking = np.sign(in_ranges) * (in_ranges - in_closes)
    return bool(lacking > max(_LACKING_Z * error, _LACKING_SHARE * abs(in_ranges)))


def _cause(change: "ChangePoint", cuts: list[int], own: int, evidence: "_Evidence") -> Cause | None:
    """``cuts[own]`` is the change's cut."""
    cut = cuts[own]
    start, stop = max(cuts[own - 1], cut - _DAYS_COMPARED), min(cuts[own + 1], cut + _DAYS_COMPARED)
    for edge, feed in sorted(evidence.edges, key=lambda item: abs(item[0] - cut)):
        distance = abs(edge - cut)
        if feed.is_harmless:
            if distance > _AT_EDGE or not evidence.is_distorted(feed, start, cut, stop):
                continue
        elif distance > _NEAR_EDGE * (1 + feed.is_gradual) and not (
            _was_drawn_to(change, edge) or _encloses(cuts, own, feed)
        ):
            continue
        is_nearest = all(abs(edge - other) >= distance for other in cuts[1:-1])
        needed = (
            _STRONG if distance <= _AT_EDGE or (is_nearest and distance <= _NEAR_EDGE) else _FAIR
        )
        return feed.cause if evidence.beyond_feed(start, cut, stop) < needed else None
    return None


def _encloses(cuts: list[int], own: int, feed: FeedChange) -> bool:
    """Whether ``cuts[own]`` bounds a short regime that holds all of ``feed``.

    A search that keeps its cuts apart cannot put one at each edge of a short fault.
    """
    return any(
        stop - start <= _SHORT_REGIME
        and start - _AT_EDGE <= feed.start
        and feed.stop <= stop + _AT_EDGE
        for start, stop in pairwise(cuts[own - 1 : own + 2])
    )


def _was_drawn_to(change: "ChangePoint", edge: int) -> bool:
    """Whether the test that made the cut points at ``edge``, though the cut fell elsewhere.

    The paper's method cuts at a weighted mean of the shape test's date and the total test's.
    """
    estimates = (change.shape_n_before, change.total_n_before)
    is_blend = all(abs(estimate - change.n_before) > 2 * _AT_EDGE for estimate in estimates)
    return is_blend and any(abs(estimate - edge) <= _AT_EDGE for estimate in estimates)


class _Evidence:
    """Two-sample z-scores for a change at ``cut`` between the days ``start`` and ``stop``."""

    def __init__(self, history: FeedHistory, feed_changes: Sequence[FeedChange]) -> None:
        self._history = history
        self.edges = [(edge, feed) for feed in feed_changes for edge in feed.edges(history.n_days)]

    @cached_property
    def _sizes(self) -> Floats:
        return np.abs(np.diff(np.log(self._history.prices)))

    def beyond_feed(self, start: int, cut: int, stop: int) -> float:
        """The stronger of two comparisons in which the feed plays no part."""
        return max(self._between_edges(start, cut, stop), self._elsewhere_in_day(start, cut, stop))

    def is_distorted(self, feed: FeedChange, start: int, cut: int, stop: int) -> bool:
        """Whether the share of one of the intervals that ``feed`` can distort did change."""
        shares = _shares(self._sizes)[:, sorted(feed.intervals)]
        return bool(_z_scores(shares, start, cut, stop).max() > _FAIR)

    def _between_edges(self, start: int, cut: int, stop: int) -> float:
        """All intervals, on the days around the cut that have one and the same feed."""
        start = max([start, *(edge for edge, _ in self.edges if edge <= cut)])
        stop = min([stop, *(edge for edge, _ in self.edges if edge >= cut)])
        if min(cut - start, stop - cut) < _FEWEST_DAYS:
            return 0
        level = _z_scores(_levels(self._sizes), start, cut, stop)
        return max(float(level[0]), _window_score(self._sizes, start, cut, stop))

    def _elsewhere_in_day(self, start: int, cut: int, stop: int) -> float:
        """All days, in the intervals that no feed change among them distorts."""
        feeds = {feed for edge, feed in self.edges if start < edge < stop}
        distorted = {interval for feed in feeds for interval in feed.intervals}
        others = [k for k in range(self._history.n_intervals) if k not in distorted]
        has_others = len(others) >= self._history.n_intervals / 3
        sizes = self._sizes[:, others] if has_others else self._sizes

        low = high = 0.0
        for feed in feeds:
            weight = _share_in(feed, cut, stop) - _share_in(feed, start, cut)
            effects = weight * np.log(feed.ratios) if weight else np.zeros(2)
            low, high = low + effects.min(), high + effects.max()
        level = float(_z_scores(_levels(sizes), start, cut, stop, low, high)[0])
        # A feed change that names no intervals can alter the shape anywhere.
        if has_others and all(feed.intervals and feed.ratios[1] < np.inf for feed in feeds):
            return max(level, _window_score(sizes, start, cut, stop))
        return level


def _share_in(feed: FeedChange, start: int, stop: int) -> float:
    return max(min(feed.stop, stop) - max(feed.start, start), 0) / (stop - start)


def _levels(sizes: Floats) -> Floats:
    """Each day's log volatility, as a column."""
    variances = np.einsum("ij,ij->i", sizes, sizes)
    levels: Floats = np.log(np.maximum(variances, 1e-4 * variances.mean() + 1e-300))[:, None] / 2
    return levels


def _shares(sizes: Floats) -> Floats:
    """Each return's size against its day's mean, with the root taken to shorten the tail."""
    shares: Floats = np.sqrt(sizes / (sizes.mean(axis=1, keepdims=True) + 1e-300))
    return shares


def _window_score(sizes: Floats, start: int, cut: int, stop: int) -> float:
    """The largest z-score of a window of 1, 3, 6 or 13 intervals, on the level's scale."""
    sums = np.pad(_shares(sizes).cumsum(axis=1), ((0, 0), (1, 0)))
    windows = [(sums[:, w:] - sums[:, :-w])[:, :: (w + 1) // 2] for w in (1, 3, 6, 13)]
    return float(_z_scores(np.hstack(windows), start, cut, stop).max()) - _WINDOW_ALLOWANCE


def _z_scores(
    values: Floats, start: int, cut: int, stop: int, low: float = 0, high: float = 0
) -> Floats:
    """For each column, how far its shift at ``cut`` lies outside ``low`` to ``high``.

    Days are dependent, so the noise is that of successive block means, leaving out the two
    largest differences, which may be the changes themselves.
    """
    shift = values[cut:stop].mean(axis=0) - values[start:cut].mean(axis=0)
    size = min(_BLOCK_DAYS, len(values) // 8) or 1
    blocks = values[: len(values) // size * size].reshape(-1, size, values.shape[1]).mean(axis=1)
    squares = np.sort(np.diff(blocks, axis=0) ** 2, axis=0)[:-2]
    daily = (np.diff(values, axis=0) ** 2).mean(axis=0)
    variance = np.maximum(size * squares.mean(axis=0), daily) / 2
    error = np.sqrt(variance * (1 / (cut - start) + 1 / (stop - cut)))
    scores: Floats = np.abs(shift - shift.clip(low, high)) / (error + 1e-12)
    return scores
