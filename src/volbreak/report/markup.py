"""Templates and charts as HTML. Each page holds all that it needs, so it can be sent on alone."""

import datetime as dt
import io
import math
import re
import warnings
from collections.abc import Iterable
from functools import cache
from typing import Any

import jinja2
import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from volbreak.report.canvas import Chart, Readout, narrowed
from volbreak.report.stock import Row
from volbreak.wording import phrases

# Text stays text, and ids are random, so that no two charts of a page share one.
_SVG_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": None, "svg.image_inline": True}
_RASTER_DPI = 150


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
    return numbers(chart.readout) if isinstance(chart, Chart) and chart.readout else None


def numbers(readout: Readout) -> Row:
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
        chart.savefig(file, format="svg", dpi=_RASTER_DPI, bbox_inches=None)
    svg = file.getvalue()
    svg = re.sub(r"<metadata>.*?</metadata>|<style.*?</style>", "", svg, flags=re.DOTALL)
    svg = re.sub(r"\s*\n\s*", " ", svg[svg.index("<svg") :])
    return Markup(svg.replace('<g id="', '<g class="'))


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
        "count": phrases.count,
        "date_range": phrases.date_range,
        "day": phrases.day,
        "first_of": phrases.first_of,
        "month": phrases.month,
        "number": "{:,}".format,
        "p_value": phrases.p_value,
        "percent": phrases.percent,
    }
    return templates
