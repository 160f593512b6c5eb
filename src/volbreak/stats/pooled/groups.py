"""What each group did beyond the market, and the market without it.

A group's step moves the market's mean too, and so every other group's distance from the market.
So the strongest candidate is taken first, and the others at its date must stand without its group.
"""

from collections.abc import Mapping, Sequence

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
    found = [
        (*against_all, name, candidate)
        for name, group in groups.items()
        for candidate in scan_group(group, market, alpha, min_days)
        if (against_all := _confirmed(panel, market, candidate, name, [])) is not None
    ]
    events: dict[str, list[MarketEvent]] = {}
    for _, _, name, candidate in sorted(found, key=lambda one: -one[1]):
        moved = [
            other
            for other, theirs in events.items()
            if any(abs(event.cut - candidate.cut) < min_days for event in theirs)
        ]
        if confirmed := _confirmed(panel, market, candidate, name, moved):
            events[name] = sorted([*events.get(name, []), confirmed[0]], key=lambda e: e.cut)
    return events, _without_steps(panel, market, groups, events)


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


def _confirmed(
    panel: Panel, market: Pool, candidate: Candidate, name: str, left_out: list[str]
) -> tuple[MarketEvent, float] | None:
    """A group's event and its strength, if its stocks differ from those not ``left_out``."""
    stocks = np.flatnonzero(panel.groups == name)
    others = np.flatnonzero(~np.isin(panel.groups, [name, *left_out]))
    shifts, strength = [], 0.0
    for part in candidate.parts:
        excess = excess_shifts(panel, part.columns, market.series, part.split)
        inside, outside = excess[with_shift(stocks, excess)], excess[with_shift(others, excess)]
        if min(len(inside), len(outside)) < FEWEST_COMPARED:
            continue
        common = float(part.split.shift(market.series[:, part.columns]).mean())
        ours, theirs = common + np.median(inside), common + np.median(outside)
        is_large = abs(ours - theirs) > _USUAL_RESPONSE * abs(theirs)
        if is_large and stands_apart(inside * part.size, outside * part.size):
            shifts.append((part, excess - np.median(outside)))
            bonus = _MOVER_BONUS if abs(ours) > abs(theirs) else 1
            strength = max(strength, bonus * _t_statistic(inside, outside))
    event = confirm(candidate, stocks, shifts)
    return (event, strength) if event else None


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


def _without_steps(
    panel: Panel, market: Pool, groups: Mapping[str, Pool], events: Mapping[str, list[MarketEvent]]
) -> Pool:
    """The market less each group's share of its steps, which are measured against the result."""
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
    return Pool(market.members, series)


def _share_of_market(panel: Panel, market: Pool, group: Pool) -> Floats:
    weight = np.zeros(len(panel.dates))
    for stock in group.members.stocks:
        weight[panel.levels(stock)[0]] += market.members.weights[stock]
    return market.members.share(weight, group.members.counts, np.arange(len(weight)))
