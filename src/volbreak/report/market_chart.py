"""The market's charts: its daily volatility, and the histogram of first changes."""

import datetime as dt
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from volbreak.readers.marks import Mark
from volbreak.report.canvas import (
    BLUE,
    FAINT,
    FONT_SIZE,
    INK,
    MUTED,
    Readout,
    date_axis,
    date_number,
    inches_across,
    new_chart,
    one_panel,
    with_readout,
)
from volbreak.report.stock import History, Row
from volbreak.report.stock_charts import daily_chart
from volbreak.wording.phrases import day

_LEGEND_ROW = 0.2  # inches
_CHARACTER = 0.085  # inches


def market_chart(history: History, events: Sequence[Row], width: float) -> Figure:
    """The typical stock's daily volatility, with the events of the whole market."""
    ends = np.array([e["change_date"] for e in events if e["kind"] != "shape"], "datetime64[D]")
    regimes = [
        {
            "first_date": history.dates[days[0]],
            "last_date": history.dates[days[-1]],
            "volatility": np.mean(history.volatility[days] ** 2) ** 0.5,
        }
        for days in np.split(
            np.arange(len(history.dates)), history.dates.searchsorted(ends, "right")
        )
        if len(days)
    ]
    return daily_chart((history.dates, history.volatility), regimes, events, [], width)


def marks_within(months: Sequence[Row], marks: Sequence[Mark]) -> list[Mark]:
    """The marks that the histogram has a place for."""
    if not months:
        return []
    return [mark for mark in marks if months[0]["month"] <= mark.date < _end(months)]


def histogram_chart(
    months: Sequence[Row],
    marks: Sequence[Mark],
    width: float,
    heading: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """First changes by month, with the user's marks, numbered.

    A chart with a heading stands alone. It spells out the marks, and unless it is drawn in ``ax``,
    a second panel has the counts as shares.
    """
    marks = marks_within(months, marks)
    key = [
        textwrap.shorten(f"{number}. {day(mark.date)} {mark.label}", 110, placeholder="…")
        for number, mark in enumerate(marks if heading else [], 1)
    ]
    grey = " (grey: suspect)" if any(month["n_first_suspect"] for month in months) else ""
    title = f"Stocks, by month of main change{grey}"
    if heading and ax is None:
        chart: Figure
        titles = {title: 1.9, "Share of the stocks then active (%)": 1.3}
        chart, panels = new_chart(width, titles, heading, _LEGEND_ROW * (len(key) + bool(key)))
    else:
        chart, *panels = one_panel(ax, width, title, heading)

    counts, suspects, active = (
        np.array([month[name] for month in months])
        for name in ("n_first_changes", "n_first_suspect", "n_stocks_active")
    )
    edges = date_number([*(month["month"] for month in months), _end(months)])
    centres, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    # Gaps thinner than a pixel would cause aliasing.
    fill = 0.82 if width / len(months) > 0.04 else 1.0
    for axes, unit in zip(panels, (1, 100 / active.clip(1)), strict=False):
        # The suspect changes are the part of a grey bar that the blue one leaves uncovered.
        for heights, shown, colour in (
            (counts * unit, suspects > 0, FAINT),
            ((counts - suspects) * unit, counts > suspects, BLUE),
        ):
            axes.bar(centres[shown], heights[shown], fill * widths[shown], color=colour, lw=0)
        axes.set_ylim(0, ((counts * unit).max() or 1) * (1.2 if marks else 1.05))
        for mark in marks:
            axes.axvline(date_number(mark.date), 0, 0.88, color=INK, linewidth=0.8, dashes=(2, 2))
    panels[0].yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=True))
    date_axis(panels, months[0]["month"], _end(months) - dt.timedelta(1))
    _number_marks(panels[0], marks)
    style = {"size": FONT_SIZE, "color": MUTED, "linespacing": 1.4, "parse_math": False}
    if key and ax is not None:
        ax.set_xlabel("\n".join(key), style, ha="left")
        ax.xaxis.set_label_coords(0, -0.13)
    elif key:
        chart.text(panels[0].get_position().x0, 0.1 / chart.get_figheight(), "\n".join(key), style)
    values = {"Stocks": counts, **({"Of them suspect": suspects} if grey else {})}
    values["Of the stocks then active (%)"] = 100 * counts / active.clip(1)
    labels = {"Month": [month["month"].isoformat()[:7] for month in months]}
    return with_readout(chart, Readout(centres, labels, values))


def _number_marks(axes: Axes, marks: Sequence[Mark]) -> None:
    """A number above each mark. Marks too close for that share a range, such as 3–5."""
    first, last = axes.get_xlim()
    room = 5 * _CHARACTER * (last - first) / inches_across(axes)
    groups: list[list[tuple[int, float]]] = []
    for number, mark in enumerate(marks, 1):
        date = date_number(mark.date)
        if not groups or date - groups[-1][0][1] > room:
            groups.append([])
        groups[-1].append((number, date))
    for (number, date), *others in groups:
        label = f"{number}–{others[-1][0]}" if others else str(number)
        above = axes.get_xaxis_transform()
        axes.text(date, 0.91, label, transform=above, ha="center", size=FONT_SIZE, color=INK)


def _end(months: Sequence[Row]) -> dt.date:
    """The day after the last month."""
    last: dt.date = months[-1]["month"]
    return (last + dt.timedelta(31)).replace(day=1)
