"""The events of the market and of its groups: pooled, scanned, and confirmed across stocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from volbreak.stats.arrays import Floats
from volbreak.stats.pooled.agreement import (
    Split,
    excess_shifts,
    is_shared_by_a_third,
    share_borne_out,
    with_shift,
)
from volbreak.stats.pooled.candidates import Candidate, Part, scan_series
from volbreak.stats.pooled.clusters import MONTHS_A_SIDE, Cluster, Movers, aligned_levels
from volbreak.stats.pooled.panel import Indices, Panel
from volbreak.stats.pooled.pools import Pool
from volbreak.stats.scan.changes import NEARBY_DAYS

# A cluster's date is tested at this share of alpha, after its movers have been counted.
_CLUSTERS_SHARE_OF_ALPHA = 0.1
# Where the pooled shift is less than this share of the movers', they are the event.
_SMALLEST_SHARE_OF_MOVERS = 0.5


@dataclass(frozen=True, eq=False)
class MarketEvent:
    """A confirmed cut, and the stocks that are ``agreeing`` among ``n_stocks``.

    ``is_typical`` if the typical stock moved. If not, a part of the stocks did, and the event is
    no part of the common movement. ``is_cluster`` if they are no majority in one direction either.
    """

    candidate: Candidate
    n_stocks: int
    agreeing: Indices
    is_typical: bool = True
    is_cluster: bool = False

    @property
    def cut(self) -> int:
        return self.candidate.cut


def confirm(
    candidate: Candidate,
    stocks: Indices,
    shifts: Sequence[tuple[Part, Floats]],
    *,
    is_typical: bool = True,
) -> MarketEvent | None:
    """The event, if the typical stock's shift would be significant. ``shifts`` are by part.

    Without ``is_typical``, it is enough that a third of the stocks share it.
    """
    confirmed, is_significant = [], False
    for part, values in shifts:
        voters = with_shift(stocks, values)
        if is_typical:
            share = share_borne_out(values[voters], part.size)
            is_significant |= share > 0 and share >= part.needed
        else:
            share = is_shared_by_a_third(values[voters], part.size)
            is_significant |= share and part.needed <= 1
        if share:
            confirmed.append((part, len(voters), voters[values[voters] / part.size >= 0.5]))
    if not is_significant:
        return None
    # The two windows of a move stand or fall together.
    kinds = {part.is_level for part, *_ in confirmed}
    parts = tuple(part for part in candidate.parts if part.is_level in kinds)
    _, n_stocks, agreeing = max(confirmed, key=lambda one: (one[0].needed <= 1, len(one[2])))
    is_cluster = not is_typical and 2 * len(agreeing) <= n_stocks
    return MarketEvent(replace(candidate, parts=parts), n_stocks, agreeing, is_typical, is_cluster)


def market_events(
    panel: Panel, market: Pool, days: Indices, alpha: float, min_days: int
) -> tuple[list[MarketEvent], list[Candidate]]:
    """The market's events in time order, and the candidates that the typical stock denies."""
    series, stocks = market.series, market.members.stocks
    events, denied = [], []
    for candidate in scan_series(series[days], days, alpha, min_days):
        shifts = [
            (part, excess_shifts(panel, part.columns, series, part.split) + part.size)
            for part in candidate.parts
        ]
        if not (event := confirm(candidate, stocks, shifts)):
            denied.append(candidate)
            event = confirm(candidate, stocks, shifts, is_typical=False)
        if event:
            events.append(event)

    dated: list[MarketEvent] = []
    for cluster in Movers(panel, series).peaks():
        if found := _dated(panel, cluster, series, alpha * _CLUSTERS_SHARE_OF_ALPHA, min_days):
            near = [event for event in events if _is_in_the_way(event, found, min_days)]
            reach = _SMALLEST_SHARE_OF_MOVERS * np.median(np.abs(cluster.shifts))
            if all(e not in dated and abs(e.candidate.level.size) < reach for e in near):
                dated.append(_with_windows(found, near))
                events = [*(event for event in events if event not in near), dated[-1]]
                denied += [event.candidate for event in near if event.is_typical]
    return sorted(events, key=lambda event: event.cut), denied


def _is_in_the_way(event: MarketEvent, cluster: MarketEvent, min_days: int) -> bool:
    distance = abs(event.cut - cluster.cut)
    return distance < min_days if event.candidate.moves_level else distance <= NEARBY_DAYS


def _dated(
    panel: Panel, cluster: Cluster, series: Floats, alpha: float, min_days: int
) -> MarketEvent | None:
    """The event of a cluster, if the movers' levels step together against their own noise."""
    days, levels = aligned_levels(panel, cluster, series)
    # The days are a year's, whatever min_days is, and the change lies near their middle.
    found = scan_series(levels[:, None], days, alpha, min(min_days, 10 * MONTHS_A_SIDE))
    if not found:
        return None
    best = max(found, key=lambda candidate: candidate.level.size)
    split = Split(int(days[0]), best.cut, int(days[-1]) + 1)
    level = replace(best.level, split=split, size=float(split.shift(series[:, 0])))
    candidate = replace(best, level=level, parts=(level,))
    return MarketEvent(
        candidate, cluster.n_stocks, cluster.movers, is_typical=False, is_cluster=True
    )


def _with_windows(event: MarketEvent, replaced: list[MarketEvent]) -> MarketEvent:
    """A cluster's event, which keeps the change of shape that a replaced event saw."""
    windows = next(filter(None, (other.candidate.windows for other in replaced)), [])
    parts = (event.candidate.level, *windows)
    return replace(event, candidate=replace(event.candidate, parts=parts))
