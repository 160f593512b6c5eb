"""The pooled series of the market or of a group: its stocks' mean, with listings taken out."""

from dataclasses import dataclass

import numpy as np

from volbreak.stats.arrays import Floats
from volbreak.stats.pooled.panel import LEVEL, SHAPE, Indices, Panel
from volbreak.stats.pooled.two_way import Presence, day_effects

_REWEIGHTINGS = 2
# A stock keeps its full weight until it strays this many times as far as the median stock, in
# variance. Chance alone seldom takes it there.
_USUAL_STRAYING = 1.5


@dataclass(frozen=True, eq=False)
class Members:
    """The ``stocks`` of a pool, and their number on each day, ``counts``.

    In the level a stock counts with its entry of ``weights``, which has one for every stock of the
    panel. ``totals`` is their sum on each day.
    """

    stocks: Indices
    counts: Floats
    weights: Floats
    totals: Floats

    def share(self, weight: Floats | float, count: Floats | float, days: Indices) -> Floats:
        """(days, 2): how much ``count`` stocks of this ``weight`` make of the level and shape."""
        totals = np.where(self.counts[days] > 0, self.totals[days], 1)
        return np.column_stack([weight / totals, count / np.maximum(self.counts[days], 1)])


@dataclass(frozen=True, eq=False)
class Pool:
    """Some stocks and their ``series``, (days, columns)."""

    members: Members
    series: Floats


def by_column(level_and_shape: Floats, n_columns: int) -> Floats:
    """A value for the level and one for the shape, as one for each column."""
    return np.repeat(level_and_shape, [1, n_columns - 1], axis=-1)


def pool_market(panel: Panel) -> Pool:
    """All stocks. The series starts from their mean over all days, so that it is a typical one."""
    n_days = panel.counts.sum()
    level, shape = panel.monthly(LEVEL).sum(), panel.day_shapes(None).sum(axis=0)
    start = np.tile(np.append(level, shape) / n_days, (len(panel.dates), 1))
    return _pool(panel, None, np.arange(len(panel.symbols)), start)


def pool_group(panel: Panel, group: str, market: Pool) -> Pool:
    """A group's stocks. The series starts from the market's, and equals it on average."""
    return _pool(panel, group, np.flatnonzero(panel.groups == group), market.series)


def _pool(panel: Panel, group: str | None, stocks: Indices, start: Floats) -> Pool:
    presence = Presence((panel.levels(stock)[0] for stock in stocks), len(panel.dates))
    equal = np.ones((len(stocks), 1))
    series = start.copy()
    shape_sums = np.array([panel.shapes(stock)[1].sum(axis=0) for stock in stocks])
    series[:, SHAPE] = day_effects(
        presence, equal, panel.day_shapes(group), shape_sums, start[:, SHAPE]
    )

    weights, level_sums = equal, panel.monthly(LEVEL)[stocks].sum(axis=1, keepdims=True)
    for reweighting in range(_REWEIGHTINGS + 1):
        if reweighting:
            weights = _weights(panel, stocks, series)
        day_sums = np.zeros(len(panel.dates))
        for stock, weight in zip(stocks, weights[:, 0], strict=True):
            days, levels = panel.levels(stock)
            day_sums[days] += weight * levels
        series[:, LEVEL] = day_effects(
            presence, weights, day_sums[:, None], level_sums, start[:, LEVEL]
        )

    of_all_stocks = np.zeros(len(panel.symbols))
    of_all_stocks[stocks] = weights[:, 0]
    counts, totals = presence.sum_by_day(np.hstack([equal, weights])).T
    return Pool(Members(stocks, counts, of_all_stocks, totals), series)


def _weights(panel: Panel, stocks: Indices, series: Floats) -> Floats:
    """A column that falls with the variance of each stock's monthly level about the series.

    A shape is bounded and a level is not. Unweighted, one stock's tenfold change would show in
    every other stock of a small group, once the group is taken out.
    """
    counts, excess = panel.counts[stocks], panel.monthly_excess(LEVEL, series)[stocks]
    n_days = counts.sum(axis=1, keepdims=True)
    excess -= counts * excess.sum(axis=1, keepdims=True) / n_days
    variances = (excess**2 / np.maximum(counts, 1)).sum(axis=1, keepdims=True) / n_days
    usual = _USUAL_STRAYING * max(float(np.median(variances)), 1e-6)
    weights: Floats = usual / np.maximum(variances, usual)
    return weights
