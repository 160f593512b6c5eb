"""One finding by itself: the day's curve before and after, and over time the part that moved."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from volbreak.calendars.calendar import Clock
from volbreak.report.canvas import (
    BLUE,
    CLOSE,
    FAINT,
    GREEN,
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
from volbreak.report.stock import History, windows_of
from volbreak.wording.phrases import time_of_day

# What is compared, by course.
_NAMES = {"drift": ("At first", "At the end"), "episode": ("Usual", "Peak")}
_SIDES, _COLOURS = ("Before", "After"), (ORANGE, BLUE)
# With more intervals across a chart, a single one could not be seen.
_MOST_INTERVALS = 96
_MOST_INTERVALS_DOTTED = 3
# One day's share is mostly noise, so a point is the mean of several.
_MOST_POINTS, _FEWEST_DAYS_A_POINT = 40, 5
_DAYS_AROUND_SPAN, _DAYS_AROUND_PEAK = 60, 7


@dataclass(frozen=True)
class _Change:
    """A finding as it is drawn. Days are numbers in the ``history``.

    The days ``shown`` hold its ``span``, and the two ``sides`` that its sentence compares.
    ``ratios`` are the sentence's: for each window that moved, and under None for the level.
    """

    row: Row
    history: History
    shown: range
    span: range
    sides: tuple[range, range]
    ratios: dict[range | None, float | None]

    @property
    def names(self) -> tuple[str, str]:
        return _NAMES[self.row["course"]] if self.span else _SIDES

    def measure(self, window: range | None, days: Any) -> float:
        """In percent: the window's share of the day's variance, or the daily volatility."""
        history = self.history
        return 100 * (history.profile(days)[window].sum() if window else history.level(days))

    def sizes(self, window: range | None) -> tuple[float, float]:
        """The measure on either side. The second is the first times the sentence's ratio."""
        first, second = (self.measure(window, days) for days in self.sides)
        return first, first * (self.ratios[window] or 0) or second


def change_charts(
    finding: Row, changes: Sequence[Row], history: History, clock: Clock, *, relative: bool = False
) -> list[Row]:
    """The two charts of a finding among ``changes``, for a page.

    With ``relative``, its ratios are beyond the peers', so its days are drawn without them.
    """
    span = history.span(finding)
    cuts = [history.n_until(change["change_date"]) for change in changes]
    start = max((cut for cut in cuts if cut < span.start), default=0)
    stop = min((cut for cut in cuts if cut > span.stop), default=len(history.dates))
    if span:
        reach = max(_DAYS_AROUND_SPAN, len(span))
        start, stop = max(0, span.start - reach), min(len(history.dates), span.stop + reach)
    elif finding.get("compared_from"):
        start = history.n_until(finding["compared_from"] - dt.timedelta(1))
        stop = history.n_until(finding["compared_until"])

    sides = range(start, span.start), range(span.stop, stop)
    level = finding.get("typical_ratio") or finding["volatility_ratio"]
    ratios: dict[range | None, float | None] = {None: level} if finding["kind"] != "shape" else {}
    of_windows = (finding.get("window_ratio"), finding.get("other_window_ratio"))
    ratios |= zip(windows_of(finding, clock), of_windows, strict=False)
    if span:  # its sentence gives one ratio
        ratios = dict.fromkeys(list(ratios)[:1], finding["course_ratio"])
        ends = math.ceil(len(span) / 10)
        sides = range(start, span.start + ends), range(span.stop - ends, stop)
        if finding["course"] == "episode":
            peak = history.n_until(finding["course_peak"]) - 1 - span.start
            around = span[max(0, peak - _DAYS_AROUND_PEAK) : peak + _DAYS_AROUND_PEAK + 1]
            sides = range(start, span.start) or range(span.stop, stop), around
    if not all(sides):  # a market event on days with too few stocks to pool
        return []
    if relative or not ratios:
        ratios = dict.fromkeys(ratios or [None])
    change = _Change(finding, history, range(start, stop), span, sides, ratios)
    return [_curves_chart(change, clock), _over_time_chart(change, clock)]


def _curves_chart(change: _Change, clock: Clock) -> Row:
    """The mean shares of the day's variance; without a window, each interval's volatility."""
    curves = np.array([change.history.profile(days) for days in change.sides])
    title, what = shares_title(clock), "share of the day's variance"
    if not (windows := [window for window in change.ratios if window]):
        curves = np.sqrt(curves) * np.array(change.sizes(None))[:, None] / 100
        title = f"Volatility per {clock.minutes} min (%, log scale)"
        what = "volatility of the interval"

    shown = _intervals_shown(windows, curves.shape[1])
    first, last = clock.start_of(shown[0]), clock.end_of(shown[-1])
    spans = [(clock.start_of(window[0]), clock.end_of(window[-1])) for window in windows]
    times, heights = over_the_day(clock, 100 * curves)
    times[(times < first) | (times > last)] = np.nan
    series = []
    for colour, height in zip(_COLOURS, heights, strict=True):
        series.append(Series(times, height, colour, 1.3))
        for window, (start, end) in zip(windows, spans, strict=True):
            if len(window) <= _MOST_INTERVALS_DOTTED:
                inside = (start < times) & (times < end)
                series.append(Series(times[inside], height[inside], colour))
    in_view = 100 * curves[:, shown]
    scale = ratio_ticks(max(in_view.min(), in_view.mean() / 30) or 1, in_view.max() or 1)
    values = {f"{name}: {what}": curve for name, curve in zip(change.names, curves, strict=True)}
    key: dict[str, str | None] = dict(zip(change.names, _COLOURS, strict=True))
    return plain_chart(
        [Panel(title, *scale, series)],
        Axis((first, last), clock_ticks(first, last, INCHES_ACROSS), clock.place, spans),
        key | ({"Time that moved": None} if spans else {}),
        curves_readout(clock, values),
    )


def _intervals_shown(windows: Sequence[range], n_intervals: int) -> range:
    """The whole day, or of a day with many intervals the hours around the windows."""
    first = min((window.start for window in windows), default=0)
    stop = max((window.stop for window in windows), default=n_intervals)
    length = n_intervals if n_intervals <= _MOST_INTERVALS else _MOST_INTERVALS // 2
    length = min(max(length, 3 * (stop - first)), n_intervals)
    start = min(max((first + stop - length) // 2, 0), n_intervals - length)
    return range(start, start + length)


def _over_time_chart(change: _Change, clock: Clock) -> Row:
    """A panel for the level and each window that moved, with the sentence's sizes as lines."""
    history, row, shown, span = change.history, change.row, change.shown, change.span
    dates, is_episode = date_number(history.dates), span and row["course"] == "episode"
    spans = range(shown.start, span.start), span, range(span.stop, shown.stop)
    colours = (ORANGE, BLUE, ORANGE) if is_episode else (ORANGE, FAINT, BLUE)
    length = max(_FEWEST_DAYS_A_POINT, len(shown) / _MOST_POINTS)
    blocks = [np.array_split(d, max(1, round(len(d) / length))) if d else [] for d in spans]
    middles = [[dates[days].mean() for days in block] for block in blocks]
    # Where each size holds. A drift goes from one to the other over its span.
    holds = [(shown[0], max(span.start - 1, 0)), (min(span.stop, shown[-1]), shown[-1])]
    if is_episode:
        holds = [(shown[0], shown[-1]), (change.sides[1][0], change.sides[1][-1])]

    panels, values = [], {}
    for window in change.ratios:
        title, name = "Daily volatility", f"{history.measure} of daily volatility (%)"
        if window:
            start, end = map(time_of_day, (clock.start_of(window[0]), clock.end_of(window[-1])))
            title = f"Share of {start}–{end}"
            name = f"{start} to {end}: share of the day's variance (%)"
        points = [[change.measure(window, days) for days in block] for block in blocks]
        values[name], sizes = [*chain(*points)], change.sizes(window)
        drawn = [*map(Series, middles, points, colours)]
        if span and not is_episode:
            drawn.append(Series(dates[[holds[0][1], holds[1][0]]], sizes, GREEN, 2.2))
        for days, size, colour in zip(holds, sizes, _COLOURS, strict=True):
            drawn.append(Series(dates[list(days)], [size, size], colour, 2.2))
        top = 1.08 * max(*values[name], *sizes) or 1
        ticks = even_ticks(0, top, 4 if len(change.ratios) == 1 else 3)
        panels.append(
            Panel(f"{title}: {sizes[0]:#.3g}% → {sizes[1]:#.3g}%", (0, top), ticks, drawn)
        )

    limits = dates[shown[0]], dates[shown[-1]] + 1
    *interval, cut = date_number([row[d] for d in ("date_low", "date_high", "change_date")]) + CLOSE
    shaded, marked = ([dates[[span[0], span[-1]]]], []) if span else ([interval], [cut])
    firsts, lasts = (history.dates[[days[end] for days in chain(*blocks)]] for end in (0, -1))
    key: dict[str, str | None] = dict(zip(change.names, _COLOURS, strict=True))
    return plain_chart(
        panels,
        Axis(limits, date_ticks(*limits, INCHES_ACROSS), shaded=shaded, marked=marked),
        key | {row["course"].capitalize() if span else "95% interval": None},
        Readout([*chain(*middles)], {"First day": firsts, "Last day": lasts}, values),
    )
