"""The market's events: changes of the pooled series that the single stocks confirm, and clusters.

A cluster is a date at which a part of the stocks change, each in its own direction. Rises and falls
cancel in the pooled mean, so clusters are found by counting the stocks that move.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from volbreak.stats.arrays import Floats
from volbreak.stats.pooled.panel import LEVEL, SHAPE, Indices, Panel, Pool
from volbreak.stats.scan.changes import NEARBY_DAYS, Comparison, scan_days
from volbreak.stats.scan.features import Days

# An interval that almost never moves is not scaled up beyond this.
_LEAST_USUAL_SHAPE = 0.1
# Pooled ranges show the slightest shift, such as that of rounding when the level changes. A window
# must move by this share of its volatility, which is twice as much of its variance.
_LEAST_SHIFT = 0.06

# Where the pooled shift is less than this share of the movers', they are the event.
_SMALLEST_SHARE_OF_MOVERS = 0.5

FEWEST_COMPARED = 3
# A standard deviation is this many median absolute deviations, for a normal distribution.
MAD_TO_SD = 1.4826
_FEWEST_DAYS_A_SIDE = 5
_OUTLIER_SDS = 2.5
_AGREEMENT_ALPHA = 0.01

_MONTHS_A_SIDE = 6
_FEWEST_CLUSTER_DAYS_A_SIDE = 40
_MOVED_AT_SDS = 3
# A cluster has this share of the stocks, beyond the movers of the median month. Fewer than ten may
# be outliers, but in a small market the second share will do.
_SMALLEST_SHARE, _SHARE_OF_FEW, _ENOUGH_MOVERS = 0.15, 0.32, 10


@dataclass(frozen=True)
class Split:
    """The days ``start:cut`` before a change and ``cut:stop`` after it."""

    start: int
    cut: int
    stop: int

    def means(self, values: Floats) -> tuple[Floats, Floats]:
        before, after = values[self.start : self.cut], values[self.cut : self.stop]
        return before.mean(axis=0), after.mean(axis=0)

    def shift(self, values: Floats) -> Floats:
        before, after = self.means(values)
        return after - before


def splits(cuts: list[int], n_days: int) -> list[Split]:
    """Each of the ``cuts``, which are in order, between its neighbours."""
    edges = [0, *cuts, n_days]
    return [Split(*edges[i : i + 3]) for i in range(len(cuts))]


@dataclass(frozen=True, eq=False)
class Part:
    """The level or a window: its ``columns``, and their mean shift, ``size``, over a ``split``.

    ``needed`` is the share of that shift that alone would still be significant.
    """

    columns: slice
    split: Split
    size: float
    needed: float

    @property
    def is_level(self) -> bool:
        return self.columns == LEVEL


@dataclass(frozen=True, eq=False)
class Candidate:
    """A cut, in the panel's days. ``low`` and ``high`` bound the last day before it.

    ``parts`` are what changed. ``level`` is one of them only if the level did.
    """

    cut: int
    next_day: int
    low: int
    high: int
    search_p: float
    level: Part
    parts: tuple[Part, ...]

    @property
    def windows(self) -> list[Part]:
        """The window and the other window, as far as there are any."""
        return [part for part in self.parts if not part.is_level]

    @property
    def moves_level(self) -> bool:
        return any(part.is_level for part in self.parts)


def scan_series(
    series: Floats, days: Indices, alpha: float, min_days: int, beyond: Floats | None = None
) -> list[Candidate]:
    """Scan ``series``, or its difference from the series ``beyond``.

    Their rows are the panel's ``days``. ``series`` may hold the level alone.
    """
    if len(days) < min_days:
        return []
    searched = _searched(series, series if beyond is None else beyond)
    usual = series.mean(axis=0)
    if beyond is not None:
        series, searched = series - beyond, searched - _searched(beyond, beyond)
    shape = searched[:, SHAPE] if series.shape[1] > 2 else np.ones((len(days), 2))
    changes, _ = scan_days(Days(searched[:, 0], shape), alpha, min_days)

    def part(compared: Comparison, cut: int) -> Part:
        start, stop, window = compared.start, compared.stop, compared.window
        columns = slice(window.start + 1, window.stop + 1) if window else LEVEL
        size = float(Split(start, cut, stop).shift(series[:, columns]).mean())
        split = Split(int(days[start]), int(days[cut - 1]) + 1, int(days[stop - 1]) + 1)
        return Part(columns, split, size, compared.needed)

    def is_material(part: Part) -> bool:
        return bool(abs(part.size) >= _LEAST_SHIFT * usual[part.columns].mean())

    candidates = []
    for change in changes:
        cut = change.n_before
        parts = [part(compared, cut) for compared in (change.level, *change.windows)]
        if change.kind == "shape" and not any(map(is_material, parts[1:])):
            continue
        candidates.append(
            Candidate(
                cut=parts[0].split.cut,
                next_day=int(days[cut]),
                low=int(days[change.n_before_low - 1]),
                high=int(days[change.n_before_high - 1]),
                search_p=math.exp(change.log_p),
                level=parts[0],
                parts=tuple(parts[change.kind == "shape" :]),
            )
        )
    return candidates


def _searched(series: Floats, market: Floats) -> Floats:
    """The level, and the root of each interval's shape over the market's usual one.

    Stocks jump together, and the root shortens the tail that this leaves in their mean.
    """
    return np.hstack([series[:, LEVEL], np.sqrt(relative_shape(series, market))])


def relative_shape(series: Floats, market: Floats) -> Floats:
    usual = np.maximum(market[:, SHAPE].mean(axis=0), _LEAST_USUAL_SHAPE)
    shape: Floats = np.maximum(series[:, SHAPE] / usual, 0)
    return shape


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

    Without ``is_typical``, it is enough that a good part of the stocks share it.
    """
    confirmed, is_significant = [], False
    for part, values in shifts:
        compared = with_shift(stocks, values)
        if is_typical:
            share = _typical_share(values[compared], part.size)
            is_significant |= share > 0 and share >= part.needed
        else:
            share = _is_widely_shared(values[compared], part.size)
            is_significant |= share and part.needed <= 1
        if share:
            confirmed.append((part, len(compared), compared[values[compared] / part.size >= 0.5]))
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
    """The market's events in time order, and the candidates that most stocks did not follow."""
    series, stocks = market.series, market.members.stocks
    events, unconfirmed = [], []
    for candidate in scan_series(series[days], days, alpha, min_days):
        shifts = [
            (part, excess_shifts(panel, part.columns, series, part.split) + part.size)
            for part in candidate.parts
        ]
        if not (event := confirm(candidate, stocks, shifts)):
            unconfirmed.append(candidate)
            event = confirm(candidate, stocks, shifts, is_typical=False)
        if event:
            events.append(event)

    dated: list[MarketEvent] = []
    for cluster in _LevelShifts(panel, series).peaks():
        if found := _cluster_event(panel, cluster, series, alpha, min_days):
            near = [event for event in events if _overlaps(event, found, min_days)]
            reach = _SMALLEST_SHARE_OF_MOVERS * np.median(np.abs(cluster.shifts))
            if all(e not in dated and abs(e.candidate.level.size) < reach for e in near):
                dated.append(_with_windows(found, near))
                events = [*(event for event in events if event not in near), dated[-1]]
                unconfirmed += [event.candidate for event in near if event.is_typical]
    return sorted(events, key=lambda event: event.cut), unconfirmed


def excess_shifts(panel: Panel, part: slice, common: Floats, split: Split) -> Floats:
    """Each stock's shift in ``part`` beyond that of ``common``; NaN without days on both sides."""
    excess, counts, starts = panel.monthly_excess(part, common), panel.counts, panel.month_starts
    before, after = panel.months_of(split.start, split.cut, split.stop)
    # A recent change may have no whole month after it. Its month's earlier days count as unchanged.
    share_after = ((starts[1:] - split.cut) / np.diff(starts)).clip(0, 1)[after]
    sides = np.array([counts[:, before].sum(axis=1), counts[:, after] @ share_after])
    n_before, n_after = np.where(sides >= _FEWEST_DAYS_A_SIDE, sides, np.nan)
    expected = excess[:, before].sum(axis=1) / n_before * counts[:, after].sum(axis=1)
    shifts: Floats = (excess[:, after].sum(axis=1) - expected) / n_after
    return shifts


def with_shift(stocks: Indices, shifts: Floats) -> Indices:
    return stocks[~np.isnan(shifts[stocks])]


def _typical_share(shifts: Floats, pooled: float) -> float:
    """How much of the ``pooled`` shift the typical stock took; 0 if the stocks do not agree.

    Outliers are left out, so that they neither make an event nor hide one. The others agree if
    their median is at least half of the pooled shift, and a t-test rejects that they did not move.
    """
    if len(shifts) < FEWEST_COMPARED or not pooled:
        return 0.0
    shares = shifts / pooled
    median = np.median(shares)
    distances = np.abs(shares - median)
    usual = shares[distances <= _OUTLIER_SDS * MAD_TO_SD * np.median(distances)]
    error = usual.std(ddof=1) / np.sqrt(len(usual))
    critical = stdtrit(len(usual) - 1, 1 - _AGREEMENT_ALPHA)
    return float(usual.mean()) if median >= 0.5 and usual.mean() > critical * error else 0.0


def _is_widely_shared(shifts: Floats, pooled: float) -> bool:
    """Whether half the ``pooled`` shift is left with the top quarter of the stocks winsorised."""
    if len(shifts) < FEWEST_COMPARED or not pooled:
        return False
    shares = np.sort(shifts / pooled)
    winsorised = shares.clip(max=shares[-max(-(-len(shares) // 4), FEWEST_COMPARED)])
    return bool(winsorised.mean() >= 0.5)


@dataclass(frozen=True, eq=False)
class _Cluster:
    """The ``movers`` among ``n_stocks``, with their ``shifts`` beyond the median stock's."""

    month: int
    movers: Indices
    shifts: Floats
    n_stocks: int


def _overlaps(event: MarketEvent, cluster: MarketEvent, min_days: int) -> bool:
    distance = abs(event.cut - cluster.cut)
    return distance < min_days if event.candidate.moves_level else distance <= NEARBY_DAYS


def _cluster_event(
    panel: Panel, cluster: _Cluster, series: Floats, alpha: float, min_days: int
) -> MarketEvent | None:
    """The event of a cluster, if the movers' levels step together against their own noise."""
    days, levels = _aligned_levels(panel, cluster, series)
    # The days are a year's, whatever min_days is, and the change lies near their middle.
    found = scan_series(levels[:, None], days, alpha, min(min_days, 10 * _MONTHS_A_SIDE))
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


class _LevelShifts:
    """Which stocks' level differs between the six months before each month and the six after.

    Each shift is taken beyond the median of the stock's group, and against the stock's own noise.
    """

    def __init__(self, panel: Panel, common: Floats) -> None:
        counts, excess = panel.counts, panel.monthly_excess(LEVEL, common)
        (n_before, n_after), (before, after) = _sides(counts), _sides(excess)
        is_scored = np.minimum(n_before, n_after) >= _FEWEST_CLUSTER_DAYS_A_SIDE
        n_before[~is_scored] = n_after[~is_scored] = np.nan
        self._shifts = after / n_after - before / n_before
        for group in set(panel.groups):
            members = panel.groups == group
            self._shifts[members] -= _medians(self._shifts[members].T)
        errors = _noise(counts, excess)[:, None] * np.sqrt(1 / n_before + 1 / n_after)
        scores = np.nan_to_num(np.abs(self._shifts) / errors)

        self._moved, self._n_stocks = scores > _MOVED_AT_SDS, is_scored.sum(axis=0)
        n_moved, n_stocks = self._moved.sum(axis=0), np.maximum(self._n_stocks, 1)
        usual = np.median((n_moved / n_stocks)[is_scored.any(axis=0)]) if is_scored.any() else 0
        needed = np.maximum(
            _SMALLEST_SHARE * n_stocks, np.minimum(_SHARE_OF_FEW * n_stocks, _ENOUGH_MOVERS)
        )
        self._is_cluster = n_moved - usual * n_stocks >= needed
        # Unlike the count, which is level for months around a strong change, this has a peak.
        self._strength = np.where(self._moved, scores, 0).sum(axis=0) / n_stocks

    def _at(self, month: int) -> _Cluster | None:
        if not self._is_cluster[month]:
            return None
        movers = np.flatnonzero(self._moved[:, month])
        return _Cluster(month, movers, self._shifts[movers, month], int(self._n_stocks[month]))

    def peaks(self) -> list[_Cluster]:
        """The clusters that are the strongest within six months."""
        found: list[_Cluster] = []
        for month in np.argsort(-self._strength, kind="stable").tolist():
            is_apart = all(abs(month - other.month) > _MONTHS_A_SIDE for other in found)
            if is_apart and (cluster := self._at(month)):
                found.append(cluster)
        return found


def _aligned_levels(panel: Panel, cluster: _Cluster, common: Floats) -> tuple[Indices, Floats]:
    """The days around a cluster, and the movers' mean level on each, with every fall as a rise."""
    n_months = len(panel.month_starts) - 1
    edges = np.array([-_MONTHS_A_SIDE, 0, 1, _MONTHS_A_SIDE + 1]) + cluster.month
    edges = panel.month_starts[edges.clip(0, n_months)]
    sums, counts = np.zeros((2, len(panel.dates)))
    for stock, shift in zip(cluster.movers, cluster.shifts, strict=True):
        days, levels = panel.levels(stock)
        excess = levels - common[days, 0]
        first, before, after, last = days.searchsorted(edges)
        middle = (excess[first:before].mean() + excess[after:last].mean()) / 2
        sums[days[first:last]] += np.sign(shift) * (excess[first:last] - middle)
        counts[days[first:last]] += 1
    days = np.flatnonzero(counts >= counts.max() / 2)
    return days, sums[days] / counts[days]


def _sides(monthly: Floats) -> tuple[Floats, Floats]:
    """The sums over the months before each month, and over those after it."""
    running = np.pad(monthly, ((0, 0), (_MONTHS_A_SIDE + 1, _MONTHS_A_SIDE))).cumsum(axis=1)
    windows = running[:, _MONTHS_A_SIDE:] - running[:, :-_MONTHS_A_SIDE]
    return windows[:, : monthly.shape[1]], windows[:, _MONTHS_A_SIDE + 1 :]


def _noise(counts: Floats, excess: Floats) -> Floats:
    """Each stock's long-run standard deviation of a day, and at least the median stock's."""
    counts = np.where(counts > 0, counts, np.nan)
    steps = np.diff(excess / counts) / np.sqrt(1 / counts[:, 1:] + 1 / counts[:, :-1])
    noise = MAD_TO_SD * _medians(np.abs(steps))
    floored: Floats = np.fmax(noise, np.fmax(_medians(noise[None]), 1e-9))
    return floored


def _medians(rows: Floats) -> Floats:
    """Each row's median, NaN left out. Unlike NumPy's, it takes a row of NaN without a warning."""
    ordered = np.sort(np.column_stack([rows, np.full(len(rows), np.nan)]), axis=1)
    n_values, row = np.count_nonzero(~np.isnan(rows), axis=1), np.arange(len(rows))
    medians: Floats = (ordered[row, (n_values - 1) // 2] + ordered[row, n_values // 2]) / 2
    return medians
