"""What an event changed, in the terms of the result tables."""

from dataclasses import dataclass

import numpy as np

from volbreak.stats.arrays import Floats
from volbreak.stats.pooled.agreement import splits
from volbreak.stats.pooled.common import MARKET, Common
from volbreak.stats.pooled.panel import SHAPE


@dataclass(frozen=True)
class Description:
    """What an event changed. ``window`` is the intervals from its first until before its last."""

    kind: str
    volatility_ratio: float
    window: tuple[int, int] | None
    window_ratio: float | None


def describe(common: Common, name: str) -> list[Description]:
    """Each event of a movement, from the regimes on either side."""
    movement = common.movements[name]
    days = movement.days
    series = common.market[days] if name == MARKET else common.usual + movement.steps(days)
    cuts = days.searchsorted([event.cut for event in movement.events]).clip(1, len(days) - 1)
    descriptions = []
    for event, split in zip(movement.events, splits(cuts.tolist(), len(days)), strict=True):
        before, after = split.means(series)
        (volatility_before, volatility_after), shares = volatility_and_profile(
            np.array([before, after])
        )
        parts, window, window_ratio = event.candidate.parts, None, None
        if columns := event.candidate.window:
            window = columns.start - 1, columns.stop - 1
            share_before, share_after = shares[:, slice(*window)].sum(axis=1)
            window_ratio = float(share_after / max(share_before, 1e-12))
        kind = "both" if len(parts) > 1 else "shape" if window else "total"
        ratio = float(volatility_after / volatility_before)
        descriptions.append(Description(kind, ratio, window, window_ratio))
    return descriptions


def volatility_and_profile(series: Floats) -> tuple[Floats, Floats]:
    """Each row's daily volatility, and its intervals' shares of variance, for normal returns."""
    squares = np.maximum(series[:, SHAPE], 1e-6) ** 2
    totals = squares.sum(axis=1)
    return np.exp(series[:, 0]) * np.sqrt(np.pi / 2 * totals), squares / totals[:, None]
