"""The charts of a stock and of the market, drawn with matplotlib."""

import datetime as dt
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from volbreak.readers.events import Mark
from volbreak.report.canvas import (
    BLUE,
    CLOSE,
    FAINT,
    FONT_SIZE,
    INK,
    MUTED,
    ORANGE,
    VERMILION,
    Chart,
    Readout,
    curves_readout,
    date_axis,
    date_number,
    draw_shares,
    inches_across,
    legend_below,
    mark_changes,
    new_chart,
    one_panel,
    ratio_axis,
    regime_colours,
    shares_title,
    with_readout,
)
from volbreak.report.results import Row
from volbreak.report.stock import (
    FORECAST,
    LAST_REGIME,
    ONLY_REGIME,
    Days,
    Floats,
    History,
    StockResults,
    is_spread,
)
from volbreak.stats.methods import METHODS
from volbreak.wording.phrases import day

_MOST_DAYS_IN_FULL = 250
_MOST_REGIMES_NAMED = 6
_FEWEST_DAYS_AROUND = 5  # either side of a day, in a moving average
_LEGEND_ROW, _KEY_ROW, _CHARACTER = 0.22, 0.2, 0.085  # inches
_OUTLOOK_STYLES: dict[str, dict[str, Any]] = {
    FORECAST: {"color": BLUE, "linewidth": 2, "zorder": 4},
    **{name: {"color": ORANGE, "zorder": 3} for name in (LAST_REGIME, ONLY_REGIME)},
}
_RECENT_STYLE: dict[str, Any] = {"color": FAINT, "linestyle": "none", "marker": "o", "mew": 0}


def volatility_chart(
    history: History,
    changes: Sequence[Row],
    feed_changes: Sequence[Row],
    width: float,
    heading: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Each day's volatility and its level, with the changes of a stock or the market's events."""
    chart, axes = one_panel(ax, width, "Daily volatility (%, log scale)", heading, 2 * _LEGEND_ROW)
    dates, points = date_number(history.dates), 100 * history.volatility
    size = float(np.clip(70 / math.sqrt(len(points)), 1.8, 4))
    key: list[Artist] = [*axes.plot(dates, points, "o", ms=size, mew=0, color=FAINT, label="Day")]
    key[0].set_rasterized(True)
    levels, cuts = _levels(history, changes)
    line = np.insert([dates, 100 * levels], cuts, np.nan, axis=1)
    key += axes.plot(*line, color=BLUE, linewidth=2.4, zorder=4, label=history.measure)
    ratio_axis(axes, min(points[points > 0], default=1), points.max() or 1)
    marks = _span_history([axes], history.dates, changes)
    if changes:
        key += [*_intervals(axes, changes), *(m for m in marks if m.get_label() != "Change")]
    spans = [
        axes.axvspan(*date_number([feed["first_date"], feed["last_date"]]) + np.array([0, 1]))
        for feed in feed_changes
    ]
    for span in spans:
        span.set(color=ORANGE, alpha=0.13, linewidth=0, zorder=0, label="Feed differs")
    key += spans[:1]
    legend_below(axes, key, len(key))
    values = {"Daily volatility (%)": points, f"{history.measure} of the span (%)": 100 * levels}
    return with_readout(chart, Readout(dates, {"Date": history.dates}, values))


def _levels(history: History, changes: Sequence[Row]) -> tuple[Floats, list[int]]:
    """Each day's level, and the days on which it jumps.

    It is flat between changes of the level, and a moving average within a drift or an episode.
    """
    # The paper's method measures the level between all changes, also those of the shape.
    by_kind = all(METHODS[c["method"] or "paper"].separates_kinds for c in changes if "method" in c)
    spans = [history.span(c) for c in changes if c["kind"] != "shape" or not by_kind]
    n_days = len(history.dates)
    cuts = sorted({end for span in spans for end in (span.start, span.stop)} - {0, n_days})
    parts = np.split(np.arange(n_days), cuts)
    levels = np.concatenate([np.full(len(days), history.level(days)) for days in parts])
    for span in set(spans):
        reach = max(_FEWEST_DAYS_AROUND, len(span) // 10)
        for number, place in enumerate(span):
            levels[place] = history.level(span[max(0, number - reach) : number + reach + 1])
    return levels, cuts


def _intervals(axes: Axes, changes: Sequence[Row]) -> list[Line2D]:
    """A bar for the interval of each step's date, above the days. Returns any legend entry.

    Intervals that overlap, as they do on real prices, get lanes of their own.
    """
    steps = [change for change in changes if not is_spread(change)]
    if not steps:
        return []
    dates = date_number([[c["date_low"], c["change_date"], c["date_high"]] for c in steps]) + CLOSE
    lanes: list[int] = []
    for low, _, high in dates:
        taken = {n for n, (a, _, b) in zip(lanes, dates, strict=False) if a <= high and low <= b}
        lanes.append(min(set(range(len(steps))) - taken))
    lane_height = min(0.045, 0.3 / (max(lanes) + 1))
    heights = 0.98 - lane_height * np.array(lanes)
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom, bottom * (top / bottom) ** (1 / (heights.min() - 0.02)))
    pale, across = (VERMILION, 0.35), axes.get_xaxis_transform()
    colours = [MUTED if change["suspect"] else VERMILION for change in steps]
    axes.hlines(heights, dates[:, 0], dates[:, 2], colours, transform=across, alpha=0.35, lw=4.5)
    axes.scatter(dates[:, 1], heights, 20, colours, transform=across, zorder=3)
    name = "Step" if all(step.get("course") == "step" for step in steps) else "Change"
    dot: dict[str, Any] = {"marker": "o", "ms": 4.5, "mew": 0, "mfc": VERMILION}
    return [Line2D([], [], color=pale, lw=4.5, label=f"{name}, 95% interval", **dot)]


def profile_chart(
    stock: StockResults, width: float, heading: str | None = None, ax: Axes | None = None
) -> Figure:
    """How each regime spreads the day's variance over the session."""
    n_regimes = len(stock.regimes)
    n_named = n_regimes if n_regimes <= _MOST_REGIMES_NAMED else 2
    legend_height = 0.3 + _LEGEND_ROW * math.ceil(n_named / 2)
    chart, axes = one_panel(ax, width, shares_title(stock.clock), heading, legend_height)

    lines = draw_shares(axes, stock.clock, [regime["profile"] for regime in stock.regimes])
    for number, colour in enumerate(regime_colours(n_regimes)):
        label = f"From {day(stock.regimes[number]['first_date'])}"
        lines[number].set(color=colour, label=label)
    legend_below(axes, lines if n_named == n_regimes else [lines[0], lines[-1]], 2, drop=0.52)
    return chart


def forecast_chart(
    stock: StockResults, width: float, heading: str | None = None, ax: Axes | None = None
) -> Figure:
    """The forecast curve, against the last regime's and that of the last weeks."""
    curves = {name: shares for name, (shares, _) in stock.outlook().items()}
    chart, axes = one_panel(ax, width, shares_title(stock.clock), heading, 0.3 + _LEGEND_ROW)
    lines = draw_shares(axes, stock.clock, list(curves.values()))
    for line, name in zip(lines, curves, strict=True):
        line.set(label=name, **_OUTLOOK_STYLES.get(name, _RECENT_STYLE))
    legend_below(axes, lines, 3, drop=0.52)
    values = {}
    for name, (shares, volatility) in stock.outlook().items():
        values[f"{name}: share of the day's variance"] = shares
        if name == FORECAST:
            values[f"{name}: volatility of the interval"] = volatility * shares**0.5
    return with_readout(chart, curves_readout(stock.clock, values))


def record_chart(days: Sequence[Row], width: float) -> Figure:
    """Past forecasts of the day's volatility with their bands, and what the days then had."""
    chart, axes = one_panel(None, width, "Daily volatility (%, log scale)", None, 2 * _LEGEND_ROW)
    dates = [day["date"] for day in days]
    names = {
        "realized": "Realized volatility",
        "volatility": "Forecast volatility",
        "volatility_low": "Low end of the band",
        "volatility_high": "High end of the band",
    }
    values = {f"{names[key]} (%)": 100 * np.array([day[key] for day in days]) for key in names}
    x, (realized, forecast, low, high) = date_number(dates), values.values()
    key: list[Artist] = [
        *axes.plot(x, forecast, color=BLUE, linewidth=1.6, label="Forecast"),
        axes.fill_between(x, low, high, color=BLUE, alpha=0.16, linewidth=0, label="80% band"),
        *axes.plot(x, realized, "o", ms=4, mew=0, color=ORANGE, label="Realized"),
    ]
    ratio_axis(axes, 0.9 * min(low.min(), realized.min()), max(high.max(), realized.max()))
    date_axis([axes], dates[0], dates[-1])
    legend_below(axes, key, len(key))
    return with_readout(chart, Readout(x, {"Date": dates}, values))


def cusum_chart(
    stock: StockResults,
    days: Days,
    paths: tuple[Floats, Floats],
    width: float,
    heading: str | None = None,
) -> Chart:
    """The CUSUM paths of the whole history, with the peaks that date the change."""
    names = ("Shape", "Level")
    titles = [f"{name}: how much before and after differ" for name in names]
    chart, panels = new_chart(width, dict.fromkeys(titles, 1.25), heading)
    dates = date_number(days.dates)
    for axes, path in zip(panels, paths, strict=True):
        axes.plot(dates, path, color=BLUE, linewidth=1.3)
        axes.plot(dates[path.argmax()], path.max(), "o", color=INK, markersize=4.5, zorder=4)
        axes.set_ylim(0, 1.1 * path.max() or 1)
    _span_history(panels, days.dates, stock.changes)
    # A path's value at a day is that of a change right after it.
    values = {f"{name} CUSUM": path[:-1] for name, path in zip(names, paths, strict=True)}
    chart.readout = Readout(dates[:-1], {"Change from": days.dates[1:]}, values)
    return chart


def curves_chart(
    stock: StockResults, days: Days, width: float, heading: str | None = None
) -> Chart:
    """The price, and each day's curves of cumulative return and realized volatility."""
    curves = {
        "Price (as quoted, not adjusted)": days.prices,
        "Cumulative intraday return (%)": 100 * days.cumulative_returns(),
        "Cumulative realized volatility (variance, %²)": 1e4 * days.cumulative_variance(),
    }
    chart, panels = new_chart(width, dict.fromkeys(curves, 1.3), heading)
    for axes, values in zip(panels, curves.values(), strict=True):
        line = _side_by_side(date_number(days.dates), values)
        if values is days.prices:
            line = line[:, np.isfinite(line[0])]  # a price goes on overnight
        axes.plot(*line, color=BLUE, linewidth=0.8, rasterized=True)
    panels[-1].set_ylim(bottom=0)
    _span_history(panels, days.dates, stock.changes)
    prices, returns, variance = curves.values()
    closes = {"Open": prices[:, 0], "Close": prices[:, -1]}
    closes |= {"Return from the open (%)": returns[:, -1]}
    closes |= {"Realized variance (%²)": variance[:, -1]}
    chart.readout = Readout(date_number(days.dates) + 0.5, {"Date": days.dates}, closes)
    return chart


def _side_by_side(dates: Floats, curves: Floats) -> Floats:
    """The x and y of one line that draws each day's curve over its date, and breaks overnight."""
    n_days, n_points = curves.shape
    kept = np.tile(np.arange(n_points), (n_days, 1))
    if n_days > _MOST_DAYS_IN_FULL:
        # A day is then a few pixels wide, and its ends and extremes cover the same pixels.
        extremes = [curves.argmin(axis=1), curves.argmax(axis=1)]
        kept = np.sort(np.column_stack([kept[:, 0], *extremes, kept[:, -1]]))
    night = np.full((n_days, 1), np.nan)
    x = np.hstack([dates[:, None] + 0.9 * kept / (n_points - 1), night])
    y = np.hstack([np.take_along_axis(curves, kept, axis=1), night])
    return np.array([x.ravel(), y.ravel()])


def _span_history(panels: Sequence[Axes], dates: Any, changes: Sequence[Row]) -> list[Artist]:
    """Run the panels over the dates, and mark the changes. Returns the legend's entries."""
    date_axis(panels, *dates[[0, -1]].tolist())
    return mark_changes(panels, changes, VERMILION)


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
        chart, panels = new_chart(width, titles, heading, _KEY_ROW * (len(key) + bool(key)))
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
    values = {
        "Stocks with their main change": counts,
        **({"Of them suspect": suspects} if grey else {}),
    }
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
