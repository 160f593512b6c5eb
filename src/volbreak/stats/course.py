"""The course of each change: a step, a drift, an episode or seasonal, on the evidence so far.

The scan cuts a history into flat regimes, whatever the path between them. Here paths of each kind
are fitted to the weekly means of what changed, and the likeliest kind is taken. The changes that
one path accounts for are one finding. ``benchmarks/courses.py`` measures how often that is right.
"""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volbreak.stats.arrays import Flags, Floats, Integers, Singles, prefix_sums
from volbreak.stats.estimates import neighbourhood
from volbreak.stats.results import CourseName

# Paths are in weeks from the change, and are fitted to a year on either side of it.
_WEEK, _REACH = 5, 52
_DRIFT_WEEKS = (28, 38, 50, 66, 88)
_LONGEST_EPISODE = 38
_FADE_WEEKS = (4, 7, 11, 16, 24)
# After a crisis, this share of the rise can remain.
_REMAINDER = 0.35
# A path accounts for the changes in its span, or this near. The scan keeps changes about twelve
# weeks apart, so the second change of a shorter episode can come that late.
_NEAR, _SPACING = 3, 12
_STEP, _DRIFT, _EPISODE, _FADE = range(4)
_NAMES: tuple[CourseName, ...] = ("step", "drift", "episode")
# The log prior odds of the four kinds of path: for a window, for the level, and for activity that
# moved to another time of day, as it does when a market's timetable changes.
_LOG_PRIORS = np.array([[0, 1.1, 0, -3], [0, 2, 0.3, -0.3], [0, -2.5, 0, -3]])
# For a window and for the level: the variance of the noise that persists from week to week, over
# that of the rest.
_PERSISTENT = (0.25, 7.0)
_PERSISTENCE = 0.72
# The log likelihood by which the level must favour noise as brief as a window's.
_STEADY = 1.5
# The log likelihood that a separate change must add. Its date was chosen to fit the noise.
_COST_OF_A_CHANGE = 8.0
# Added to a window's activity, which is about 1, so that idle days do not dominate its logarithm.
_OFFSET = 0.6
_AROUND_WEIGHT = 0.8
# A change is seasonal if these many days on either side of its date differ in other years too.
_SEASON_DAYS, _OTHER_YEARS, _SEASONAL_Z = 40, (*range(-5, 0), *range(1, 6)), 3.0
# Without dates, each of these is tried: Asia's exchanges, America's, currencies, and every day.
_SESSIONS_A_YEAR = (244, 252, 260, 365)
# The usual value before an episode, and the value at either end of a drift, are of this many days.
_USUAL_DAYS, _END_DAYS = 120, 60

# A finding's start, stop and peak, and the days whose ratio is its size.
_Span = tuple[int, int | None, int | None, slice, slice]


@dataclass(frozen=True)
class Course:
    """What a change is part of. The fields are the ``course`` fields of `ChangePoint`.

    ``first`` is the days before the finding's first change.
    """

    name: CourseName
    first: int
    start: int | None = None
    stop: int | None = None
    peak: int | None = None
    ratio: float | None = None

    def columns(self, dates: Sequence[dt.date]) -> dict[str, object]:
        """As a part of a row, given the date of each day."""
        return {
            "course": self.name,
            "course_start": None if self.start is None else dates[self.start],
            "course_end": self.stop and dates[self.stop - 1],
            "course_peak": self.peak and dates[self.peak],
            "course_ratio": self.ratio,
            "finding_date": dates[self.first - 1],
        }


@dataclass(eq=False)
class _Cut:
    """A change after ``day`` days, the daily ``values`` that it moved, and its direction."""

    day: int
    window: range | None
    values: Floats
    is_move: bool = False
    related: list["_Cut"] = field(default_factory=list)
    sign: float = 0.0
    finding: "_Finding | None" = None

    def shift(self, start: int, stop: int) -> float:
        before, after = self.values[max(start, 0) : self.day], self.values[self.day : stop]
        return float(after.sum() / len(after) - before.sum() / len(before))


@dataclass(eq=False)
class _Finding:
    """Changes with one course, over the days ``start:stop``, which may reach beyond the history.

    ``sign`` is the direction in which it left the usual value. ``path`` is its days and heights.
    """

    name: CourseName
    cuts: list[_Cut]
    start: int = 0
    stop: int = 0
    sign: float = 0.0
    path: tuple[Floats, Singles] | None = None


class _Paths(NamedTuple):
    """A row for each path: its span and the weeks in which it accounts for changes, in weeks."""

    kinds: Integers
    starts: Integers
    stops: Integers
    firsts: Integers
    lasts: Integers
    log_priors: Floats
    heights: Singles
    signs: Floats


def courses(
    level: Floats,
    shape: Singles | Floats,
    cuts: Sequence[tuple[int, Sequence[range]]],
    dates: NDArray[np.datetime64] | None = None,
) -> list[Course]:
    """The course of each change, of one stock or of the pooled market.

    Parameters
    ----------
    level, shape
        Each day's log volatility, and each interval's activity over its usual value, so about 1.
    cuts
        In time order, the days before each change, and its window with any that moved the other
        way; no window if the level moved.
    dates
        The days' dates. Without them, a year is taken to be a fixed number of sessions.
    """
    n_days = len(level)
    changes = [
        _Cut(day, windows[0], _feature(shape, windows), len(windows) > 1)
        if windows
        else _Cut(day, None, level)
        for day, windows in cuts
    ]
    for cut in changes:
        cut.related = [other for other in changes if other is not cut and _is_related(cut, other)]
    for cut in changes:
        start = max((other.day for other in cut.related if other.day < cut.day), default=0)
        stop = min((other.day for other in cut.related if other.day > cut.day), default=n_days)
        cut.sign = math.copysign(1, cut.shift(start, stop))
        if _recurs(cut, min(cut.day - start, stop - cut.day, _SEASON_DAYS), dates):
            cut.finding = next((c.finding for c in cut.related if c.finding), None)
            cut.finding = cut.finding or _Finding("seasonal", [])
            cut.finding.cuts.append(cut)
    # The most abrupt come first, so that a crisis is out of the way when its surroundings are read.
    for cut in sorted(changes, key=lambda cut: -abs(cut.shift(cut.day - 30, cut.day + 30))):
        if cut.finding is None:
            finding = _with_adjoining_drifts(
                _likeliest(cut, [c.finding for c in changes if not c.window and c.finding])
            )
            for member in finding.cuts:
                member.finding = finding
    findings = [cut.finding for cut in changes if cut.finding]
    described = {finding: _described(finding, level, shape) for finding in set(findings)}
    return [described[finding] for finding in findings]


def _feature(shape: Singles | Floats, windows: Sequence[range]) -> Floats:
    """The log of a window against its neighbours, where drift cancels; less that of the other."""
    window, *others = windows
    around = neighbourhood(window, shape.shape[1])
    weights = np.zeros((len(around), 2), shape.dtype)
    weights[:, 1] = 1 / (len(around) - len(window))
    weights[window.start - around.start : window.stop - around.start] = 1 / len(window), 0
    means = np.maximum(shape[:, around.start : around.stop] @ weights, 0)
    values: Floats = np.log(means + _OFFSET) @ np.array([1, -_AROUND_WEIGHT])
    return values - _feature(shape, others) if others else values


def _is_related(one: _Cut, other: _Cut) -> bool:
    """Whether both moved the level, or much the same part of the day."""
    if one.window is None or other.window is None:
        return one.window is other.window
    common = min(one.window.stop, other.window.stop) - max(one.window.start, other.window.start)
    return 3 * common >= max(len(one.window), len(other.window))


def _recurs(cut: _Cut, side: int, dates: NDArray[np.datetime64] | None) -> bool:
    """Whether two or more other years shift on the change's date, and it is no larger than they."""
    if len(cut.values) < 2 * _SESSIONS_A_YEAR[0]:
        return False
    sums = prefix_sums(cut.values)
    shifts = cut.sign * (sums[2 * side :] - 2 * sums[side:-side] + sums[: -2 * side])
    shifts -= shifts.sum() / len(shifts)
    if dates is None:
        calendars = cut.day + np.outer(_SESSIONS_A_YEAR, _OTHER_YEARS)
    else:
        anniversaries = dates[cut.day] + np.multiply(_OTHER_YEARS, 365.25).astype("m8[D]")
        calendars = dates.searchsorted(anniversaries)[None]
    for calendar in calendars:
        days = calendar[(calendar >= side) & (calendar <= len(cut.values) - side)]
        if len(days) > 1:
            usual = np.sort(shifts[days - side])[(len(days) - 1) // 2]
            # What recurs cancels in differences a year apart.
            year = np.abs(days - cut.day).min()
            margin = _SEASONAL_Z * math.sqrt(np.square(shifts[year:] - shifts[:-year]).mean() / 2)
            if usual * math.sqrt(len(days)) > margin > shifts[cut.day - side] - usual:
                return True
    return False


def _likeliest(cut: _Cut, of_level: list[_Finding]) -> _Finding:
    """The best path of the kind with the highest posterior probability."""
    n_days, is_level, paths = len(cut.values), int(cut.window is None), _paths()
    first, last = -min(-(-cut.day // _WEEK), _REACH), min(-((cut.day - n_days) // _WEEK), _REACH)
    edges = (cut.day + _WEEK * np.arange(first, last + 1)).clip(0, n_days)
    weeks = np.add.reduceat(cut.values[: edges[-1]], edges[:-1]) / np.diff(edges)
    middles = (edges[1:] + edges[:-1]) / 2

    # Other changes enter as their own paths or, unless this path accounts for them, as steps.
    nearby = [other for other in cut.related if edges[0] < other.day < edges[-1]]
    free = [other for other in nearby if other.finding is None]
    fitted = {c.finding: c.finding.path for c in cut.related if c.finding and c.finding.path}
    others = [
        *(middles > other.day for other in free),
        *(middles > other.day for other in nearby if other.finding and not other.finding.path),
        *(np.interp(middles, *path) for path in fitted.values()),
        np.ones(len(weeks)),
    ]
    # A crisis bends the whole curve, so its weeks say nothing of a window that changed outside it.
    for crisis in set(of_level) if cut.window else ():
        if crisis.name == "episode" and not crisis.start - _WEEK * _NEAR <= cut.day <= crisis.stop:
            others += [*np.eye(len(weeks))[(crisis.start < middles) & (middles < crisis.stop)]]
    places = np.array([(other.day - cut.day) / _WEEK for other in free])
    covers = (paths.firsts[:, None] <= places) & (places <= paths.lasts[:, None])

    rows = np.array([*others, cut.sign * (weeks - weeks[0])])

    def scored(is_persistent: int) -> Floats:
        whitener, white_paths, own = _whitened_paths(is_persistent, first, last)
        white = rows @ whitener
        squares = _residual_squares(white, white_paths, own, covers)
        scores: Floats = np.log(whitener.diagonal()).sum() - len(weeks) / 2 * np.log(squares)
        scores += _COST_OF_A_CHANGE * covers.sum(axis=1) + paths.log_priors
        return scores

    # The level of most stocks wanders, but where it does not, a step is far easier to tell.
    scores = scored(is_level)
    if is_level and (steady := scored(0)).max() > scores.max() + _STEADY:
        scores = steady
    scores += _LOG_PRIORS[2 if cut.is_move else is_level, paths.kinds]
    # An episode's path is upside down where the change is its end.
    signs = cut.sign * paths.signs
    scores[~_is_seen(paths, first, last)] = -np.inf
    # A few wild weeks do not explain a change that the scan found to last.
    scores[
        (paths.kinds == _EPISODE) & (paths.stops - paths.starts < 8) & ~covers.any(axis=1)
    ] = -np.inf
    if is_level:
        scores[(paths.kinds == _FADE) & (signs < 0)] = -np.inf

    kinds = np.minimum(paths.kinds, _EPISODE)
    kind = np.bincount(kinds, np.exp(scores - scores.max())).argmax()
    best = np.where(kinds == kind, scores, -np.inf).argmax()
    members = [cut, *(other for other, covered in zip(free, covers[best], strict=True) if covered)]
    start, stop = (cut.day + _WEEK * int(ends[best]) for ends in (paths.starts, paths.stops))
    path = middles, paths.heights[best, _REACH + first : _REACH + last]
    return _Finding(_NAMES[kind], members, start, stop, signs[best], path)


def _residual_squares(rows: Floats, paths: Floats, own: Floats, covers: Flags) -> Floats:
    """For each path, what least squares leaves of the last row, with the path not turned over.

    It is fitted along with the other ``rows``, less those of the first few that it ``covers``.
    ``own`` is each path's sum of squares.
    """
    products, with_paths = rows @ rows.T, paths @ rows.T
    squares = np.empty(len(paths))
    groups = covers @ (1 << np.arange(covers.shape[1]))
    for group in set(groups.tolist()):
        chosen, kept = groups == group, [i for i in range(len(rows) - 1) if not group >> i & 1]
        inverse = np.linalg.inv(products[kept][:, kept] + 1e-9 * np.eye(len(kept)))
        slopes, overlaps = inverse @ products[kept, -1], with_paths[chosen][:, kept]
        rest = np.maximum(with_paths[chosen, -1] - overlaps @ slopes, 0)
        norms = own[chosen] - ((overlaps @ inverse) * overlaps).sum(axis=1)
        unexplained = products[-1, -1] - products[kept, -1] @ slopes
        squares[chosen] = unexplained - rest * rest / np.maximum(norms, 1e-3)
    return np.maximum(squares, 1e-12)


def _is_seen(paths: _Paths, first: int, last: int) -> Flags:
    """The paths that the weeks from ``first`` to ``last`` can tell from a step."""
    kinds, starts, stops = paths.kinds, paths.starts, paths.stops
    has_lasted = np.minimum(stops, last) - np.maximum(starts, first) >= _DRIFT_WEEKS[0]
    is_back = np.where(kinds == _FADE, (starts + stops) / 2, stops + 2) <= last
    is_seen: Flags = np.where(kinds == _DRIFT, has_lasted, is_back & (starts >= first + 2))
    is_seen |= kinds == _STEP
    return is_seen


def _with_adjoining_drifts(finding: _Finding) -> _Finding:
    """A drift can take longer than any one path."""
    for other in dict.fromkeys(cut.finding for cut in finding.cuts[0].related):
        if other and finding.name == other.name == "drift" and finding.sign == other.sign:
            gap = max(finding.start, other.start) - min(finding.stop, other.stop)
            if gap <= _WEEK * _SPACING:
                finding.cuts += other.cuts
                finding.start = min(finding.start, other.start)
                finding.stop = max(finding.stop, other.stop)
    return finding


def _described(finding: _Finding, level: Floats, shape: Singles | Floats) -> Course:
    lead = min(finding.cuts, key=lambda cut: cut.day)
    if finding.name in ("step", "seasonal"):
        return Course(finding.name, lead.day)
    last = max(cut.day for cut in finding.cuts)
    describe = _drift if finding.name == "drift" else _episode
    start, stop, peak, before, after = describe(finding, lead, last)
    if window := lead.window:
        old, new = (shape[days, window.start : window.stop].mean() for days in (before, after))
        ratio = float(max(new, 1e-3) / max(old, 1e-3)) ** 2
    else:
        ratio = math.exp(level[after].mean() - level[before].mean())
    return Course(finding.name, lead.day, start, stop, peak, ratio)


def _drift(finding: _Finding, lead: _Cut, last: int) -> _Span:
    """The span is that of the best ramp which holds its changes, and no others of their kind."""
    n_days, reach = len(lead.values), _WEEK * _REACH
    others = [cut.day for cut in lead.related if cut.finding is not finding]
    low = max(0, lead.day - reach, *(day for day in others if day < lead.day))
    high = min(n_days, last + reach, *(day for day in others if day > last))
    days = np.arange(low, high, _WEEK)
    weeks = np.add.reduceat(lead.values[:high], days) / np.diff(days, append=high)
    steps = np.linspace(0.1, 1, 10)
    starts = np.rint(lead.day - steps * (lead.day - low)).repeat(len(steps))
    stops = np.tile(np.rint(last + steps * (high - last)), len(steps)).clip(lead.day + 1)
    ramps = ((days + _WEEK / 2 - starts[:, None]) / (stops - starts)[:, None]).clip(0, 1)
    ramps -= ramps.mean(axis=1, keepdims=True)
    fits = finding.sign * (ramps @ weeks) / np.sqrt(np.einsum("ij,ij->i", ramps, ramps) + 1e-9)
    # It is a drift because a long ramp fitted.
    best = np.where(
        stops - starts < min(_WEEK * _DRIFT_WEEKS[0], high - low), -np.inf, fits
    ).argmax()
    start, stop, inside = int(starts[best]), int(stops[best]), _END_DAYS // 3
    before = slice(max(start - _END_DAYS, low), min(start + inside, lead.day))
    after = slice(max(stop - inside, last), min(stop + _END_DAYS, high))
    return start, stop if stop + _END_DAYS <= n_days else None, None, before, after


def _episode(finding: _Finding, lead: _Cut, last: int) -> _Span:
    """The span is the path's, but where a change is near, since that is dated to the day."""
    n_days, start, stop = len(lead.values), max(min(finding.start, lead.day), 1), finding.stop
    if lead.day - start <= _WEEK * _NEAR and lead.sign == finding.sign:
        start = lead.day
    if stop - last <= _WEEK * _NEAR and start < last:
        stop = last
    week = min(_WEEK, stop - start, n_days - start)
    weeks = np.convolve(lead.values[start:stop], np.ones(week), "valid")
    peak = start + int((finding.sign * weeks).argmax())
    # One week of a window is mostly noise, so its size is that of the whole episode.
    during = slice(start, stop) if lead.window else slice(peak, peak + week)
    usual = slice(max(start - _USUAL_DAYS, 0), start)
    return start, stop if stop < n_days else None, peak + week // 2, usual, during


@cache
def _paths() -> _Paths:
    kinds, *spans, weights, heights = map(np.array, zip(*_each_path(), strict=True))
    log_priors = np.log(weights / np.bincount(kinds, weights)[kinds])
    starts, stops, firsts, lasts = spans
    spans = [starts, stops, firsts - _NEAR, lasts + _NEAR]
    signs = np.copysign(1, heights.sum(axis=1))
    return _Paths._make([kinds, *spans, log_priors, heights.astype(np.float32), signs])


def _each_path() -> Iterator[tuple[int, int, int, int, int, float, NDArray[np.floating]]]:
    """The rows of `_Paths`, with weights for priors. Each path rises at the change, in week 0."""
    weeks: Floats = np.arange(0.5 - _REACH, _REACH, dtype=np.float64)
    for start in range(-_NEAR, _NEAR + 1):
        yield _STEP, start, start, 0, 0, math.exp(-abs(start)), 1.0 * (weeks > start)
    for length in _DRIFT_WEEKS:
        for before in (0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9):
            start = -round(before * length)
            span = start, start + length
            yield _DRIFT, *span, *span, 1, ((weeks - start) / length).clip(0, 1)
    for length in range(2, _LONGEST_EPISODE + 1):
        block, reach = 1.0 * ((weeks > 0) & (weeks < length)), max(length, _SPACING)
        yield _EPISODE, 0, length, 0, reach, 1 / length, block
        yield _EPISODE, -length, 0, -reach, 0, 1 / length, -block[::-1]
    # A crisis builds up within three weeks and fades exponentially. The change can be its rise, or
    # any week of its fading.
    for fade in _FADE_WEEKS:
        for start in (*range(-2 * fade, -_NEAR, 2), *range(-_NEAR, 2)):
            sign, weight = (1, 1.0) if start >= -_NEAR else (-1, 3 / fade)
            for rise, remainder in ((1, 0), (3, 0), (3, _REMAINDER)):
                left = np.exp(-np.maximum(weeks - start - rise, 0) / fade)
                path = ((weeks - start + 0.5) / rise).clip(0, 1) * (left + remainder * (1 - left))
                stop = start + rise + 2 * fade
                yield _FADE, start, stop, start, max(stop, start + _SPACING), weight, sign * path


@cache
def _whitener(is_persistent: int) -> Singles:
    """Weekly means times this have independent noise. So do fewer, times its upper left corner."""
    lags = np.abs(np.subtract.outer(*[np.arange(2 * _REACH)] * 2))
    covariance = (lags == 0) + _PERSISTENT[is_persistent] * _PERSISTENCE**lags
    return np.linalg.inv(np.linalg.cholesky(covariance)).T.astype(np.float32)


@lru_cache(maxsize=16)
def _whitened_paths(is_persistent: int, first: int, last: int) -> tuple[Floats, Floats, Floats]:
    """For these weeks: the whitener, the whitened paths, and each one's sum of squares."""
    whitener = _whitener(is_persistent)[: last - first, : last - first]
    paths = (_paths().heights[:, _REACH + first : _REACH + last] @ whitener).astype(np.float64)
    return whitener.astype(np.float64), paths, np.einsum("ij,ij->i", paths, paths)
