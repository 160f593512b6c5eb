"""Whose change a stock's change is: the market's, its group's or its own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volbreak.stats.arrays import Floats
from volbreak.stats.pooled.agreement import MAD_TO_SD, Split, splits
from volbreak.stats.pooled.common import MARKET, OWN, Common
from volbreak.stats.pooled.panel import LEVEL, Dates, Panel

# The common movement explains a shift if it makes up this share of it; or the smaller share, if
# what is left is within the noise.
_MOST_OF_A_SHIFT, _SOME_OF_A_SHIFT = 0.6, 0.3
_NOISE_SDS = 2.5
# What is left of a shift makes the change the stock's own. The window is the best of many.
_OWN_SDS = 4


@dataclass(frozen=True)
class _Shift:
    """A stock's shift in one part, that of the other stocks, and the noise of the difference."""

    stock: float
    market: float
    group: float
    error: float

    def is_explained_by(self, common: float) -> bool:
        is_noise = abs(self.stock - common) < _NOISE_SDS * self.error
        share = _SOME_OF_A_SHIFT if is_noise else _MOST_OF_A_SHIFT
        return common * np.sign(self.stock) >= share * abs(self.stock) > 0

    def is_beyond(self, common: float) -> bool:
        return not self.is_explained_by(common) and abs(self.stock - common) > _OWN_SDS * self.error


class Scopes:
    """Compares stocks' shifts with those of the common movement over the same days."""

    def __init__(self, panel: Panel, common: Common) -> None:
        self._panel, self._common = panel, common
        days, lengths = np.arange(len(panel.dates)), np.diff(panel.month_starts)
        self._levels, self._monthly = {}, {}
        for name, movement in common.movements.items():
            total = movement.total(days)
            self._levels[name] = total[:, 0].copy()
            self._monthly[name] = np.add.reduceat(total, panel.month_starts[:-1]) / lengths[:, None]

    def of(
        self, stock: int, dates: Dates, parts: Sequence[Sequence[slice]], *, by_kind: bool = False
    ) -> list[str]:
        """The scope of each of a stock's changes, given its last old date and what changed.

        With ``by_kind``, a part is compared up to the next changes that touch it, as in the scan.
        """
        panel, group = self._panel, self._panel.groups[stock]
        names = [name for name in (MARKET, group) if name in self._common.movements]
        days, levels = panel.levels(stock)
        months, shapes = panel.shapes(stock)
        counts = panel.counts[stock, months]
        month_of = np.repeat(np.arange(len(months)), counts.astype(int))
        cuts = panel.dates[days].searchsorted(dates, side="right").tolist()
        leverages = [m.leverage(stock, days[cuts]) for m in self._common.movements_of(group)]

        def shift(part: slice, change: int) -> _Shift:
            kin = [n for n, others in enumerate(parts) if not by_kind or _touches(part, others)]
            split = splits([cuts[n] for n in kin], len(days))[kin.index(change)]
            if part == LEVEL:
                columns = [levels, *(self._levels[name][days] for name in names)]
            else:  # Each day stands for its month, for the stock and the others alike.
                own = shapes[:, part.start - 1 : part.stop - 1].mean(axis=1) / counts
                others = (self._monthly[name][months, part].mean(axis=1) for name in names)
                columns = [values[month_of] for values in (own, *others)]
            residual = columns[0] - sum(columns[1:])
            own_shift, market, beyond = [*(float(split.shift(c)) for c in columns), 0.0][:3]
            # The stock is part of the market and of its group, and must not explain itself.
            pulls = [leverage[change, int(part != LEVEL)] for leverage in leverages]
            left = own_shift - market - beyond
            with_group = market + beyond - pulls[-1] * left
            market -= pulls[0] * (left + beyond)
            error = _error(np.bincount(month_of, residual) / counts, counts, split)
            return _Shift(own_shift, market, with_group - market, error)

        return [
            _scope([shift(part, change) for part in own], group) for change, own in enumerate(parts)
        ]


def _touches(part: slice, others: Sequence[slice]) -> bool:
    return any(part == o or (part.start < o.stop and o.start < part.stop) for o in others)


def _error(monthly: Floats, counts: Floats, split: Split) -> float:
    """The standard error of a shift, from the differences between adjacent months."""
    if len(monthly) < 2:
        return 0.0
    steps = np.sort(np.abs(np.diff(monthly)) / np.sqrt(1 / counts[1:] + 1 / counts[:-1]))
    n_before, n_after = split.cut - split.start, split.stop - split.cut
    return float(MAD_TO_SD * steps[len(steps) // 2] * np.sqrt(1 / n_before + 1 / n_after))


def _scope(shifts: list[_Shift], group: str) -> str:
    """The market or the group, if it explains a part of the change and leaves none unexplained."""

    def explains(commons: list[float]) -> bool:
        pairs = list(zip(shifts, commons, strict=True))
        return any(s.is_explained_by(c) for s, c in pairs) and not any(
            s.is_beyond(c) for s, c in pairs
        )

    by_market = explains([shift.market for shift in shifts])
    if any(s.group for s in shifts) and explains([s.market + s.group for s in shifts]):
        clearest = max(shifts, key=lambda shift: abs(shift.stock) / max(shift.error, 1e-12))
        is_mostly_group = (clearest.group - clearest.market) * clearest.stock > 0
        return group if is_mostly_group else MARKET
    return MARKET if by_market else OWN
