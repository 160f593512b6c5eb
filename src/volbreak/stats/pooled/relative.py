"""One stock against the common movement: whose its changes are, and what is left without it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from volbreak.stats.arrays import Floats
from volbreak.stats.days import Grid
from volbreak.stats.pooled.events import MAD_TO_SD, MarketEvent, Split, splits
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

# The common movement explains a shift if it makes up this share of it.
_MOST_OF_A_SHIFT = 0.5
# What is left of a shift makes the change the stock's own. The window is the best of many.
_OWN_SDS = 4
# A change is at an event's date if their intervals come this near, and their dates this near.
_INTERVALS_APART, _DATES_APART = 5, 40

_DAYS_A_BLOCK = 21
_LARGEST_LOADING = 2.0
_LARGEST_SHAPE_FACTOR = 4.0
# A change this near an event, and no larger than this share of it, is the stock's response to it.
_DAYS_FROM_AN_EVENT = 20
_USUAL_RESPONSE = 0.4


@dataclass(frozen=True)
class StockChange:
    """A stock's change: its last old ``date``, between ``low`` and ``high``, and what changed.

    ``other`` is a window that moved against the one in ``parts``.
    """

    date: np.datetime64
    low: np.datetime64
    high: np.datetime64
    parts: Sequence[slice]
    other: slice | None = None


@dataclass(frozen=True)
class _Shift:
    """A stock's shift in one part, the market's, the group's, and the noise of what is left."""

    stock: float
    market: float
    group: float
    error: float

    @property
    def is_common(self) -> bool:
        return (self.market + self.group) * self.stock >= _MOST_OF_A_SHIFT * self.stock**2 > 0

    @property
    def is_own(self) -> bool:
        left = self.stock - self.market - self.group
        return not self.is_common and abs(left) > _OWN_SDS * self.error


class Scopes:
    """Compares stocks' changes with the events, and with the common movement over the same days."""

    def __init__(self, panel: Panel, common: Common) -> None:
        self._panel, self._common = panel, common
        days, lengths = np.arange(len(panel.dates)), np.diff(panel.month_starts)
        self._levels, self._monthly = {}, {}
        for name, movement in common.movements.items():
            total = movement.total(days)
            self._levels[name] = total[:, 0].copy()
            self._monthly[name] = np.add.reduceat(total, panel.month_starts[:-1]) / lengths[:, None]

    def of(
        self, stock: int, changes: Sequence[StockChange], *, by_kind: bool = False
    ) -> Iterator[tuple[str, MarketEvent | None]]:
        """The scope of each of a stock's ``changes``, and the event that it belongs to, if any.

        With ``by_kind``, a part is compared up to the next changes that touch it, as in the scan.
        """
        panel, group = self._panel, self._panel.groups[stock]
        names = [name for name in (MARKET, group) if name in self._common.movements]
        days, levels = panel.levels(stock)
        months, shapes = panel.shapes(stock)
        counts = panel.counts[stock, months]
        month_of = np.repeat(np.arange(len(months)), counts.astype(int))
        cuts = panel.dates[days].searchsorted([c.date for c in changes], side="right").tolist()

        def shift(part: slice, number: int) -> _Shift:
            alike = [n for n, c in enumerate(changes) if not by_kind or _touches(part, c.parts)]
            split = splits([cuts[n] for n in alike], len(days))[alike.index(number)]
            if part == LEVEL:
                columns = [levels, *(self._levels[name][days] for name in names)]
            else:  # Each day stands for its month, for the stock and the others alike.
                own = shapes[:, part.start - 1 : part.stop - 1].mean(axis=1) / counts
                others = (self._monthly[name][months, part].mean(axis=1) for name in names)
                columns = [values[month_of] for values in (own, *others)]
            residual = columns[0] - sum(columns[1:])
            error = _error(np.bincount(month_of, residual) / counts, counts, split)
            own_shift, market, beyond = [*(float(split.shift(c)) for c in columns), 0.0][:3]
            return _Shift(own_shift, market, beyond, error)

        for number, change in enumerate(changes):
            shifts = [shift(part, number) for part in change.parts]
            scope = _scope(shifts, group)
            links = (
                (name, event)
                for name in sorted(names, key=lambda name: name != scope)
                for event in self._events_at(name, change)
                if _belongs(stock, change, shifts, event)
            )
            yield next(links, (scope, None))

    def _events_at(self, name: str, change: StockChange) -> list[MarketEvent]:
        """The events of the market or a group at the date of a change, the nearest first."""
        day, low, high = self._panel.dates.searchsorted([change.date, change.low, change.high])
        events = [
            event
            for event in self._common.movements[name].events
            if max(low - event.candidate.high, event.candidate.low - high) <= _INTERVALS_APART
            and abs(event.cut - day) <= _DATES_APART
        ]
        return sorted(events, key=lambda event: abs(event.cut - day))


def _belongs(stock: int, change: StockChange, shifts: list[_Shift], event: MarketEvent) -> bool:
    """Whether a part of a change has an event's window and direction, and no other is its own."""

    def is_shared(columns: slice, size: float) -> bool:
        for part in event.candidate.parts:
            theirs = part.columns
            overlap = min(columns.stop, theirs.stop) - max(columns.start, theirs.start)
            widest = max(columns.stop - columns.start, theirs.stop - theirs.start)
            # A cluster has no direction of its own.
            agrees = stock in event.agreeing if event.is_cluster else size * part.size > 0
            if 3 * overlap >= widest and agrees:
                return True
        return False

    shared = [
        is_shared(part, shift.stock)
        or bool(part != LEVEL and change.other and is_shared(change.other, -shift.stock))
        for part, shift in zip(change.parts, shifts, strict=True)
    ]
    return any(shared) and all(one or not s.is_own for one, s in zip(shared, shifts, strict=True))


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
    if not any(shift.is_common for shift in shifts) or any(shift.is_own for shift in shifts):
        return OWN
    strongest = max(shifts, key=lambda shift: abs(shift.stock) / max(shift.error, 1e-12))
    is_mostly_group = (strongest.group - strongest.market) * strongest.stock > 0
    return group if strongest.group and is_mostly_group else MARKET


@dataclass(frozen=True, eq=False)
class Peers:
    """The ``movements`` of the market and perhaps a group, of which ``stock`` is a member."""

    stock: int
    dates: Dates
    usual: Floats
    movements: Sequence[Movement]

    def analyse(self, grid: Grid, analyse: Callable[[Grid], Analysis]) -> Analysis:
        """``analyse`` the stock's dated ``grid``, with each move divided by the common factor.

        The stock takes the events' steps in full, and the fluctuations between them by its
        regression on the other stocks'. If that leaves a small change at an event, the stock's step
        is fitted.
        """
        assert grid.dates is not None
        days = self.dates.searchsorted(grid.dates)
        levels, shapes = encode(grid.prices, grid.highs, grid.lows)
        features = np.column_stack([decode_levels(levels), shapes / SHAPE_UNIT])
        common = self._common(days, features)
        analysis = analyse(self._divided(grid, common))
        cuts = [change.n_before for change in analysis.changes]
        responses = self._responses(days, features - common, cuts)
        return analyse(self._divided(grid, common + responses)) if responses.any() else analysis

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

    def _divided(self, grid: Grid, common: Floats) -> Grid:
        shape = 1 + common[:, SHAPE] / np.maximum(self.usual[SHAPE], 1 / SHAPE_UNIT)
        factors = shape.clip(1 / _LARGEST_SHAPE_FACTOR, _LARGEST_SHAPE_FACTOR)
        factors *= np.exp(common[:, LEVEL])
        old = np.log(grid.prices)
        new = np.hstack([old[:, :1], np.diff(old) / factors]).cumsum(axis=1)
        highs, lows = (
            None if ends is None else np.exp(new[:, :-1] + (np.log(ends) - old[:, :-1]) / factors)
            for ends in (grid.highs, grid.lows)
        )
        return Grid(np.exp(new), highs, lows, grid.dates)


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
