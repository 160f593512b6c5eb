"""Templates and charts as HTML. Each page holds all that it needs, so it can be sent on alone.

The small charts of a change are written straight as SVG: a page has two for each change, and
matplotlib would take ten times the time and the space.
"""

import datetime as dt
import io
import math
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import jinja2
import matplotlib
import numpy as np
from markupsafe import Markup, escape
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from volbreak.report.canvas import BLUE, FAINT, INK, MUTED, NARROW, RULE, Chart, Readout, narrowed
from volbreak.report.results import Row
from volbreak.report.stock import Floats
from volbreak.wording import phrases, sentences

# Text stays text, and ids are random, so that no two charts of a page share one.
_SVG_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": None, "svg.image_inline": True}
_RASTER_DPI = 150
_WHEN = re.compile(rf"\d\d:\d\d|(\d\d? )?\b({'|'.join(phrases.MONTHS)})\b( \d{{4}})?")
_CSS_COLOURS = {INK: "ink", MUTED: "muted", FAINT: "faint", RULE: "rule", BLUE: "line"}
# In points, and with the margins of matplotlib's charts beside them.
_WIDTH = 72 * NARROW
_LEFT, _RIGHT, _TOP, _TALL, _BETWEEN, _BELOW = 37, _WIDTH - 14, 24, 138, 30, 54
_LEAST_PANEL = 44
INCHES_ACROSS = (_RIGHT - _LEFT) / 72


def render(template: str, **values: object) -> str:
    return _templates().get_template(template).render(values)


def responsive(wide: Figure, narrow: Figure | None = None) -> Row:
    """A wide chart, and a narrow one for phones, where the wide one would have tiny text."""
    pictures = [_picture(wide, "wide"), _picture(narrow or narrowed(wide), "narrow")]
    return {"pictures": pictures, "numbers": _numbers_of(wide)}


def inline(chart: Figure) -> Row:
    """A narrow chart, for half a laptop's page or the whole of a phone's."""
    return {"pictures": [_picture(chart, "half")], "numbers": _numbers_of(chart)}


def short(value: Any, digits: int = 6) -> Any:
    """A value as JSON can hold it, without digits that only add to a page's size."""
    if isinstance(value, float):
        return float(f"{value:.{digits}g}") if math.isfinite(value) else None
    if isinstance(value, dt.time):
        return value.isoformat("minutes")
    if isinstance(value, dt.date):
        return value.isoformat()
    return [short(item, digits) for item in value] if isinstance(value, list) else value


def _columns(rows: Iterable[Row], *left_out: str) -> Row:
    """A table as page.js saves it."""
    rows = list(rows)
    names = [name for name in rows[0] if name not in left_out]
    return {"columns": {name: [short(row[name]) for row in rows] for name in names}}


def _numbers_of(chart: Figure) -> Row | None:
    return _numbers(chart.readout) if isinstance(chart, Chart) and chart.readout else None


def _numbers(readout: Readout) -> Row:
    """A chart's readout as page.js shows and saves it."""
    columns = {
        name: short(np.asarray(values).tolist(), 5 if "(%" in name else 7)
        for name, values in {**readout.labels, **readout.values}.items()
    }
    x = np.asarray(readout.x).round(1).tolist()
    return {"columns": columns, "nLabels": len(readout.labels), "x": x}


def _picture(chart: Figure, size: str) -> Row:
    """The ``frame`` is the panels' left, right, top and bottom as shares, and their x limits."""
    top, bottom = (chart.axes[end].get_position() for end in (0, -1))
    frame = (top.x0, top.x1, 1 - top.y1, 1 - bottom.y0, *chart.axes[0].get_xlim())
    return {"size": size, "frame": [round(float(x), 4) for x in frame], "svg": _svg(chart)}


def _svg(chart: Figure) -> Markup:
    """A chart as an ``svg`` element, in which matplotlib has escaped all text."""
    file = io.StringIO()
    with matplotlib.rc_context(_SVG_SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")  # the browser's fonts draw the text
        chart.savefig(file, format="svg", dpi=_RASTER_DPI, bbox_inches=None, transparent=True)
    svg = file.getvalue()
    svg = re.sub(r"<metadata>.*?</metadata>|<style.*?</style>", "", svg, flags=re.DOTALL)
    svg = re.sub(r"\s*\n\s*", " ", svg[svg.index("<svg") :])
    return _themed(svg.replace('<g id="', '<g class="'))


def _themed(svg: str) -> Markup:
    """A chart with the page's colours in place of its own, so that it follows dark mode."""
    for colour, name in _CSS_COLOURS.items():
        svg = svg.replace(f": {colour}", f": var(--{name})")
    return Markup(svg)


@dataclass(frozen=True)
class Series:
    """Points, joined by a line of this ``width`` or else drawn as dots. NaN leaves a gap."""

    x: ArrayLike
    y: ArrayLike
    colour: str
    width: float | None = None


@dataclass(frozen=True)
class Panel:
    """Its y axis runs over ``limits``, and is logarithmic unless they start at zero."""

    title: str
    limits: tuple[float, float]
    ticks: Sequence[float]
    series: Sequence[Series]


@dataclass(frozen=True)
class Axis:
    """The panels' x axis, with spans that are shaded and places that have a line."""

    limits: tuple[float, float]
    ticks: Mapping[float, str]
    label: str = ""
    shaded: Sequence[ArrayLike] = field(default_factory=list)
    marked: Sequence[float] = field(default_factory=list)


def plain_chart(
    panels: Sequence[Panel], axis: Axis, key: Mapping[str, str | None], readout: Readout
) -> Row:
    """Stacked panels for a page. ``key`` has each name's colour, or None for the shading."""

    def across(x: ArrayLike) -> Floats:
        return _scaled(x, axis.limits, (_LEFT, _RIGHT))

    step = max((_TALL + _BETWEEN) / len(panels), _LEAST_PANEL + _BETWEEN)
    bottom = round(_TOP + len(panels) * step - _BETWEEN)
    height = bottom + _BELOW
    drawn = []
    for number, panel in enumerate(panels):
        ends = round(_TOP + (number + 1) * step - _BETWEEN), round(_TOP + number * step)
        paths = [(s, _path(across(s.x), _heights(s.y, panel, ends), s)) for s in panel.series]
        ticks = zip(_heights(panel.ticks, panel, ends), panel.ticks, strict=True)
        drawn.append({"title": panel.title, "ends": ends, "paths": paths, "ticks": ticks})
    svg = render(
        "plain_chart.html",
        box=(_WIDTH, height, _LEFT, _RIGHT, bottom),
        panels=drawn,
        axis=axis,
        across=across,
        key=key,
    )
    frame = [_LEFT / _WIDTH, _RIGHT / _WIDTH, _TOP / height, bottom / height, *axis.limits]
    picture = {"size": "half", "frame": np.round(frame, 4).tolist(), "svg": _themed(svg)}
    return {"pictures": [picture], "numbers": _numbers(readout)}


def _heights(values: ArrayLike, panel: Panel, ends: tuple[float, float]) -> Floats:
    scale = np.log if panel.limits[0] else np.asarray
    return _scaled(scale(np.asarray(values).clip(*panel.limits)), scale(panel.limits), ends)


def _scaled(values: ArrayLike, limits: ArrayLike, ends: tuple[float, float]) -> Floats:
    scaled: Floats = np.interp(np.asarray(values, float), np.asarray(limits, float), ends).round(1)
    return scaled


def _path(across: Floats, down: Floats, series: Series) -> str:
    """A dot is a line of no length with round ends."""
    steps, joins = [], False
    for x, y in zip(across.tolist(), down.tolist(), strict=True):
        if is_point := not np.isnan(x + y):
            steps.append(f"L{x} {y}" if joins else f"M{x} {y}h0")
        joins = is_point and series.width is not None
    return "".join(steps)


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("volbreak.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    templates.filters |= {
        "columns": _columns,
        "context": sentences.context_sentence,
        "count": phrases.count,
        "date_range": phrases.date_range,
        "dates_in_bold": lambda text: Markup(_WHEN.sub(r"<b>\g<0></b>", str(escape(text)))),
        "day": phrases.day,
        "first_of": phrases.first_of,
        "month": phrases.month,
        "number": "{:,}".format,
        "p_value": phrases.p_value,
        "percent": phrases.percent,
        "volatility": "{:.2%}".format,
    }
    return templates
