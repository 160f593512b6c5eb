"""The common movement: the market's, and each group's beyond it. `find_common` is the entry."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from volbreak.stats.arrays import Floats, Singles
from volbreak.stats.course import Course, courses
from volbreak.stats.estimates import opposed, share_ratio
from volbreak.stats.pooled.events import (
    Candidate,
    MarketEvent,
    Part,
    Split,
    market_events,
    relative_shape,
)
from volbreak.stats.pooled.groups import (
    group_events,
    scan_group,
    scanned_days,
    step_means,
    typical_level_step,
)
from volbreak.stats.pooled.panel import (
    NO_GROUP,
    SHAPE,
    Dates,
    Indices,
    Members,
    Panel,
    Pool,
    pool_group,
    pool_market,
)
from volbreak.stats.results import Kind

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
    the day-to-day ``fluctuations`` about them, which are 0 on other days.
    """

    members: Members
    days: Indices
    events: list[MarketEvent]
    means: Floats
    fluctuations: Singles

    @property
    def typical_events(self) -> list[MarketEvent]:
        return [event for event in self.events if event.is_typical]

    @cached_property
    def cuts(self) -> Indices:
        return np.array([event.cut for event in self.typical_events], np.intp)

    def steps(self, days: Indices) -> Floats:
        return self.means[self.cuts.searchsorted(days, side="right")]

    def total(self, days: Indices) -> Floats:
        return self.steps(days) + self.fluctuations[days]

    def leverage(self, stock: int, days: Indices) -> Floats:
        """(days, 2): times a stock's residual, its influence on the level and the shape."""
        shares = self.members.share(self.members.weights[stock], 1, days)
        shares[~self._is_scanned[days]] = 0
        return shares / (1 - shares)

    @cached_property
    def _is_scanned(self) -> NDArray[np.bool_]:
        return np.isin(np.arange(len(self.fluctuations)), self.days)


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
    events, unconfirmed = market_events(panel, market, days, market_alpha, min_days)
    events = [event for event in events if not _is_a_groups(event, panel, of_groups)]

    movements = {MARKET: _movement(_without(market, unconfirmed, events), days, events)}
    for name in list(groups):
        group = groups.pop(name)
        events = of_groups.get(name, [])
        candidates = scan_group(group, market, group_alpha, min_days)
        beyond = _without(Pool(group.members, group.series - market.series), candidates, events)
        level_steps = [typical_level_step(panel, name, market, event) for event in events]
        movements[name] = _movement(beyond, scanned_days(group, whole), events, level_steps)
    return Common(panel.dates, market.series[days].mean(axis=0), whole.series, movements)


def _is_a_groups(
    event: MarketEvent, panel: Panel, of_groups: Mapping[str, list[MarketEvent]]
) -> bool:
    """Whether most of a cluster are of groups that moved at its time of day, as in their drift."""
    names = [
        name
        for name, theirs in of_groups.items()
        for part in (part for other in theirs for part in other.candidate.windows)
        for own in event.candidate.windows
        if part.columns.start < own.columns.stop and own.columns.start < part.columns.stop
    ]
    return not event.is_typical and 2 * np.isin(panel.groups[event.agreeing], names).sum() > len(
        event.agreeing
    )


def _without(pool: Pool, candidates: Sequence[Candidate], events: list[MarketEvent]) -> Pool:
    """A pool less the steps of shape that only some of its stocks took.

    A shift at the time of day of one of the ``events`` would hold that event's, and so it stays.
    """
    series, is_taken = pool.series.copy(), np.zeros(pool.series.shape[1], bool)
    for part in (part for e in events if e.is_typical for part in e.candidate.windows):
        is_taken[part.columns] = True
    for candidate in candidates:
        for part in (part for part in candidate.windows if not is_taken[part.columns].any()):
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
    fluctuations = np.zeros(pool.series.shape, np.float32)
    movement = Movement(pool.members, days, events, means, fluctuations)
    fluctuations[days] = pool.series[days] - pool.series[days].mean(axis=0) - movement.steps(days)
    return movement


@dataclass(frozen=True)
class Description:
    """What a market event changed. ``windows`` are its window and its other window, if any.

    Each is its first interval, the one after its last, and its share of variance after over before.
    """

    kind: Kind
    volatility_ratio: float
    windows: list[tuple[int, int, float]]
    course: Course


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
    for event, course in zip(movement.events, _courses(common, name), strict=True):
        candidate = event.candidate
        before, after = before_and_after(candidate.level)[0].tolist()
        windows = opposed([window(part) for part in candidate.windows])
        kind: Kind = "total" if not windows else "both" if candidate.moves_level else "shape"
        descriptions.append(Description(kind, after / before, windows, course))
    return descriptions


def _courses(common: Common, name: str) -> list[Course]:
    """In the movement's days. A cluster does not show in the pooled series, and is a step."""
    movement = common.movements[name]
    days, events = movement.days, movement.events
    series = common.market[days] if name == MARKET else common.usual + movement.total(days)
    cuts = days.searchsorted([event.cut for event in events]).clip(1, len(days) - 1).tolist()

    def windows(candidate: Candidate) -> list[range]:
        parts = [] if candidate.moves_level else candidate.windows
        return [range(part.columns.start - 1, part.columns.stop - 1) for part in parts]

    pooled = {
        c: windows(e.candidate) for c, e in zip(cuts, events, strict=True) if not e.is_cluster
    }
    shape = relative_shape(series, series)
    found = courses(series[:, 0], shape, list(pooled.items()), common.dates[days])
    by_cut = dict(zip(pooled, found, strict=True))
    return [by_cut.get(cut, Course("step", cut)) for cut in cuts]


def volatility_and_profile(series: Floats) -> tuple[Floats, Floats]:
    """Each row's daily volatility, and its intervals' shares of variance, for normal returns."""
    squares = np.maximum(series[:, SHAPE], 1e-6) ** 2
    totals = squares.sum(axis=1)
    return np.exp(series[:, 0]) * np.sqrt(np.pi / 2 * totals), squares / totals[:, None]
