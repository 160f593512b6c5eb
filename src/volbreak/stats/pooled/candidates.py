"""The scan of one pooled series. Its changes are candidates until the stocks confirm them."""

import math
from dataclasses import dataclass

import numpy as np

from volbreak.stats.arrays import Floats
from volbreak.stats.pooled.agreement import Split
from volbreak.stats.pooled.panel import LEVEL, SHAPE, Indices
from volbreak.stats.scan.changes import Comparison, scan_days
from volbreak.stats.scan.features import Days

# An interval that almost never moves is not scaled up beyond this.
_LEAST_USUAL_SHAPE = 0.1


@dataclass(frozen=True, eq=False)
class Part:
    """The level or a window: its ``columns``, and their mean shift, ``size``, over a ``split``.

    ``needed`` is the share of that shift that alone would still be significant.
    """

    columns: slice
    split: Split
    size: float
    needed: float

    @property
    def is_level(self) -> bool:
        return self.columns == LEVEL


@dataclass(frozen=True, eq=False)
class Candidate:
    """A cut, in the panel's days. ``low`` and ``high`` bound the last day before it.

    ``parts`` are what changed. ``level`` is one of them only if the level did.
    """

    cut: int
    next_day: int
    low: int
    high: int
    search_p: float
    level: Part
    parts: tuple[Part, ...]

    @property
    def windows(self) -> list[Part]:
        """The window and the other window, as far as there are any."""
        return [part for part in self.parts if not part.is_level]

    @property
    def moves_level(self) -> bool:
        return any(part.is_level for part in self.parts)


def scan_series(
    series: Floats, days: Indices, alpha: float, min_days: int, beyond: Floats | None = None
) -> list[Candidate]:
    """Scan ``series``, or its difference from the series ``beyond``.

    Their rows are the panel's ``days``. ``series`` may hold the level alone.
    """
    if len(days) < min_days:
        return []
    searched = _searched(series, series if beyond is None else beyond)
    if beyond is not None:
        series, searched = series - beyond, searched - _searched(beyond, beyond)
    shape = searched[:, SHAPE] if series.shape[1] > 2 else np.ones((len(days), 2))
    changes, _ = scan_days(Days(searched[:, 0], shape), alpha, min_days)

    def part(compared: Comparison, cut: int) -> Part:
        start, stop, window = compared.start, compared.stop, compared.window
        columns = slice(window.start + 1, window.stop + 1) if window else LEVEL
        size = float(Split(start, cut, stop).shift(series[:, columns]).mean())
        split = Split(int(days[start]), int(days[cut - 1]) + 1, int(days[stop - 1]) + 1)
        return Part(columns, split, size, compared.needed)

    candidates = []
    for change in changes:
        cut = change.n_before
        parts = [part(compared, cut) for compared in (change.level, *change.windows)]
        candidates.append(
            Candidate(
                cut=parts[0].split.cut,
                next_day=int(days[cut]),
                low=int(days[change.n_before_low - 1]),
                high=int(days[change.n_before_high - 1]),
                search_p=math.exp(change.log_p),
                level=parts[0],
                parts=tuple(parts[change.kind == "shape" :]),
            )
        )
    return candidates


def _searched(series: Floats, market: Floats) -> Floats:
    """The level, and the root of each interval's shape over the market's usual one.

    Stocks jump together, and the root shortens the tail that this leaves in their mean.
    """
    usual = np.maximum(market[:, SHAPE].mean(axis=0), _LEAST_USUAL_SHAPE)
    return np.hstack([series[:, LEVEL], np.sqrt(np.maximum(series[:, SHAPE] / usual, 0))])
