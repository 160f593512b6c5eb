"""Small charts written straight as SVG.

A page has two for each change, and matplotlib would take ten times the time and the space.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from volbreak.report.canvas import NARROW, Readout
from volbreak.report.markup import numbers, render
from volbreak.report.stock import Floats, Row

# In points, and with the margins of matplotlib's charts beside them.
_WIDTH, _HEIGHT = 72 * NARROW, 216
_LEFT, _RIGHT, _TOP, _BOTTOM, _BETWEEN = 37, _WIDTH - 14, 24, 162, 30
INCHES_ACROSS = (_RIGHT - _LEFT) / 72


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

    step = (_BOTTOM - _TOP + _BETWEEN) / len(panels)
    drawn = []
    for number, panel in enumerate(panels):
        ends = round(_TOP + (number + 1) * step - _BETWEEN), round(_TOP + number * step)
        paths = [(s, _path(across(s.x), _heights(s.y, panel, ends), s)) for s in panel.series]
        ticks = zip(_heights(panel.ticks, panel, ends), panel.ticks, strict=True)
        drawn.append({"title": panel.title, "ends": ends, "paths": paths, "ticks": ticks})
    svg = render(
        "plain_chart.html",
        box=(_WIDTH, _HEIGHT, _LEFT, _RIGHT, _BOTTOM),
        panels=drawn,
        axis=axis,
        across=across,
        key=key,
    )
    frame = [_LEFT / _WIDTH, _RIGHT / _WIDTH, _TOP / _HEIGHT, _BOTTOM / _HEIGHT, *axis.limits]
    picture = {"size": "half", "frame": np.round(frame, 4).tolist(), "svg": Markup(svg)}
    return {"pictures": [picture], "numbers": numbers(readout)}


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
