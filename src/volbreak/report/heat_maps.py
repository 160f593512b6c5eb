"""Heat maps of days against time of day, for a stock and for the market."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from numpy.typing import NDArray

from volbreak.calendars.calendar import Clock
from volbreak.report.canvas import (
    FONT_SIZE,
    INK,
    MUTED,
    RULE,
    date_axis,
    date_number,
    legend_below,
    mark_changes,
    new_chart,
    one_panel,
    span_of,
)
from volbreak.report.results import Row
from volbreak.report.stock import Days, Floats, History, is_spread, windows_of
from volbreak.wording.phrases import time_of_day

# Blue to red, and nearly white over the middle, where most of the noise is.
_COLOURS = LinearSegmentedColormap.from_list(
    "ratio",
    [
        "#08306b",
        "#2b7bba",
        "#89bedc",
        "#e3eef5",
        "#fbfbfb",
        "#fdebdf",
        "#f4a582",
        "#cf4a3c",
        "#67001f",
    ],
)
_MOST_ROWS = 100
# A squared return is so noisy that a cell needs a month of one stock's to show a doubling.
_STOCK_DAYS_A_COLUMN, _MARKET_DAYS_A_COLUMN = 21, 14
_FEWEST_COLUMNS, _MOST_STOCK_COLUMNS, _MOST_MARKET_COLUMNS = 8, 40, 70
_BLANK_GAP_DAYS = 21
# Where the cells' logarithms vary less than this, the colours end at 2 and not at 3.
_CALM_SPREAD = 0.18


def stock_heat_map(
    days: Days,
    changes: Sequence[Row],
    clock: Clock,
    width: float,
    heading: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """A stock's volatility and shares of variance against its usual ones, with its changes."""
    n_columns = min(len(days.dates) // _STOCK_DAYS_A_COLUMN, _MOST_STOCK_COLUMNS)
    chart, panels = _empty_chart(clock, width, heading, ax)
    _fill(panels, days.history(), changes, n_columns)
    _mark(panels, days.dates, changes, clock)
    return chart


def market_heat_map(
    days: Sequence[Row],
    events: Sequence[Row],
    clock: Clock,
    width: float,
    heading: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The same for the rows of ``market_profile``, with the events of the whole market."""
    history = History.of_market(days)
    events = [event for event in events if event["group_name"] == "market"]
    n_columns = min(len(days) // _MARKET_DAYS_A_COLUMN, _MOST_MARKET_COLUMNS)
    chart, panels = _empty_chart(clock, width, heading, ax)
    _fill(panels, history, events, n_columns)
    _mark(panels, history.dates, events, clock, label="Event")
    return chart


def _empty_chart(
    clock: Clock, width: float, heading: str | None, ax: Axes | None
) -> tuple[Figure, list[Axes]]:
    """A strip for the whole day above the map. A caller's ``ax`` has the map alone."""
    title = f"Share of the day's variance ({clock.place})"
    if ax is None:
        chart: Figure
        chart, panels = new_chart(
            width, {"The whole day's volatility": 0.24, title: 3.3}, heading, legend_height=0.78
        )
        panels[0].set(yticks=[], ylim=(0, 1))
    else:
        chart, *panels = one_panel(ax, width, title, heading)
    for axes in panels:
        axes.grid(False, axis="y")
        axes.spines["bottom"].set_visible(False)
        axes.set_facecolor(RULE)
    intervals = panels[-1]
    # The y axis counts intervals from the open down, so a lunch break takes no room.
    n_intervals = clock.length // clock.minutes
    step = math.ceil(max(30 * math.ceil(clock.length / 30 / 9), clock.minutes) / clock.minutes)
    ticks = range(0, n_intervals, step)
    intervals.set_yticks(ticks, [time_of_day(clock.start_of(tick)) for tick in ticks])
    intervals.set_ylim(n_intervals, 0)
    if clock.lunch:
        intervals.axhline(clock.morning / clock.minutes, color=MUTED, linewidth=0.8)
    return chart, panels


def _fill(panels: Sequence[Axes], history: History, changes: Sequence[Row], n_columns: int) -> None:
    """Colour each cell by its mean over that of all days."""
    dates, volatility, shares = history.dates, history.volatility, history.shares
    numbers = date_number(dates)
    is_after_gap = np.diff(numbers, prepend=numbers[0]) > _BLANK_GAP_DAYS
    cuts = numbers.searchsorted([date_number(c["change_date"]) for c in changes], side="right")
    starts = _column_starts(len(dates), [*cuts, *np.flatnonzero(is_after_gap)], n_columns)
    n_intervals = shares.shape[1]
    rows = np.arange(0, n_intervals, math.ceil(n_intervals / _MOST_ROWS))

    def column_means(values: Floats) -> Floats:
        means: Floats = np.add.reduceat(values, starts).T / np.diff(starts, append=len(dates))
        return means

    # Of logarithms, so that a few wild days do not make all the others look calm.
    logs = np.log(volatility.clip(volatility.mean() / 100 or 1))
    level = np.exp(column_means(logs - logs.mean()))[None]
    shares = np.add.reduceat(shares, rows, axis=1)
    usual = shares.mean(axis=0)
    cells = column_means(np.divide(shares, usual, out=np.ones_like(shares), where=usual > 0))

    blanks = np.flatnonzero(is_after_gap[starts])
    edges = np.append(numbers[starts], numbers[-1] + 1)
    edges = np.insert(edges, blanks, numbers[starts[blanks] - 1] + 1)
    limit = 3 if np.log(cells.clip(0.1)).std() > _CALM_SPREAD else 2
    norm = LogNorm(1 / limit, limit)
    maps = (np.arange(2), level), (np.append(rows, n_intervals), cells)
    for axes, (heights, ratios) in zip(panels, maps[-len(panels) :], strict=True):
        ratios = np.insert(ratios.clip(0.001), blanks, np.nan, axis=1)
        axes.pcolormesh(edges, heights, ratios, norm=norm, cmap=_COLOURS, rasterized=True)
    _colour_bar(panels, ScalarMappable(norm, _COLOURS), limit)


def _column_starts(n_days: int, cuts: Sequence[int], n_columns: int) -> NDArray[np.intp]:
    """The first day of each column. They are of about equal length, and none spans a cut."""
    length = max(1, n_days / max(n_columns, _FEWEST_COLUMNS))
    parts = [
        np.linspace(start, stop, max(1, round((stop - start) / length)), endpoint=False)
        for start, stop in pairwise(sorted({0, *cuts, n_days}))
    ]
    return np.concatenate(parts).astype(np.intp)


def _colour_bar(panels: Sequence[Axes], scale: ScalarMappable, limit: int) -> None:
    figure = panels[-1].figure
    if len(panels) == 1:
        bar = figure.colorbar(scale, ax=panels[0])
    else:
        place = panels[-1].inset_axes((0.025, -0.23, 0.31, 0.03))
        bar = figure.colorbar(scale, cax=place, orientation="horizontal")
    axes = bar.ax
    bar.set_ticks([1 / limit, 1, limit], labels=[f"÷{limit}", "usual", f"×{limit}"])
    bar.minorticks_off()
    axes.tick_params(length=0, labelcolor=MUTED, labelsize=FONT_SIZE)
    axes.spines[:].set_visible(False)


def _mark(
    panels: Sequence[Axes],
    dates: NDArray[np.datetime64],
    changes: Sequence[Row],
    clock: Clock,
    label: str = "Change",
) -> None:
    """Mark the changes, with a box round each window: for its span, or until the shape changes."""
    first, last = dates[[0, -1]].astype("datetime64[D]").tolist()
    date_axis(panels, first, last)
    axes = panels[-1]
    handles = mark_changes(panels, changes, INK, label, fill=False)
    of_shape = [change for change in changes if change["window_start"] is not None]
    ends = [change["change_date"] for change in of_shape[1:]] + [last]
    has_box, margin = False, len(clock.intervals()) / 130  # or a box would hide a single interval
    for change, end in zip(of_shape, ends, strict=False):
        until_next = date_number([change["change_date"], end]) + 1
        left, right = span_of(change, axes) if is_spread(change) else until_next
        for window in windows_of(change, clock)[:1]:
            size = right - left, len(window) + 2 * margin
            box = Rectangle((left, window.start - margin), *size, fill=False, clip_on=False)
            box.set(edgecolor=INK, lw=1.2, linestyle="--" if change["suspect"] else "-", zorder=4)
            has_box = bool(axes.add_patch(box))
    if has_box:
        handles.append(Patch(facecolor="none", edgecolor=INK, label="Window that moved"))
    if handles:
        legend_below(axes, handles, len(handles))
