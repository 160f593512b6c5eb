"""The events of the market and of its groups: pooled, scanned, and confirmed across stocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from volbreak.stats.arrays import Floats
from volbreak.stats.pooled.agreement import Split, excess_shifts, share_borne_out, with_shift
from volbreak.stats.pooled.candidates import Candidate, scan_series
from volbreak.stats.pooled.clusters import MONTHS_A_SIDE, Cluster, Movers, aligned_levels
from volbreak.stats.pooled.panel import LEVEL, Indices, Panel
from volbreak.stats.pooled.series import Pool

# A cluster's date is tested at this share of alpha, after its movers have been counted.
_CLUSTERS_SHARE_OF_ALPHA = 0.1
# Where the pooled shift is less than this share of the movers', they are the event.
_SMALLEST_SHARE_OF_MOVERS = 0.5


@dataclass(frozen=True, eq=False)
class Event:
    """A confirmed cut, and the stocks that are ``agreeing`` among ``n_stocks``.

    ``is_typical`` if the typical stock moved. If not, a part of the stocks did, and the event is
    no part of the common movement.
    """

    candidate: Candidate
    n_stocks: int
    agreeing: Indices
    is_typical: bool = True

    @property
    def cut(self) -> int:
        return self.candidate.split.cut


def confirm(
    candidate: Candidate, stocks: Indices, shifts: Sequence[tuple[slice, Floats]]
) -> Event | None:
    """The event, if the typical stock's shift would be significant. ``shifts`` are by part."""
    parts, agreeing, n_stocks, is_significant = [], [], 0, False
    for part, values in shifts:
        voters, pooled = with_shift(stocks, values), candidate.size(part)
        if share := share_borne_out(values[voters], pooled):
            is_significant |= share >= candidate.needed[part != LEVEL]
            parts.append(part)
            agreeing.append(voters[values[voters] / pooled >= 0.5])
            n_stocks = len(voters)
    if not is_significant:
        return None
    return Event(replace(candidate, parts=tuple(parts)), n_stocks, max(agreeing, key=len))


def market_events(
    panel: Panel, market: Pool, days: Indices, alpha: float, min_days: int
) -> tuple[list[Event], list[Candidate]]:
    """The market's events in time order, and the candidates that the typical stock denies."""
    series, members = market.series, market.members
    events, denied = [], []
    for candidate in scan_series(series[days], days, alpha, min_days):
        shifts = [
            (part, excess_shifts(panel, part, series, candidate.split) + candidate.size(part))
            for part in candidate.parts
        ]
        if event := confirm(candidate, members.stocks, shifts):
            events.append(event)
        else:
            denied.append(candidate)

    for cluster in Movers(panel, LEVEL, series).peaks():
        if found := _dated(panel, cluster, series, alpha * _CLUSTERS_SHARE_OF_ALPHA, min_days):
            near = [event for event in events if abs(event.cut - found.cut) < min_days]
            reach = _SMALLEST_SHARE_OF_MOVERS * np.median(np.abs(cluster.shifts))
            if all(e.is_typical and abs(e.candidate.size(LEVEL)) < reach for e in near):
                events = [event for event in events if event not in near]
                events.append(_with_window(found, near))
                denied += [event.candidate for event in near]

    for candidate in denied:
        window, cut = candidate.window, candidate.split.cut
        if window and all(abs(event.cut - cut) >= min_days for event in events):
            month = int(panel.month_of_day[cut])
            if moved := Movers(panel, window, series).at(month):
                part_of_market = replace(candidate, parts=(window,))
                events.append(Event(part_of_market, moved.n_stocks, moved.movers, False))
    return sorted(events, key=lambda event: event.cut), denied


def _dated(
    panel: Panel, cluster: Cluster, series: Floats, alpha: float, min_days: int
) -> Event | None:
    """The event of a cluster, if the movers' levels step together against their own noise."""
    days, levels = aligned_levels(panel, cluster, series)
    # The days are a year's, whatever min_days is, and the change lies near their middle.
    found = scan_series(levels[:, None], days, alpha, min(min_days, 10 * MONTHS_A_SIDE))
    if not found:
        return None
    best = max(found, key=lambda candidate: candidate.size(LEVEL))
    split = Split(int(days[0]), best.split.cut, int(days[-1]) + 1)
    candidate = replace(best, split=split, shift=split.shift(series))
    return Event(candidate, cluster.n_stocks, cluster.movers, is_typical=False)


def _with_window(event: Event, replaced: list[Event]) -> Event:
    """A cluster's event, which keeps the change of shape that a replaced event saw."""
    windows = [other.candidate.window for other in replaced if other.candidate.window]
    return replace(event, candidate=replace(event.candidate, parts=(LEVEL, *windows[:1])))
