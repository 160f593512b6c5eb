"""Spans in which the rows have another clock, other hours, another bar length or another source."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.calendars.hours import MINUTES_A_DAY
from volbreak.feed.changes import LONGEST_AUCTION, MAY_BE_AUCTION, Cause, FeedChange
from volbreak.feed.history import FEWEST_DAYS, FeedHistory, Span, Steady, departures, reference_days
from volbreak.wording.phrases import count, time_of_day

# Packs a day's first and last minute into one number.
_MINUTES_BASE = 10_000
# Moving the session by an hour or two can take its busiest part out of it.
_CLOCK_RATIOS = (0.5, 1.2)
# How much better the moved curve must fit, in units of one interval's squared error.
_SHIFT_EVIDENCE = 25

Floats = NDArray[np.float64]

_ZONES = ("America/New_York", "Europe/London", "Australia/Sydney")
_LAST_DATE = dt.date(2099, 12, 31)
_HOUR = 60
# The log of the curves' squared difference in place over that when moved, and the same times
# the root of the number of intervals, which by chance has a standard deviation under 2.
_BETTER_FIT, _EVIDENCE = 0.6, 8
# A curve of fewer points, such as a session's 13 half hours, can fit a moved one by chance.
_FEWEST_INTERVALS = 20
_SAME_EDGE_DAYS = 2
_FIX = (
    "That is when clocks change, so the times were probably read in a zone with another summer "
    "time than theirs. Give the right --timezone for the whole file. If the zone is right, give "
    "--session-hours in the zone that the trading follows."
)


def clock_shifts(history: FeedHistory) -> Iterator[FeedChange]:
    """Spans in which the day's first and last rows, or the opening volume, come at other times."""
    facts = history.facts
    extents = facts.first_minute.astype(float) * _MINUTES_BASE + facts.last_minute
    for span, usual in departures(extents, usual=0):
        shift, rest = divmod(int(span.value - usual), _MINUTES_BASE + 1)
        if not rest:
            yield clock_change(history, span.start, span.stop, shift)
    for span, usual in departures(facts.surge_minute, usual=0):
        days = slice(span.start, span.stop)
        # If the rows cover the same hours as ever, it is the trading that has moved.
        usual_extent = np.median(extents[facts.surge_minute == usual])
        stays = (extents[days] == usual_extent).mean() > 1 / 2
        starts_there = (facts.first_minute[days] == span.value).mean() > 1 / 2
        if not stays and not starts_there:
            yield clock_change(history, span.start, span.stop, int(span.value - usual))


def clock_change(history: FeedHistory, start: int, stop: int, shift: int) -> FeedChange:
    direction = "later" if shift > 0 else "earlier"
    finding = (
        f"The rows come {count(abs(shift), 'minute')} {direction} than on other days, "
        "as with another time zone or bar stamp"
    )
    everywhere = frozenset(range(history.n_intervals))
    return FeedChange(start, stop, "clock", finding, everywhere, _CLOCK_RATIOS, shift=shift)


def curve_is_shifted(history: FeedHistory, span: Span, n_intervals: int) -> bool:
    """Whether the intraday curve in ``span`` is the usual one, moved later by ``n_intervals``.

    That tells a moved clock from a shortened day where the rows outside the session are gone.
    """
    inside, usual = (
        np.log(np.sqrt(np.abs(np.diff(np.log(history.prices[days])))).mean(axis=0) + 1e-9)
        for days in (np.arange(*span), reference_days(span, [span], history.n_days))
    )
    kept = np.arange(max(n_intervals, 0), len(usual) + min(n_intervals, 0))
    in_place, moved = (np.var(inside[kept] - usual[kept - by]) for by in (0, n_intervals))
    return bool(len(kept) * (in_place - moved) > _SHIFT_EVIDENCE * moved)


def shortened_ends(history: FeedHistory) -> Iterator[FeedChange]:
    """Spans whose rows start late or end early by too little to leave an interval empty."""
    facts, clock = history.facts, history.clock
    for span, _ in departures(facts.first_minute.clip(min=0), usual=0):
        if 0 < span.value <= clock.minutes:
            finding = f"The prices start at {time_of_day(clock.opening + int(span.value))}"
            yield _shortened(span, "late_start", finding, 0)
    for span, _ in departures(facts.last_minute.clip(max=0), usual=0):
        if 0 < -span.value <= clock.minutes:
            finding = f"The prices end at {time_of_day(clock.closing + int(span.value))}"
            yield _shortened(span, "early_end", finding, history.n_intervals - 1)


def _shortened(span: Steady, cause: Cause, finding: str, interval: int) -> FeedChange:
    fix = MAY_BE_AUCTION if abs(span.value) <= LONGEST_AUCTION else None
    return FeedChange(span.start, span.stop, cause, finding, frozenset({interval}), fix=fix)


def other_sources(history: FeedHistory) -> Iterator[FeedChange]:
    """Spans from files of another kind. Sources differ in whether they have the auctions."""
    facts, ends = history.facts, frozenset({0, history.n_intervals - 1})
    for span, usual in departures(facts.bar_seconds):
        if span.value and usual:
            finding = f"The bars are {_length(span.value)} long, and at first {_length(usual)}"
            yield FeedChange(span.start, span.stop, "bar_length", finding, ends, is_harmless=True)
    for span, usual in departures(facts.source):
        now, before = (facts.source_names[int(value)] for value in (span.value, usual))
        finding = f"The rows are {now}, and at first {before}"
        yield FeedChange(span.start, span.stop, "source", finding, ends, is_harmless=True)


def _length(seconds: float) -> str:
    return count(int(seconds), "second") if seconds % 60 else count(int(seconds // 60), "minute")


def with_summer_time(history: FeedHistory, known: list[FeedChange]) -> list[FeedChange]:
    """``known`` and the slides that it lacks, with the zone as the fix for all that are slides."""
    seasons = _seasons(history.clock.timezone)[:, history.facts.day]
    switches = np.flatnonzero((seasons[:, 1:] != seasons[:, :-1]).any(axis=0)) + 1
    if not len(switches):
        return known

    def lies_at(change: FeedChange, days: NDArray[np.intp]) -> bool:
        edges = change.edges(history.n_days)
        return all(np.abs(days - edge).min(initial=99) <= _SAME_EDGE_DAYS for edge in edges)

    clocks = [change for change in known if change.cause == "clock"]
    edges = np.array([edge for change in clocks for edge in change.edges(history.n_days)], int)
    new = [slide for slide in _slides(history, seasons, switches) if not lies_at(slide, edges)]
    return [
        replace(c, fix=_FIX) if abs(c.shift) == _HOUR and lies_at(c, switches) else c
        for c in known + new
    ]


def _slides(
    history: FeedHistory, seasons: NDArray[np.bool_], switches: NDArray[np.intp]
) -> Iterator[FeedChange]:
    """The spans of the one season whose curve is most clearly the rest's, moved by an hour."""
    lag, rest = divmod(_HOUR, history.clock.minutes)
    if rest or history.n_intervals < max(3 * lag, _FEWEST_INTERVALS):
        return
    cuts = np.r_[0, switches, history.n_days]
    spans, owners, members = _comparisons(seasons[:, cuts[:-1]].tobytes(), len(seasons))
    wraps = history.clock.length == MINUTES_A_DAY
    # A session's opening peak is so plain that every third day shows it.
    stride = 1 if wraps else 3
    thinned = -(-cuts // stride)
    inside, usual = np.log(members @ _summed_curves(history.prices[::stride], thinned) + 1e-9)
    is_long = (members @ np.diff(thinned)).min(axis=0) >= FEWEST_DAYS
    gains = np.array([_gains(inside, usual, by, wraps) for by in (lag, -lag)]) * is_long
    needed = max(_BETTER_FIT, _EVIDENCE / np.sqrt(history.n_intervals - lag))
    if gains.max() <= needed:
        return
    is_earlier, best = np.unravel_index(gains.argmax(), gains.shape)
    *own, whole = np.flatnonzero(owners == owners[best])
    # If the season slides as a whole, its spans need only agree.
    least = 0 if gains[is_earlier, whole] > needed else needed
    for row in own:
        if gains[is_earlier, row] > least:
            start, stop = cuts[spans[row]].tolist()
            yield clock_change(history, start, stop, -_HOUR if is_earlier else _HOUR)


@lru_cache(maxsize=256)
def _comparisons(
    seasons: bytes, n_seasons: int
) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
    """Each span of a season against those beside it, and then the whole season against the rest.

    ``seasons`` says which of the parts between the cuts are in each season. Returns, for each
    comparison, its range of parts, its season, and which parts are on its two sides.
    """
    spans, owners, members = [], [], []
    for number, season in enumerate(np.frombuffer(seasons, dtype=bool).reshape(n_seasons, -1)):
        runs = np.cumsum(np.diff(season, prepend=season[0]))
        sides = [(runs == run, abs(runs - run) == 1) for run in np.unique(runs[season])]
        for inside, beside in [*sides, (season, ~season)]:
            spans.append((inside.argmax(), len(inside) - inside[::-1].argmax()))
            owners.append(number)
            members.append((inside, beside))
    return np.array(spans), np.array(owners), np.array(members, dtype=np.float64).swapaxes(0, 1)


def _summed_curves(prices: Floats, cuts: NDArray[np.intp]) -> Floats:
    """Between each two cuts, each interval's summed share of its day's movement."""
    sizes = np.sqrt(np.abs(np.diff(prices), dtype=np.float32))
    weights = 1 / (np.einsum("ij->i", sizes) + np.float32(1e-30))
    return np.array([weights[a:b] @ sizes[a:b] for a, b in pairwise(cuts)], dtype=np.float64)


def _gains(inside: Floats, usual: Floats, lag: int, wraps: bool) -> Floats:
    """For each row, how much better ``usual`` fits if moved later by ``lag`` intervals.

    It must also fit better than a flat line, or a curve that lost its peak would pass.
    """
    kept = slice(None) if wraps else slice(lag, None) if lag > 0 else slice(lag)
    errors = np.array([inside, inside - usual, inside - np.roll(usual, lag, axis=1)])
    flat, in_place, moved = errors[..., kept].var(axis=2) + 1e-12
    gains: Floats = np.log(np.minimum(in_place, 1.5 * flat) / moved)
    return gains


@cache
def _seasons(own_zone: str) -> NDArray[np.bool_]:
    """Rows of whether each day since 1970 is in summer time: by zone, and in America alone."""
    noons = pl.datetime_range(dt.datetime(1970, 1, 1, 12), _LAST_DATE, "1d", eager=True)
    local = (noons.dt.convert_time_zone(zone) for zone in dict.fromkeys((*_ZONES, own_zone)))
    seasons = [times.dt.dst_offset().to_physical().to_numpy() != 0 for times in local]
    return np.array([*seasons, seasons[0] & ~seasons[1]])
