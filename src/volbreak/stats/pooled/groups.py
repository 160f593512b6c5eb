"""What each group did beyond the market, and the market without it.

A group's step moves the market's mean too, and so every other group's distance from the market.
Of the candidates at one date, only the strongest is taken at first. Its step comes out of the
market, and all groups are scanned again.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from volbreak.stats.arrays import Floats
from volbreak.stats.pooled.events import (
    FEWEST_COMPARED,
    Candidate,
    MarketEvent,
    confirm,
    excess_shifts,
    scan_series,
    with_shift,
)
from volbreak.stats.pooled.panel import LEVEL, SHAPE, Indices, Panel, Pool, by_column

_MOST_ROUNDS = 6
_REFITS = 20
# A group that differs from the market by less than this share of the market's own shift has only
# followed it, a little more or less than the others.
_USUAL_RESPONSE = 0.25
# Of two groups that make up the market, each differs from the other as clearly. This favours the
# one that itself moved.
_MOVER_BONUS = 1.25
# A group stands apart if a rank test says so at 0.1%. A small one cannot reach that, so it is also
# enough that the member moved further in this share of all pairs of a member and another stock.
_APART_AT_Z = 3.09
_APART_IN_PAIRS = 0.85


@dataclass(frozen=True, eq=False)
class _GroupEvent:
    group: str
    event: MarketEvent
    t_statistic: float


def scanned_days(group: Pool, market: Pool) -> Indices:
    """The days on which there are enough stocks both in a group and outside it."""
    inside = group.members.counts
    return np.flatnonzero(np.minimum(inside, market.members.counts - inside) >= FEWEST_COMPARED)


def scan_group(group: Pool, market: Pool, alpha: float, min_days: int) -> list[Candidate]:
    """The candidates in a group's difference from the market."""
    days = scanned_days(group, market)
    return scan_series(group.series[days], days, alpha, min_days, market.series[days])


def step_means(values: Floats, days: Indices, events: Sequence[MarketEvent]) -> Floats:
    """The mean of ``values`` over the ``days`` of each regime, less their mean over all.

    The level steps only at the events that moved it, and so does the shape.
    """
    cuts = [event.cut for event in events]
    means = np.empty((len(cuts) + 1, values.shape[1]))
    of_level = [event.cut for event in events if event.candidate.moves_level]
    of_shape = [event.cut for event in events if event.candidate.windows]
    for columns, own in ((LEVEL, of_level), (SHAPE, of_shape)):
        rows = values[days, columns]
        regimes = np.array([part.mean(axis=0) for part in np.split(rows, days.searchsorted(own))])
        means[:, columns] = regimes[np.searchsorted(own, [0, *cuts], "right")] - rows.mean(axis=0)
    return means


def group_events(
    panel: Panel, market: Pool, groups: Mapping[str, Pool], alpha: float, min_days: int
) -> tuple[dict[str, list[MarketEvent]], Pool]:
    """Each group's events in time order, and the market with their steps taken out."""
    taken: list[_GroupEvent] = []
    net, own_steps = _without_steps(panel, market, groups, {})
    for _ in range(_MOST_ROUNDS):
        found = [
            one
            for name, group in groups.items()
            # With its own steps out of the market, a group would seem surer of them than it is.
            for others in [Pool(net.members, net.series + own_steps.get(name, 0))]
            for one in _confirmed_events(panel, others, name, group, taken, alpha, min_days)
        ]
        kept = [c for c in found if any(c.group == t.group for t in _near(c, taken, min_days / 2))]
        new: list[_GroupEvent] = []
        for one in sorted(found, key=lambda one: -one.t_statistic):
            if one not in kept and not _near(one, new, min_days):
                new.append(one)
        taken = kept + new
        net, own_steps = _without_steps(panel, market, groups, _by_group(taken))
        if not new:
            break
    return _by_group(taken), net


def typical_level_step(panel: Panel, name: str, market: Pool, event: MarketEvent) -> float:
    """The median shift of level in a group, less that outside it.

    The group's mean would also count its stocks' own changes, anywhere in the two regimes.
    """
    if not event.candidate.moves_level:
        return 0.0
    excess = excess_shifts(panel, LEVEL, market.series, event.candidate.level.split)
    is_member, has_shift = panel.groups == name, ~np.isnan(excess)
    inside, outside = excess[is_member & has_shift], excess[~is_member & has_shift]
    return float(np.median(inside) - np.median(outside))


def _confirmed_events(
    panel: Panel,
    market: Pool,
    name: str,
    group: Pool,
    taken: list[_GroupEvent],
    alpha: float,
    min_days: int,
) -> Iterator[_GroupEvent]:
    stocks, others = group.members.stocks, np.flatnonzero(panel.groups != name)
    for candidate in scan_group(group, market, alpha, min_days):
        shifts, t_statistic = [], 0.0
        for part in candidate.parts:
            excess = excess_shifts(panel, part.columns, market.series, part.split)
            inside, outside = excess[with_shift(stocks, excess)], excess[with_shift(others, excess)]
            if min(len(inside), len(outside)) < FEWEST_COMPARED:
                continue
            common = float(part.split.shift(market.series[:, part.columns]).mean())
            ours, theirs = common + np.median(inside), common + np.median(outside)
            # A difference that is mostly gone from the series belongs to a group already taken.
            expected = abs(ours - theirs) * len(outside) / (len(inside) + len(outside))
            is_left = abs(part.size) > expected / 2
            is_large = abs(ours - theirs) > _USUAL_RESPONSE * abs(theirs)
            # Against a group that has an event in these days, every other would stand apart.
            moved = [t.group for t in taken if part.split.start < t.event.cut < part.split.stop]
            steady = excess[with_shift(others[~np.isin(panel.groups[others], moved)], excess)]
            controls = steady if len(steady) >= FEWEST_COMPARED else outside
            if is_left and is_large and stands_apart(inside * part.size, controls * part.size):
                shifts.append((part, excess - np.median(outside)))
                bonus = _MOVER_BONUS if abs(ours) > abs(theirs) else 1
                t_statistic = max(t_statistic, bonus * _t_statistic(inside, outside))
        if event := confirm(candidate, stocks, shifts):
            yield _GroupEvent(name, event, t_statistic)


def _t_statistic(members: Floats, others: Floats) -> float:
    """The two-sample t statistic of a group's shifts against the other stocks', unsigned."""
    squares = members.var() * len(members) + others.var() * len(others)
    variance = squares / (len(members) + len(others) - 2) * (1 / len(members) + 1 / len(others))
    return float(abs(members.mean() - others.mean()) / max(np.sqrt(variance), 1e-12))


def stands_apart(members: Floats, others: Floats) -> bool:
    """Whether a group's shifts are larger than the other stocks', by the Mann–Whitney statistic.

    Stocks' own changes, inside a group and outside it, can move the two medians apart by chance.
    """
    n_pairs = len(members) * len(others)
    larger = np.sort(others).searchsorted(members).sum() / n_pairs
    error = np.sqrt((len(members) + len(others) + 1) / (12 * n_pairs))
    return bool(larger >= min(0.5 + _APART_AT_Z * error, _APART_IN_PAIRS))


def _near(one: _GroupEvent, others: list[_GroupEvent], n_days: float) -> list[_GroupEvent]:
    return [other for other in others if abs(other.event.cut - one.event.cut) < n_days]


def _by_group(found: list[_GroupEvent]) -> dict[str, list[MarketEvent]]:
    events: dict[str, list[MarketEvent]] = {}
    for one in sorted(found, key=lambda one: (one.group, one.event.cut)):
        events.setdefault(one.group, []).append(one.event)
    return events


def _without_steps(
    panel: Panel, market: Pool, groups: Mapping[str, Pool], events: Mapping[str, list[MarketEvent]]
) -> tuple[Pool, dict[str, Floats]]:
    """The market less each group's share of its steps, which are measured against the result; and
    what was taken out for each group.
    """
    all_days = np.arange(len(market.series))
    series = market.series.copy()
    removed = {name: np.zeros_like(series) for name in events}
    shares = {name: _share_of_market(panel, market, groups[name]) for name in events}
    for _ in range(_REFITS):
        for name, of_group in events.items():
            group, cuts = groups[name], [event.cut for event in of_group]
            means = step_means(group.series - series, scanned_days(group, market), of_group)
            steps = means[np.searchsorted(cuts, all_days, side="right")]
            steps *= by_column(shares[name], series.shape[1])
            series -= steps - removed[name]
            removed[name] = steps
    return Pool(market.members, series), removed


def _share_of_market(panel: Panel, market: Pool, group: Pool) -> Floats:
    weight = np.zeros(len(panel.dates))
    for stock in group.members.stocks:
        weight[panel.levels(stock)[0]] += market.members.weights[stock]
    return market.members.share(weight, group.members.counts, np.arange(len(weight)))
