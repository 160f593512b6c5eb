"""The scan of one pooled series. Its cuts are candidates until the stocks confirm them."""

import math
from dataclasses import dataclass

import numpy as np

from volbreak.stats.arrays import Floats
from volbreak.stats.pooled.agreement import Split, splits
from volbreak.stats.pooled.panel import LEVEL, SHAPE, Indices
from volbreak.stats.scan.description import describe
from volbreak.stats.scan.features import FIRST_SHAPE, Days
from volbreak.stats.scan.fit import Fit
from volbreak.stats.scan.search import search

# An interval that almost never moves is not scaled up beyond this.
_LEAST_USUAL_SHAPE = 0.1


@dataclass(frozen=True, eq=False)
class Candidate:
    """A cut, in the panel's days. ``low`` and ``high`` bound the last day before it.

    ``parts`` are what changed, and ``shift`` is that of every column. ``needed`` is the share of
    the level's shift, and of the shape's, that alone would still be significant.
    """

    split: Split
    next_day: int
    low: int
    high: int
    search_p: float
    parts: tuple[slice, ...]
    shift: Floats
    needed: tuple[float, float]

    @property
    def window(self) -> slice | None:
        return None if self.parts[-1] == LEVEL else self.parts[-1]

    def size(self, part: slice) -> float:
        return float(self.shift[part].mean())


def scan_series(series: Floats, days: Indices, alpha: float, min_days: int) -> list[Candidate]:
    """Scan ``series``, whose rows are the panel's ``days``. It may hold the level alone."""
    if len(days) < min_days:
        return []
    level = series[:, 0]
    shape = series[:, SHAPE] if series.shape[1] > 2 else np.ones((len(days), 2))
    usual = np.maximum(shape.mean(axis=0), _LEAST_USUAL_SHAPE)
    found = search(Days(level, shape / usual, level), alpha, min_days)
    if found.fit is None:
        return []
    changes = describe(found, alpha)
    cuts = [change.n_before for change in changes]

    candidates = []
    for number, split in enumerate(splits(cuts, len(days))):
        change = changes[number]
        parts = [LEVEL] if change.kind != "shape" or not change.window else []
        if change.window:
            parts.append(slice(change.window.start + 1, change.window.stop + 1))
        last_days = [split.cut, change.n_before_low, change.n_before_high, split.stop]
        last_day, low, high, end = days[np.array(last_days) - 1].tolist()
        candidates.append(
            Candidate(
                split=Split(int(days[split.start]), last_day + 1, end + 1),
                next_day=int(days[split.cut]),
                low=low,
                high=high,
                search_p=math.exp(change.log_p),
                parts=tuple(parts),
                shift=split.shift(series),
                needed=_needed(found.fit, number, math.log(alpha) - change.log_p),
            )
        )
    return candidates


def _needed(fit: Fit, change: int, margin: float) -> tuple[float, float]:
    """See `Candidate`. ``margin`` is ln alpha − ln p, and ln p falls as z²/2."""
    squares, log_shares = fit.z[change] ** 2, fit.features.log_shares
    best = fit.strongest[change]
    critical = squares[best] - 2 * margin + 2 * (log_shares[best] - log_shares)
    shares = np.sqrt(np.maximum(critical, 0) / np.maximum(squares, 1e-12))
    return float(shares[:FIRST_SHAPE].min()), float(shares[FIRST_SHAPE:].min())
