"""One stock against the common movement: whose its changes are, and what is left without it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from volbreak.stats.arrays import Floats
from volbreak.stats.pooled.events import MAD_TO_SD, Split, splits
from volbreak.stats.pooled.market import MARKET, OWN, Common, Movement
from volbreak.stats.pooled.panel import (
    LEVEL,
    SHAPE,
    SHAPE_UNIT,
    Dates,
    Indices,
    Panel,
    by_column,
    decode_levels,
    encode,
)
from volbreak.stats.results import Analysis

# The common movement explains a shift if it makes up this share of it; or the smaller share, if
# what is left is within the noise.
_MOST_OF_A_SHIFT, _SOME_OF_A_SHIFT = 0.6, 0.3
_NOISE_SDS = 2.5
# What is left of a shift makes the change the stock's own. The window is the best of many.
_OWN_SDS = 4

_DAYS_A_BLOCK = 21
_LARGEST_LOADING = 2.0
_LARGEST_SHAPE_FACTOR = 4.0
# A change this near an event, and no larger than this share of it, is the stock's response to it.
_DAYS_FROM_AN_EVENT = 20
_USUAL_RESPONSE = 0.4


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
            same_kind = [
                n for n, others in enumerate(parts) if not by_kind or _touches(part, others)
            ]
            split = splits([cuts[n] for n in same_kind], len(days))[same_kind.index(change)]
            if part == LEVEL:
                columns = [levels, *(self._levels[name][days] for name in names)]
            else:  # Each day stands for its month, for the stock and the others alike.
                own = shapes[:, part.start - 1 : part.stop - 1].mean(axis=1) / counts
                others = (self._monthly[name][months, part].mean(axis=1) for name in names)
                columns = [values[month_of] for values in (own, *others)]
            residual = columns[0] - sum(columns[1:])
            own_shift, market, beyond = [*(float(split.shift(c)) for c in columns), 0.0][:3]
            # The stock is part of the market and of its group, and must not explain itself.
            influences = [leverage[change, int(part != LEVEL)] for leverage in leverages]
            left = own_shift - market - beyond
            with_group = market + beyond - influences[-1] * left
            market -= influences[0] * (left + beyond)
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
        strongest = max(shifts, key=lambda shift: abs(shift.stock) / max(shift.error, 1e-12))
        is_mostly_group = (strongest.group - strongest.market) * strongest.stock > 0
        return group if is_mostly_group else MARKET
    return MARKET if by_market else OWN


@dataclass(frozen=True, eq=False)
class Peers:
    """The ``movements`` of the market and perhaps a group, of which ``stock`` is a member."""

    stock: int
    dates: Dates
    usual: Floats
    movements: Sequence[Movement]

    def analyse(
        self, dates: Dates, prices: Floats, analyse: Callable[[Floats], Analysis]
    ) -> Analysis:
        """``analyse`` the stock's ``prices``, with each return divided by the common factor.

        The stock takes the events' steps in full, and the fluctuations between them by its
        regression on the other stocks'. If that leaves a small change at an event, the stock's step
        is fitted.
        """
        days = self.dates.searchsorted(dates)
        levels, shapes = encode(prices)
        features = np.column_stack([decode_levels(levels), shapes / SHAPE_UNIT])
        common = self._common(days, features)
        analysis = analyse(self._divided(prices, common))
        cuts = [change.n_before for change in analysis.changes]
        responses = self._responses(days, features - common, cuts)
        return analyse(self._divided(prices, common + responses)) if responses.any() else analysis

    def _common(self, days: Indices, features: Floats) -> Floats:
        steps = sum(movement.steps(days) for movement in self.movements)
        fluctuations = [movement.fluctuations[days].astype(float) for movement in self.movements]
        residual = features - steps - sum(fluctuations)
        residual -= residual.mean(axis=0)

        # The stock is left out of the market's fluctuations and of its group's.
        influences = [
            by_column(m.leverage(self.stock, days), len(self.usual)) for m in self.movements
        ]
        market = fluctuations[0] - influences[0] * (residual + sum(fluctuations[1:]))
        others = [market]
        if len(fluctuations) > 1:
            others.append(sum(fluctuations) - influences[1] * residual - market)

        common: Floats = np.array(steps)
        own, *theirs = (_within_blocks(values) for values in (features - steps, *others))
        for part in (LEVEL, SHAPE):
            loadings = _loadings(own[:, part], [values[:, part] for values in theirs])
            for loading, values in zip(loadings, others, strict=True):
                common[:, part] += loading * values[:, part]
        return common

    def _responses(self, days: Indices, residual: Floats, cuts: list[int]) -> Floats:
        """What to add to the common factor where the stock took a step a little more or less."""
        responses = np.zeros_like(residual)
        for movement in self.movements:
            heights = np.diff(movement.means, axis=0)
            for event, height in zip(movement.typical_events, heights, strict=True):
                is_after = days >= event.cut
                for split in splits(cuts, len(days)):
                    if abs(split.cut - np.count_nonzero(~is_after)) > _DAYS_FROM_AN_EVENT:
                        continue
                    candidate = event.candidate
                    windows = [window.columns for window in candidate.windows[:1]]
                    for part in [LEVEL] * candidate.moves_level + windows:
                        left, step = split.shift(residual[:, part]).mean(), height[part].mean()
                        if abs(left) < _USUAL_RESPONSE * abs(step):
                            columns = LEVEL if part == LEVEL else SHAPE
                            extra = left / step * height[columns]
                            responses[:, columns] = responses[:, columns] + np.outer(
                                is_after - is_after.mean(), extra
                            )
                    break
        return responses

    def _divided(self, prices: Floats, common: Floats) -> Floats:
        shape = 1 + common[:, SHAPE] / np.maximum(self.usual[SHAPE], 1 / SHAPE_UNIT)
        factors = shape.clip(1 / _LARGEST_SHAPE_FACTOR, _LARGEST_SHAPE_FACTOR)
        factors *= np.exp(common[:, LEVEL])
        logs = np.log(prices)
        logs[:, 1:] = logs[:, :1] + (np.diff(logs) / factors).cumsum(axis=1)
        relative: Floats = np.exp(logs)
        return relative


def _within_blocks(values: Floats) -> Floats:
    """``values`` less their mean in each month or so, which leaves out the stock's own changes."""
    block = np.arange(len(values)) // _DAYS_A_BLOCK
    starts = np.arange(0, len(values), _DAYS_A_BLOCK)
    means: Floats = np.add.reduceat(values, starts) / np.bincount(block)[:, None]
    return values - means[block]


def _loadings(own: Floats, others: list[Floats]) -> Floats:
    """The least-squares coefficients of ``own`` on each of ``others``, kept plausible."""
    gram = [[(first * second).sum() for second in others] for first in others]
    fit = np.linalg.lstsq(np.array(gram), np.array([(own * other).sum() for other in others]))
    loadings: Floats = fit[0].clip(0, _LARGEST_LOADING)
    return loadings
