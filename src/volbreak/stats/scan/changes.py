"""The changes of any daily series: three searches, and the steps that coincide joined into one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from volbreak.stats.estimates import CRITICAL_RATIO, likelihood_interval, strongest_window
from volbreak.stats.results import Kind
from volbreak.stats.scan.features import Days, broad_features, level_features
from volbreak.stats.scan.narrow import NarrowSearch, interval_shifts, is_move, meet, reach
from volbreak.stats.scan.recent import with_recent_steps
from volbreak.stats.scan.search import Step, dated_steps, likeliest, search

# Steps this many days apart are one change. If one date fits both, so are steps of different kinds
# or directions up to the second distance. Those at about one time of day, and those of the level
# and the broad shape, can be up to `min_days` apart.
_SAME_WEEK = 5
NEARBY_DAYS = 15


@dataclass(frozen=True)
class Comparison:
    """The level, or a ``window`` of intervals, compared on the days from ``start`` to ``stop``.

    Those are the neighbouring changes of its own kind. ``needed`` is the share of its shift that
    would still be significant, and infinite if the change was not found by this part.
    """

    window: range | None
    start: int
    stop: int
    needed: float


@dataclass(frozen=True)
class Change:
    """A change in any daily series. The fields are as in `ChangePoint`, but ``kind`` is
    ``"both"`` only if the search of the level found it too.

    ``log_p`` is ln ``search_p``. ``windows`` holds the window and the other window, as far as there
    are any. ``level`` is there for every kind.
    """

    n_before: int
    n_before_low: int
    n_before_high: int
    log_p: float
    depth: int
    kind: Kind
    level: Comparison
    windows: tuple[Comparison, ...]


@dataclass(frozen=True, eq=False)
class _Joined:
    """Steps that are one change, after ``cut`` days. ``date`` is their joint likelihood."""

    steps: tuple[Step, ...]
    date: Step

    @property
    def cut(self) -> int:
        return self.date.cut


def scan_days(days: Days, alpha: float, min_days: int) -> tuple[list[Change], float]:
    """The changes in time order, and ln of the smallest alpha at which there is any.

    Without a change, the chance of finding any is at most about ``alpha``.
    """
    level = search(level_features(days), alpha, min_days)
    narrow = NarrowSearch(days.shape, alpha, min_days)
    broad = search(broad_features(narrow.shape), alpha, min_days)
    steps = [*dated_steps(level, alpha), *narrow.steps]
    for step in dated_steps(broad, alpha):
        shifts = interval_shifts(narrow.shape, step.start, step.cut, step.stop).astype(np.float64)
        window = strongest_window(shifts, np.ones(len(shifts)))
        steps.append(replace(step, window=window))
    steps, recent_log_p = with_recent_steps(days.shape, steps, alpha, min_days)

    n_days, n_intervals = days.shape.shape
    joined = _joined(steps, n_intervals, min_days)
    depths = _depths(sorted(range(len(joined)), key=lambda number: joined[number].date.log_p))
    changes = []
    for number, one in enumerate(joined):
        date, windows = one.date, _windows(one, joined, n_days, n_intervals)
        part = _level(one, joined, windows, n_days)
        kind: Kind = "total" if not windows else "both" if part.needed <= 1 else "shape"
        low, high = likelihood_interval(date.ratios, date.start, one.cut)
        changes.append(Change(one.cut, low, high, date.log_p, depths[number], kind, part, windows))
    if changes:
        return changes, min(change.log_p for change in changes)
    return changes, min(level.log_p, narrow.log_p, broad.log_p, recent_log_p)


def _joined(steps: list[Step], n_intervals: int, min_days: int) -> list[_Joined]:
    """Join the nearest two that coincide, until none do. The result is in time order."""
    joined = [_Joined((step,), step) for step in steps]
    while True:
        joined.sort(key=lambda one: one.cut)
        pairs = [pair for pair in combinations(joined, 2) if pair[1].cut - pair[0].cut < min_days]
        for first, second in sorted(pairs, key=lambda pair: pair[1].cut - pair[0].cut):
            if both := _as_one(first, second, n_intervals):
                joined = [*(one for one in joined if one not in (first, second)), both]
                break
        else:
            return joined


def _as_one(first: _Joined, second: _Joined, n_intervals: int) -> _Joined | None:
    """Two changes as one, if they coincide. ``first`` is the earlier."""
    distance = second.cut - first.cut
    if not any(_may_be_one(a, b, distance, n_intervals) for a in first.steps for b in second.steps):
        return None
    dates = first.date, second.date
    start, stop = max(date.start for date in dates), min(date.stop for date in dates)
    steps, log_p = first.steps + second.steps, min(date.log_p for date in dates)
    if start < first.cut and second.cut < stop:
        ratios = first.date.ratios_between(start, stop) + second.date.ratios_between(start, stop)
        between = ratios[first.cut - start - 1 : second.cut - start]
        if distance <= _SAME_WEEK or between.max() > -CRITICAL_RATIO:
            cut = first.cut + likeliest(between)
            # Each window of a move is the other's neighbour, so the weaker adds little to the date.
            if any(is_move(a, b, n_intervals) for a in first.steps for b in second.steps):
                cut = min(dates, key=lambda date: date.log_p).cut
            return _Joined(steps, Step(start, cut, stop, ratios, log_p, 0))
    return _Joined(steps, min(dates, key=lambda d: d.log_p)) if distance <= _SAME_WEEK else None


def _may_be_one(one: Step, other: Step, distance: int, n_intervals: int) -> bool:
    """Whether steps this many days apart can be one change, if one date fits both."""
    if distance <= _SAME_WEEK:
        return True
    if one.window is None or other.window is None:
        # The level and the broad shape often change together, and both are dated loosely.
        return distance <= NEARBY_DAYS or not (one.is_narrow or other.is_narrow)
    if one.is_narrow and other.is_narrow:
        is_same = one.size * other.size > 0 and meet(reach(one.window, n_intervals), other.window)
        is_opposite = one.size * other.size < 0 and not meet(one.window, other.window)
        is_far_move = is_opposite and distance <= NEARBY_DAYS
        return is_same or is_far_move or is_move(one, other, n_intervals)
    # The broad shape can show what is left of a narrow step, but only at that time of day.
    return distance <= NEARBY_DAYS or meet(reach(one.window, n_intervals), other.window)


def _windows(
    one: _Joined, joined: list[_Joined], n_days: int, n_intervals: int
) -> tuple[Comparison, ...]:
    """The window of the strongest step of shape, and a narrow one that moved the other way."""
    shapes = sorted((step for step in one.steps if step.window), key=_weakness)
    if not shapes:
        return ()
    main = shapes[0]
    # A crisis changes many windows at once. Two that lie far apart are then no move.
    moves_level = len(shapes) < len(one.steps)
    others = [
        step
        for step in shapes
        if main.is_narrow and step.is_narrow and step.size * main.size < 0
        if step.window and main.window and not meet(step.window, main.window)
        if not moves_level or is_move(main, step, n_intervals)
    ]
    return tuple(_comparison(step, one, joined, n_days) for step in [main, *others[:1]])


def _weakness(step: Step) -> float:
    """A narrow window says more of when in the day the change is, so its evidence counts double."""
    return step.log_p * (2 if step.is_narrow else 1)


def _comparison(step: Step, one: _Joined, joined: list[_Joined], n_days: int) -> Comparison:
    def is_of_its_kind(other: Step) -> bool:
        if step.window is None or other.window is None:
            return step.window is other.window
        if step.is_narrow:
            return other.is_narrow and meet(step.window, other.window)
        return not other.is_narrow or len(other.window) >= len(step.window) / 2

    cuts = [other.cut for other in joined if any(map(is_of_its_kind, other.steps))]
    start = max((cut for cut in cuts if cut < one.cut), default=0)
    stop = min((cut for cut in cuts if cut > one.cut), default=n_days)
    return Comparison(step.window, start, stop, step.needed)


def _level(
    one: _Joined, joined: list[_Joined], windows: Sequence[Comparison], n_days: int
) -> Comparison:
    """The days on which a change's level is compared."""
    if step := next((step for step in one.steps if step.window is None), None):
        return _comparison(step, one, joined, n_days)
    # A step of the level some weeks away is no part of this change.
    around = _comparison(replace(one.date, window=None), one, joined, n_days)
    start, stop = max(windows[0].start, around.start), min(windows[0].stop, around.stop)
    return Comparison(None, start, stop, math.inf)


def _depths(strongest_first: list[int]) -> dict[int, int]:
    """Depths in the tree that splits each part of the history at its strongest change."""
    depths: dict[int, int] = {}
    for change in strongest_first:
        earlier = max((other for other in depths if other < change), default=-1)
        later = min((other for other in depths if other > change), default=-1)
        depths[change] = 1 + max(depths.get(earlier, -1), depths.get(later, -1))
    return depths
