"""What an event changed, in the terms of the result tables."""

from dataclasses import dataclass

import numpy as np

from volbreak.stats.arrays import Floats
from volbreak.stats.pooled.agreement import Split
from volbreak.stats.pooled.candidates import Part
from volbreak.stats.pooled.common import MARKET, Common
from volbreak.stats.pooled.panel import SHAPE
from volbreak.stats.results import Kind
from volbreak.stats.windows import opposed, share_ratio


@dataclass(frozen=True)
class Description:
    """What a market event changed. ``windows`` are its window and its other window, if any.

    Each is its first interval, the one after its last, and its share of variance after over before.
    """

    kind: Kind
    volatility_ratio: float
    windows: list[tuple[int, int, float]]


def describe(common: Common, name: str) -> list[Description]:
    """Each event of a movement, from the days up to its neighbours of the same kind."""
    movement = common.movements[name]
    days = movement.days
    series = common.market[days] if name == MARKET else common.usual + movement.steps(days)

    def before_and_after(part: Part) -> tuple[Floats, Floats]:
        start, cut, stop = days.searchsorted([part.split.start, part.split.cut, part.split.stop])
        cut = min(max(cut, 1), len(days) - 1)
        split = Split(min(start, cut - 1), cut, max(stop, cut + 1))
        return volatility_and_profile(np.array(split.means(series)))

    def window(part: Part) -> tuple[int, int, float]:
        first, end = part.columns.start - 1, part.columns.stop - 1
        before, after = before_and_after(part)[1][:, first:end].sum(axis=1).tolist()
        return first, end, share_ratio(before, after)

    descriptions = []
    for candidate in (event.candidate for event in movement.events):
        before, after = before_and_after(candidate.level)[0].tolist()
        windows = opposed([window(part) for part in candidate.windows])
        kind: Kind = "total" if not windows else "both" if candidate.moves_level else "shape"
        descriptions.append(Description(kind, after / before, windows))
    return descriptions


def volatility_and_profile(series: Floats) -> tuple[Floats, Floats]:
    """Each row's daily volatility, and its intervals' shares of variance, for normal returns."""
    squares = np.maximum(series[:, SHAPE], 1e-6) ** 2
    totals = squares.sum(axis=1)
    return np.exp(series[:, 0]) * np.sqrt(np.pi / 2 * totals), squares / totals[:, None]
