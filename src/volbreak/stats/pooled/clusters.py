"""Dates at which a part of the stocks change, each in its own direction.

Rises and falls cancel in the pooled mean, so these are found by counting the stocks that move.
"""

from dataclasses import dataclass

import numpy as np

from volbreak.stats.arrays import Floats
from volbreak.stats.pooled.agreement import A_THIRD, MAD_TO_SD
from volbreak.stats.pooled.panel import LEVEL, Indices, Panel

MONTHS_A_SIDE = 6
_FEWEST_DAYS_A_SIDE = 40
_MOVED_AT_SDS = 3
# Fewer stocks than the first number are a few wild ones. In a small market a third of the stocks
# will do, down to the second. The counts and the share are beyond those of the median month.
_ENOUGH_MOVERS, _FEWEST_MOVERS = 10, 4
_SMALLEST_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class Cluster:
    """The ``movers`` among ``n_stocks``, with their ``shifts`` beyond the median stock's."""

    month: int
    movers: Indices
    shifts: Floats
    n_stocks: int


class Movers:
    """Which stocks' level differs between the six months before each month and the six after.

    Each shift is taken beyond the median of the stock's group, and against the stock's own noise.
    """

    def __init__(self, panel: Panel, common: Floats) -> None:
        counts, excess = panel.counts, panel.monthly_excess(LEVEL, common)
        (n_before, n_after), (before, after) = _sides(counts), _sides(excess)
        is_scored = np.minimum(n_before, n_after) >= _FEWEST_DAYS_A_SIDE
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
        needed = (A_THIRD * n_stocks).clip(_FEWEST_MOVERS, _ENOUGH_MOVERS)
        needed = np.maximum(needed, _SMALLEST_SHARE * n_stocks)
        self._is_cluster = n_moved - usual * n_stocks >= needed
        # Unlike the count, which is level for months around a strong change, this has a peak.
        self._strength = np.where(self._moved, scores, 0).sum(axis=0) / n_stocks

    def _at(self, month: int) -> Cluster | None:
        if not self._is_cluster[month]:
            return None
        movers = np.flatnonzero(self._moved[:, month])
        return Cluster(month, movers, self._shifts[movers, month], int(self._n_stocks[month]))

    def peaks(self) -> list[Cluster]:
        """The clusters that are the strongest within six months."""
        found: list[Cluster] = []
        for month in np.argsort(-self._strength, kind="stable").tolist():
            is_apart = all(abs(month - other.month) > MONTHS_A_SIDE for other in found)
            if is_apart and (cluster := self._at(month)):
                found.append(cluster)
        return found


def aligned_levels(panel: Panel, cluster: Cluster, common: Floats) -> tuple[Indices, Floats]:
    """The days around a cluster, and the movers' mean level on each, with every fall as a rise."""
    n_months = len(panel.month_starts) - 1
    edges = np.array([-MONTHS_A_SIDE, 0, 1, MONTHS_A_SIDE + 1]) + cluster.month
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
    running = np.pad(monthly, ((0, 0), (MONTHS_A_SIDE + 1, MONTHS_A_SIDE))).cumsum(axis=1)
    windows = running[:, MONTHS_A_SIDE:] - running[:, :-MONTHS_A_SIDE]
    return windows[:, : monthly.shape[1]], windows[:, MONTHS_A_SIDE + 1 :]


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
