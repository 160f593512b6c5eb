"""The two-way fit: a stock-day's value is the stock's effect plus the day's, by least squares."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from volbreak.stats.arrays import Floats
from volbreak.stats.pooled.panel import Indices

_TOLERANCE = 1e-6
_MOST_STEPS = 200


class Presence:
    """Which stocks have which days.

    It holds the edges of each stock's runs of days, which are few, so a sum over all stock-days
    costs little more than one over the days. Sparse products also add in a fixed order, whatever
    the number of threads.
    """

    def __init__(self, days_of_stocks: Iterable[Indices], n_days: int) -> None:
        edges = []
        for days in days_of_stocks:
            gaps = np.flatnonzero(np.diff(days) > 1)
            inner = np.column_stack([days[gaps] + 1, days[gaps + 1]]).ravel()
            edges.append(np.concatenate([days[:1], inner, days[-1:] + 1]))
        ends = np.cumsum([0, *map(len, edges)])
        signs = np.resize([-1.0, 1.0], ends[-1])
        self._edges = sparse.csr_array(
            (signs, np.concatenate(edges), ends), shape=(len(edges), n_days + 1)
        )
        self.n_days_of_stock = self.sum_by_stock(np.ones((n_days, 1)))

    def sum_by_stock(self, of_days: Floats) -> Floats:
        running = np.vstack([np.zeros_like(of_days[:1]), of_days.cumsum(axis=0)])
        sums: Floats = self._edges @ running
        return sums

    def sum_by_day(self, of_stocks: Floats) -> Floats:
        sums: Floats = -(self._edges.T @ of_stocks).cumsum(axis=0)[:-1]
        return sums


def day_effects(
    presence: Presence, weights: Floats, day_sums: Floats, stock_sums: Floats, start: Floats
) -> Floats:
    """The days' effects, (days, columns), by conjugate gradients from the guess ``start``.

    ``weights`` is a column with one for each stock; ``day_sums`` are weighted and ``stock_sums``
    are not. The fit leaves a constant open in each set of days that no stock links to another.
    That constant, and any day without a stock, stays as in ``start``.
    """
    is_day = presence.sum_by_day(np.ones_like(weights)) > 0
    total = np.where(is_day, presence.sum_by_day(weights), 1)

    def beyond_stock_means(by_day: Floats, by_stock: Floats) -> Floats:
        means = presence.sum_by_day(weights * by_stock / presence.n_days_of_stock)
        return np.where(is_day, by_day - means, 0)

    def normal_equations(effects: Floats) -> Floats:
        return beyond_stock_means(total * effects, presence.sum_by_stock(effects))

    effects = start.copy()
    residual = beyond_stock_means(day_sums, stock_sums) - normal_equations(effects)
    direction, size = np.zeros_like(effects), np.ones(effects.shape[1])
    for _ in range(_MOST_STEPS):
        scaled = residual / total
        is_open = np.abs(scaled).max(axis=0) > _TOLERANCE
        if not is_open.any():
            break
        size, last_size = (residual * scaled).sum(axis=0), size
        direction = scaled + direction * _ratio(size, last_size, is_open)
        change = normal_equations(direction)
        step = _ratio(size, (direction * change).sum(axis=0), is_open)
        effects += step * direction
        residual -= step * change
    return effects


def _ratio(above: Floats, below: Floats, where: np.typing.NDArray[np.bool_]) -> Floats:
    ratio: Floats = np.divide(above, below, out=np.zeros_like(above), where=where & (below > 0))
    return ratio
