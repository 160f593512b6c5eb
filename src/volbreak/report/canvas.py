"""The style and axes that all charts share. They are set on each figure, not in rcParams."""

import datetime as dt
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import matplotlib.dates
import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from volbreak.calendars.calendar import Clock
from volbreak.errors import SettingsError
from volbreak.report.stock import Floats, is_spread
from volbreak.wording.phrases import time_of_day

# Inches: across a laptop's page, and across half of it or a phone's.
WIDE, NARROW = 11.0, 4.4
FONT_SIZE = 10
CLOSE = 0.95  # how far into its date a day ends

INK, MUTED, FAINT, RULE = "#1c2733", "#5a6775", "#98a5b3", "#e4e8ed"
# Okabe and Ito's colours, which stay apart in the common kinds of colour blindness.
BLUE, ORANGE, VERMILION, GREEN, PURPLE = "#0072b2", "#e69f00", "#d55e00", "#009e73", "#cc79a7"
_REGIME_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, "#56b4e9", "#000000")
SPAN_COLOURS = {"drift": GREEN, "episode": PURPLE}

# Margins in inches. Fixed ones draw in half the time that a layout engine takes.
_LEFT, _RIGHT, _ABOVE, _BELOW, _BETWEEN, _HEADING = 0.52, 0.2, 0.34, 0.32, 0.42, 0.4
_TIME_LABEL = 0.55  # inches

_dates: Any = matplotlib.dates  # it has no type annotations


@dataclass(frozen=True)
class Readout:
    """A chart's numbers: for each place ``x`` on its axis, the date or time and the values."""

    x: ArrayLike
    labels: Mapping[str, ArrayLike]
    values: Mapping[str, ArrayLike]


class Chart(Figure):
    """A figure that a notebook displays although pyplot does not know of it."""

    readout: Readout | None = None

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_chart(
    width: float, panels: dict[str, float], heading: str | None, legend_height: float = 0
) -> tuple[Chart, list[Axes]]:
    """A chart of stacked ``panels``: each one's quantity and unit, and its height in inches."""
    top = _ABOVE + (_HEADING if heading else 0)
    height = top + sum(panels.values()) + _BETWEEN * (len(panels) - 1) + _BELOW + legend_height
    chart = Chart(figsize=(width, height), dpi=110, facecolor="white")
    chart.set_layout_engine("none")
    if heading:
        place = (_LEFT / width, 1 - 0.12 / height)
        chart.text(*place, heading, size=13, weight="bold", va="top", color=INK, parse_math=False)
    for title, tall in panels.items():
        box = (
            _LEFT / width,
            1 - (top + tall) / height,
            1 - (_LEFT + _RIGHT) / width,
            tall / height,
        )
        _style(chart.add_axes(box, facecolor="none"), title)
        top += tall + _BETWEEN
    return chart, chart.axes


def with_readout(figure: Figure, readout: Readout) -> Figure:
    if isinstance(figure, Chart):
        figure.readout = readout
    return figure


def one_panel(
    ax: Axes | None, width: float, title: str, heading: str | None, legend_height: float = 0
) -> tuple[Figure, Axes]:
    """A new chart of one panel, or else the caller's ``ax`` in the same style, with its figure."""
    if ax is None:
        chart, [axes] = new_chart(width, {title: 2.3}, heading, legend_height)
        return chart, axes
    if not isinstance(ax, Axes):
        raise SettingsError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    _style(
        ax, f"{heading}: {title[0].lower()}{title[1:]}".replace("$", r"\$") if heading else title
    )
    return ax.figure.figure, ax


def _style(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", y=1, pad=9, size=FONT_SIZE, color=INK)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(FAINT)
    axes.tick_params(color=FAINT, labelcolor=MUTED, labelsize=FONT_SIZE)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", color=RULE, linewidth=0.8)
    axes.set_axisbelow(True)
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(_short_number)
    # With their places given, the axis labels do not measure every tick at each drawing.
    axes.xaxis.set_label_coords(0.5, -0.13)
    axes.yaxis.set_label_coords(0, 0.5)


def _short_number(value: float, _position: float) -> str:
    """A tick's label that fits the margin, for prices in won or of bitcoin too."""
    if value >= 1e6:
        return f"{value / 1e6:g}M"
    if value >= 1e5:
        return f"{value / 1e3:g}k"
    return f"{value:g}".replace("-", "−")


def date_number(dates: Any) -> Any:
    """One date or many as matplotlib's date numbers."""
    return _dates.date2num(dates)


def inches_across(axes: Axes) -> float:
    return float(axes.bbox.width / axes.figure.dpi)


def date_axis(panels: Sequence[Axes], first: dt.date, last: dt.date) -> None:
    """Run the panels from ``first`` to ``last``, with dates under the lowest."""
    # Over less than this, the ticks would be hours.
    last = max(last, first + dt.timedelta(4))
    for axes in panels:
        axes.set_xticks([])
        axes.set_xlim(date_number(first), date_number(last) + 1)
    _tick_dates(panels[-1])


def mark_changes(
    panels: Sequence[Axes],
    changes: Sequence[Mapping[str, Any]],
    colour: str,
    label: str = "Change",
    *,
    fill: bool = True,
) -> list[Artist]:
    """A line at each step, dashed if suspect, and a band over each drift and episode.

    The panels must have their dates already. Returns the legend's entries.
    """
    handles: dict[str, Artist] = {}
    steps = [change for change in changes if not is_spread(change)]
    for is_suspect, ink, dashes in ((False, colour, "solid"), (True, MUTED, "dashed")):
        dates = [c["change_date"] for c in steps if bool(c["suspect"]) == is_suspect]
        if not dates:
            continue
        style: dict[str, Any] = {"color": ink, "linestyle": dashes, "linewidth": 1, "zorder": 3}
        for axes in panels:
            full_height = axes.get_xaxis_transform()
            axes.vlines(date_number(dates) + CLOSE, 0, 1, transform=full_height, **style)
        name = "Suspect" if is_suspect else label
        handles[name] = Line2D([], [], label=name, **style)
    spans = {(c["course"], *span_of(c, panels[0])) for c in changes if is_spread(c)}
    for (course, *ends), axes in product(sorted(spans), panels):
        band = handles[course] = axes.axvspan(*ends, color=SPAN_COLOURS[course])
        band.set(label=course.capitalize(), fill=fill)
        band.set(**{"alpha": 0.14, "lw": 0, "zorder": 0} if fill else {"lw": 2, "zorder": 3})
    return list(handles.values())


def span_of(change: Mapping[str, Any], axes: Axes) -> tuple[float, float]:
    """A drift's or an episode's ends as date numbers. One that goes on runs to the axis' end."""
    end = change["course_end"]
    return date_number(change["course_start"]), date_number(end) + 1 if end else axes.get_xlim()[1]


def narrowed(chart: Figure) -> Figure:
    """Refit a chart over dates to a phone, which is quicker than building it again."""
    chart.set_figwidth(NARROW)
    for axes in chart.axes:
        box = axes.get_position()
        axes.set_position((_LEFT / NARROW, box.y0, 1 - (_LEFT + _RIGHT) / NARROW, box.height))
    _tick_dates(chart.axes[-1])
    if (legend := chart.axes[-1].get_legend()) and (n_entries := len(legend.legend_handles)) > 2:
        legend_below(chart.axes[-1], legend.legend_handles, math.ceil(n_entries / 2))
    return chart


def _tick_dates(axes: Axes) -> None:
    ticks = date_ticks(*axes.get_xlim(), inches_across(axes))
    axes.set_xticks(list(ticks), list(ticks.values()))


def date_ticks(start: float, end: float, inches: float) -> dict[float, str]:
    """Labels for an axis of this length, by date number."""
    most = int(1.25 * inches + 1.9)
    locator = _dates.AutoDateLocator(minticks=3 if most > 8 else 2, maxticks=most)
    ticks = [t for t in locator.tick_values(*_dates.num2date([start, end])) if start <= t < end]
    dates = _dates.num2date(ticks)
    if all(date.day == 1 for date in dates):
        labels = [f"{date:%Y}" if date.month == 1 else f"{date:%b}" for date in dates]
    else:
        labels = [f"{date.day} {date:%b}" for date in dates]
        if len(ticks) > 3:  # these labels are longer
            ticks, labels = ticks[::2], labels[::2]
    if labels and not labels[0].isdigit():
        labels[0] += f" {dates[0].year}"
    return dict(zip(ticks, labels, strict=True))


def ratio_axis(axes: Axes, low: float, high: float) -> None:
    """A logarithmic y axis over ``low`` to ``high``, labelled with plain numbers."""
    limits, ticks = ratio_ticks(low, high)
    axes.set_yscale("log")
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_ylim(limits)


def ratio_ticks(low: float, high: float) -> tuple[tuple[float, float], list[float]]:
    """The limits of that axis, and its ticks."""
    low, high = low / 1.15, high * 1.15
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    for steps in ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7)):
        ticks = [tick for tick in np.outer(decades, steps).flat if low <= tick <= high]
        if len(ticks) >= 4:
            break
    else:
        ticks = even_ticks(low, high, 5)
    return (low, high), ticks


def even_ticks(low: float, high: float, most: int) -> list[float]:
    ticks = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [tick for tick in ticks if low <= tick <= high]


def regime_colours(n_regimes: int) -> list[str]:
    """A colour each. More regimes than there are distinct hues go from dark to light."""
    if n_regimes <= len(_REGIME_COLOURS):
        return list(_REGIME_COLOURS[:n_regimes])
    return [to_hex(colormaps["viridis"](x)) for x in np.linspace(0, 0.88, n_regimes)]


def legend_below(axes: Axes, handles: list[Any], n_columns: int, drop: float = 0.3) -> None:
    """A legend that starts ``drop`` inches under the axes; inside them, in a caller's figure."""
    below: dict[str, Any] = {
        "loc": "upper left",
        "bbox_to_anchor": (0, -drop / (axes.bbox.height / axes.figure.dpi)),
        "ncols": n_columns,
        "frameon": False,
        "borderaxespad": 0,
    }
    legend = axes.legend(
        handles=handles,
        fontsize=FONT_SIZE,
        labelcolor=MUTED,
        handlelength=1.4,
        handletextpad=0.5,
        columnspacing=1.2,
        **(below if isinstance(axes.figure, Chart) else {"edgecolor": "none"}),
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def clock_axis(axes: Axes, clock: Clock) -> None:
    ticks = clock_ticks(clock.opening, clock.closing, inches_across(axes))
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_xlim(clock.opening, clock.closing)
    axes.set_xlabel(clock.place, size=FONT_SIZE, color=MUTED)
    if clock.lunch:
        start = clock.opening + clock.morning
        axes.axvspan(start, start + clock.lunch, color=RULE, alpha=0.6, linewidth=0, zorder=0)
        middle, across = start + clock.lunch / 2, axes.get_xaxis_transform()
        axes.text(middle, 0.91, "Break", transform=across, ha="center", size=FONT_SIZE, color=MUTED)


def clock_ticks(first: int, last: int, inches: float) -> dict[float, str]:
    """Labels for both ends of an axis of minutes, and for round times between."""
    closest = _TIME_LABEL * (last - first) / inches
    step = next((m for m in (5, 15, 30, 60, 120, 180, 240) if m >= closest), 360)
    between = [t for t in range(0, last, step) if first + closest <= t <= last - closest]
    return {tick: time_of_day(tick) for tick in (first, *between, last)}


def draw_shares(axes: Axes, clock: Clock, curves: ArrayLike) -> list[Line2D]:
    shares = 100 * np.array(curves)
    # An interval in which the price hardly ever moves would squeeze the others into a strip.
    ratio_axis(axes, max(np.nanmin(shares), np.nanmean(shares) / 30), np.nanmax(shares))
    times, shares = over_the_day(clock, shares)
    clock_axis(axes, clock)
    return axes.plot(times, shares.T, lw=1.4, marker="o" if len(times) < 15 else "", ms=3)


def over_the_day(clock: Clock, curves: Floats) -> tuple[Floats, Floats]:
    """The middle of each interval, and the rows of ``curves``, both with a gap for any break."""
    times = np.array([(clock.start_of(k) + clock.end_of(k)) / 2 for k in range(curves.shape[1])])
    if not clock.lunch:
        return times, curves
    noon = round(clock.morning / clock.minutes)
    return np.insert(times, noon, np.nan), np.insert(curves, noon, np.nan, axis=1)


def shares_title(clock: Clock) -> str:
    return f"Share of variance per {clock.minutes} min (%, log scale)"


def curves_readout(clock: Clock, curves: Mapping[str, Floats]) -> Readout:
    """Curves over the intervals of the day, in percent. Their names say what they measure."""
    intervals = range(len(next(iter(curves.values()))))
    starts, ends = ([edge(k) for k in intervals] for edge in (clock.start_of, clock.end_of))
    return Readout(
        np.add(starts, ends) / 2,
        {"Start": [*map(time_of_day, starts)], "End": [*map(time_of_day, ends)]},
        {f"{name} (%)": 100 * curve for name, curve in curves.items()},
    )
