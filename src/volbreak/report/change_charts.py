"""One change by itself: the day's curve before and after, and over time the part that moved."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from volbreak.calendars.calendar import Clock
from volbreak.report.canvas import (
    BLUE,
    CLOSE,
    ORANGE,
    Readout,
    clock_ticks,
    curves_readout,
    date_number,
    date_ticks,
    even_ticks,
    over_the_day,
    ratio_ticks,
    shares_title,
)
from volbreak.report.markup import INCHES_ACROSS, Axis, Panel, Series, plain_chart
from volbreak.report.results import Row
from volbreak.report.stock import Floats, History, day_after
from volbreak.wording.phrases import time_of_day

_SIDES = {"Before": ORANGE, "After": BLUE}
# With more intervals across a chart, a single one could not be seen.
_MOST_INTERVALS = 96
_MOST_INTERVALS_DOTTED = 3
# One day's share is mostly noise, so a point is the mean of several.
_MOST_POINTS, _FEWEST_DAYS_A_POINT = 40, 5


@dataclass(frozen=True)
class _Sides:
    """The days that a change's ratios compare, and its ``windows`` as interval numbers."""

    history: History
    before: range
    after: range
    windows: list[range]
    by_median: bool

    def level(self, days: Any) -> float:
        """The volatility of these days, averaged as in the change's sentence."""
        volatility = self.history.volatility[days]
        return float(np.median(volatility) if self.by_median else np.mean(volatility**2) ** 0.5)


def described(change: Row, sentence: str, dates: Any, charts: Sequence[Row]) -> Row:
    """A change for a page, with the 95% interval of its first day among the valid ``dates``."""
    interval = [
        change["next_date"] if end == change["change_date"] else day_after(end, dates)
        for end in (change["date_low"], change["date_high"])
    ]
    return {"row": change, "sentence": sentence, "interval": interval, "charts": charts}


def pictured(change: Row, changes: Sequence[Row], history: History, clock: Clock) -> list[Row]:
    """The two charts of one of ``changes``, for a page."""
    sides = _sides_of(change, changes, history, clock)
    if not (sides.before and sides.after):  # a market event on days with too few stocks to pool
        return []
    return [_curves_chart(sides, clock), _over_time_chart(sides, change, clock)]


def _sides_of(change: Row, changes: Sequence[Row], history: History, clock: Clock) -> _Sides:
    def n_days_until(date: Any) -> int:
        return int(history.dates.searchsorted(np.datetime64(date), side="right"))

    cuts, cut = (
        [n_days_until(c["change_date"]) for c in changes],
        n_days_until(change["change_date"]),
    )
    start = max((other for other in cuts if other < cut), default=0)
    stop = min((other for other in cuts if other > cut), default=len(history.dates))
    if change.get("compared_from"):
        start = int(history.dates.searchsorted(np.datetime64(change["compared_from"])))
        stop = n_days_until(change["compared_until"])

    starts, ends = zip(*clock.intervals(), strict=True)
    times = [(change.get(f"{w}_start"), change.get(f"{w}_end")) for w in ("window", "other_window")]
    windows = [
        range(starts.index(first), ends.index(last) + 1)
        for first, last in times
        if first in starts and last in ends  # or else the exchange had other hours then
    ]
    by_median = bool(change.get("typical_ratio"))
    return _Sides(history, range(start, cut), range(cut, stop), [*filter(None, windows)], by_median)


def _curves_chart(sides: _Sides, clock: Clock) -> Row:
    """The mean shares of the day's variance; without a window, each interval's volatility."""
    history, both = sides.history, (sides.before, sides.after)
    curves = np.array([history.shares[days].mean(axis=0) for days in both])
    title = shares_title(clock)
    if not sides.windows:
        curves = np.sqrt(curves) * [[sides.level(days)] for days in both]
        title = f"Volatility per {clock.minutes} min (%, log scale)"

    shown = _intervals_shown(sides.windows, curves.shape[1])
    first, last = clock.start_of(shown[0]), clock.end_of(shown[-1])
    spans = [(clock.start_of(window[0]), clock.end_of(window[-1])) for window in sides.windows]
    times, heights = over_the_day(clock, 100 * curves)
    times[(times < first) | (times > last)] = np.nan
    series = []
    for colour, height in zip(_SIDES.values(), heights, strict=True):
        series.append(Series(times, height, colour, 1.3))
        for window, (start, end) in zip(sides.windows, spans, strict=True):
            if len(window) <= _MOST_INTERVALS_DOTTED:
                inside = (start < times) & (times < end)
                series.append(Series(times[inside], height[inside], colour))
    in_view = 100 * curves[:, shown]
    scale = ratio_ticks(max(in_view.min(), in_view.mean() / 30) or 1, in_view.max() or 1)
    return plain_chart(
        [Panel(title, *scale, series)],
        Axis((first, last), clock_ticks(first, last, INCHES_ACROSS), clock.place, spans),
        {**_SIDES, **({"Time that moved": None} if spans else {})},
        curves_readout(clock, dict(zip(_SIDES, curves, strict=True))),
    )


def _intervals_shown(windows: Sequence[range], n_intervals: int) -> range:
    """The whole day, or of a day with many intervals the hours around the windows."""
    first = min((window.start for window in windows), default=0)
    stop = max((window.stop for window in windows), default=n_intervals)
    length = n_intervals if n_intervals <= _MOST_INTERVALS else _MOST_INTERVALS // 2
    length = min(max(length, 3 * (stop - first)), n_intervals)
    start = min(max((first + stop - length) // 2, 0), n_intervals - length)
    return range(start, start + length)


def _over_time_chart(sides: _Sides, change: Row, clock: Clock) -> Row:
    """Each window's share of the day's variance; without a window, the day's volatility."""
    history, both = sides.history, (sides.before, sides.after)
    series = {
        f"Share of {time_of_day(clock.start_of(window[0]))} to "
        f"{time_of_day(clock.end_of(window[-1]))} (%)": history.shares[:, window].sum(axis=1)
        for window in sides.windows
    } or {f"{'Median daily' if sides.by_median else 'Daily'} volatility (%)": history.volatility}

    def mean(values: Floats, days: Any) -> float:
        return 100 * (float(values[days].mean()) if sides.windows else sides.level(days))

    length = max(_FEWEST_DAYS_A_POINT, (len(sides.before) + len(sides.after)) / _MOST_POINTS)
    blocks = [np.array_split(days, max(1, round(len(days) / length))) for days in both]
    dates = date_number(history.dates)
    panels, key = [], {}
    for title, values in series.items():
        drawn = []
        for (name, colour), days, parts in zip(_SIDES.items(), both, blocks, strict=True):
            middles, level = [dates[part].mean() for part in parts], mean(values, days)
            drawn.append(Series(middles, [mean(values, part) for part in parts], colour))
            drawn.append(Series(dates[[days[0], days[-1]]], [level] * 2, colour, 2.2))
            key[f"{name}: {level:#.3g}%" if len(series) == 1 else name] = colour
        top = 1.08 * max(np.max(np.asarray(each.y)) for each in drawn) or 1
        panels.append(Panel(title, (0, top), even_ticks(0, top, 5 - len(series)), drawn))

    limits = dates[sides.before[0]], dates[sides.after[-1]] + 1
    *interval, cut = (
        date_number([change[d] for d in ("date_low", "date_high", "change_date")]) + CLOSE
    )
    parts = [*blocks[0], *blocks[1]]
    firsts, lasts = (history.dates[[part[end] for part in parts]] for end in (0, -1))
    readout = Readout(
        [dates[part].mean() for part in parts],
        {"First day": firsts, "Last day": lasts},
        {name: [mean(values, part) for part in parts] for name, values in series.items()},
    )
    axis = Axis(limits, date_ticks(*limits, INCHES_ACROSS), shaded=[interval], marked=[cut])
    return plain_chart(panels, axis, key, readout)
