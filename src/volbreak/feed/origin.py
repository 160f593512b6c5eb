"""Spans in which the rows have another clock, other hours, another bar length or another source."""

from collections.abc import Iterator

import numpy as np

from volbreak.feed.changes import LONGEST_AUCTION, MAY_BE_AUCTION, Cause, FeedChange
from volbreak.feed.history import FeedHistory
from volbreak.feed.spans import Span, Steady, departures, reference_days
from volbreak.wording.phrases import count, time_of_day

# Packs a day's first and last minute into one number.
_MINUTES_BASE = 10_000
# Moving the session by an hour or two can take its busiest part out of it.
_CLOCK_RATIOS = (0.5, 1.2)
# How much better the moved curve must fit, in units of one interval's squared error.
_SHIFT_EVIDENCE = 25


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
