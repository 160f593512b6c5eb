"""From a grid of prices to the two sequences that the paper tests."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from volbreak.stats.arrays import Floats
from volbreak.stats.daily_sums import DailySums
from volbreak.stats.results import Regime
from volbreak.stats.returns import Returns, as_grid, check_days, squared_returns
from volbreak.stats.running_sums import sum_across


@dataclass(frozen=True, eq=False)
class History:
    """One stock's days.

    ``shape`` holds the curves F, the share of the day's realized variance reached at each of the
    K + 1 prices. ``total`` holds y, the logarithm of ``variances``, as one column.
    """

    variances: Floats
    shape: DailySums
    total: DailySums

    @classmethod
    def from_prices(cls, prices: ArrayLike, min_days: int) -> "History":
        grid = as_grid(prices, min_days)
        # One allocation serves every step: fresh pages of memory cost more than the arithmetic.
        buffer = np.empty((3, len(grid) + 1, grid.shape[1]))
        squares = squared_returns(grid, out=buffer[0, :-1], scratch=buffer[2, :-1])
        with np.errstate(invalid="ignore"):
            sum_across(squares, out=buffer[2, :-1])
        check_days(grid, buffer[2, :-1, -1])
        return cls._from_running_sums(buffer)

    @classmethod
    def from_returns(cls, returns: Returns) -> "History":
        n_days, width = returns.squares.shape
        buffer = np.empty((3, n_days + 1, width))
        buffer[0, :-1] = returns.squares
        sum_across(buffer[0, :-1], out=buffer[2, :-1])
        return cls._from_running_sums(buffer)

    @classmethod
    def _from_running_sums(cls, buffer: Floats) -> "History":
        """``buffer[2, :-1]`` holds Q, the running sums of each day's squared returns."""
        curves = buffer[2, :-1]
        n_days, variances = len(curves), curves[:, -1].copy()
        curves /= variances[:, None]
        total = DailySums(np.log(variances)[:, None], np.empty((2, n_days + 1, 1)))
        return cls(variances, DailySums(curves, buffer[:2]), total)

    @property
    def n_days(self) -> int:
        return len(self.variances)

    def regime(self, start: int, stop: int) -> Regime:
        curve = self.shape.mean(start, stop)
        # Rounding can leave an interval that never moves a share just below zero.
        shares = np.maximum(curve[1:] - curve[:-1], 0)
        variance = float(self.variances[start:stop].sum()) / (stop - start)
        return Regime(start, stop, variance**0.5, tuple(shares.tolist()))
