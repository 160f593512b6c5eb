"""Templates and charts as HTML. Each page holds all that it needs, so it can be sent on alone."""

import io
import re
import warnings
from functools import cache

import jinja2
import matplotlib
from markupsafe import Markup

from volbreak.report.canvas import Chart, narrowed
from volbreak.wording import phrases, sentences

# Text stays text, and ids are random, so that no two charts of a page share one.
_SVG_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": None, "svg.image_inline": True}
_RASTER_DPI = 150


def render(template: str, **values: object) -> str:
    return _templates().get_template(template).render(values)


def responsive(wide: Chart, narrow: Chart | None = None) -> Markup:
    """A wide chart, and a narrow one for phones, where the wide one would have tiny text."""
    both = Markup('<div class="wide">{}</div><div class="narrow">{}</div>')
    return both.format(inline(wide), inline(narrow or narrowed(wide)))


def inline(chart: Chart) -> Markup:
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
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    templates.filters |= {
        "count": phrases.count,
        "date_range": phrases.date_range,
        "day": phrases.day,
        "event_sentence": sentences.event_sentence,
        "first_of": phrases.first_of,
        "interval_sentence": sentences.interval_sentence,
        "month": phrases.month,
        "number": "{:,}".format,
        "p_value": phrases.p_value,
        "percent": phrases.percent,
    }
    return templates
