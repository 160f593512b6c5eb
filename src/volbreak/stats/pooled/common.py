"""The common movement: the market's, and each group's beyond it. `find_common` is the entry."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from volbreak.stats.arrays import Floats, Singles
from volbreak.stats.pooled.candidates import Candidate
from volbreak.stats.pooled.events import MarketEvent, market_events
from volbreak.stats.pooled.groups import (
    group_events,
    scan_group,
    scanned_days,
    step_means,
    typical_level_step,
)
from volbreak.stats.pooled.panel import NO_GROUP, SHAPE, Dates, Indices, Panel
from volbreak.stats.pooled.pools import Members, Pool, pool_group, pool_market

MARKET, OWN = "market", "own"
FEWEST_STOCKS = 10
FEWEST_IN_A_GROUP = 5
FEWEST_A_DAY = 5
# For all groups together. The market has the rest, with groups or without.
_GROUPS_SHARE_OF_ALPHA = 0.25


@dataclass(frozen=True, eq=False)
class Movement:
    """How the market, or a group beyond it, differs from its average over the scanned ``days``.

    It is the sum of steps, whose height is ``means`` in each regime between the ``cuts``, and of
    the day-to-day ``swings`` about them, which are 0 on other days.
    """

    members: Members
    days: Indices
    events: list[MarketEvent]
    means: Floats
    swings: Singles

    @property
    def typical_events(self) -> list[MarketEvent]:
        return [event for event in self.events if event.is_typical]

    @cached_property
    def cuts(self) -> Indices:
        return np.array([event.cut for event in self.typical_events], np.intp)

    def steps(self, days: Indices) -> Floats:
        return self.means[self.cuts.searchsorted(days, side="right")]

    def total(self, days: Indices) -> Floats:
        return self.steps(days) + self.swings[days]

    def leverage(self, stock: int, days: Indices) -> Floats:
        """(days, 2): times a stock's residual, this is its own pull on the level and the shape."""
        shares = self.members.share(self.members.weights[stock], 1, days)
        shares[~self._is_scanned[days]] = 0
        return shares / (1 - shares)

    @cached_property
    def _is_scanned(self) -> NDArray[np.bool_]:
        return np.isin(np.arange(len(self.swings)), self.days)


@dataclass(frozen=True, eq=False)
class Common:
    """The ``movements`` of `MARKET` and of each scanned group, about the ``usual`` features.

    ``market`` is the pooled series of all stocks as it is, with the groups' steps in it.
    """

    dates: Dates
    usual: Floats
    market: Floats
    movements: Mapping[str, Movement]

    def movements_of(self, group: str) -> list[Movement]:
        """The market's, and then that of ``group`` if it was scanned."""
        return [self.movements[name] for name in (MARKET, group) if name in self.movements]


def find_common(panel: Panel, alpha: float, min_days: int) -> Common | None:
    """Pool the panel and find its events; None if it has too few stocks, or never at one time."""
    if len(panel.symbols) < FEWEST_STOCKS:
        return None
    whole = pool_market(panel)
    days = np.flatnonzero(whole.members.counts >= FEWEST_A_DAY)
    if not len(days):
        return None

    names, sizes = np.unique(panel.groups, return_counts=True)
    groups = {
        name: pool_group(panel, name, whole)
        for name in names[(sizes >= FEWEST_IN_A_GROUP) & (names != NO_GROUP)]
    }
    groups = {name: group for name, group in groups.items() if len(scanned_days(group, whole))}
    group_alpha = alpha * _GROUPS_SHARE_OF_ALPHA / max(len(groups), 1)
    of_groups, market = group_events(panel, whole, groups, group_alpha, min_days)
    market_alpha = alpha * (1 - _GROUPS_SHARE_OF_ALPHA)
    events, denied = market_events(panel, market, days, market_alpha, min_days)

    movements = {MARKET: _movement(_without(market, denied), days, events)}
    for name in list(groups):
        group = groups.pop(name)
        events = of_groups.get(name, [])
        denied = [
            candidate
            for candidate in scan_group(group, market, group_alpha, min_days)
            if all(abs(candidate.cut - event.cut) >= min_days / 2 for event in events)
        ]
        beyond = _without(Pool(group.members, group.series - market.series), denied)
        level_steps = [typical_level_step(panel, name, market, event) for event in events]
        movements[name] = _movement(beyond, scanned_days(group, whole), events, level_steps)
    return Common(panel.dates, market.series[days].mean(axis=0), whole.series, movements)


def _without(pool: Pool, denied: Sequence[Candidate]) -> Pool:
    """A pool less the steps of shape that only some of its stocks took."""
    series = pool.series.copy()
    for candidate in denied:
        for part in candidate.windows:
            # What the window gains, the rest of the day loses.
            shift = part.split.shift(series[:, part.columns])
            step = np.full(series.shape[1], -shift.sum() / (series.shape[1] - 1 - len(shift)))
            step[part.columns] = shift
            series[candidate.cut :, SHAPE] -= step[SHAPE]
    return Pool(pool.members, series)


def _movement(
    pool: Pool, days: Indices, events: list[MarketEvent], level_steps: Sequence[float] = ()
) -> Movement:
    typical = [event for event in events if event.is_typical]
    cuts, means = [event.cut for event in typical], step_means(pool.series, days, typical)
    if level_steps:
        levels = np.cumsum([0, *level_steps])
        means[:, 0] = levels - levels[np.searchsorted(cuts, days, side="right")].mean()
    swings = np.zeros(pool.series.shape, np.float32)
    movement = Movement(pool.members, days, events, means, swings)
    swings[days] = pool.series[days] - pool.series[days].mean(axis=0) - movement.steps(days)
    return movement
