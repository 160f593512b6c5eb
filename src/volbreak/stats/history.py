"""From a grid of prices to the two sequences that are tested."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from volbreak.errors import UntestableError
from volbreak.stats.arrays import Floats
from volbreak.stats.results import Regime
from volbreak.stats.running_sums import sum_across
from volbreak.stats.series import Series


@dataclass(frozen=True, eq=False)
class History:
    """One stock's days.

    ``shape`` holds the curves F, the share of the day's realized variance reached at each of the
    K + 1 prices. ``total`` holds y, the logarithm of ``variances``, as one column.
    """

    variances: Floats
    shape: Series
    total: Series

    @classmethod
    def from_prices(cls, prices: ArrayLike, min_days: int) -> "History":
        grid = _as_grid(prices, min_days)
        n_days, width = grid.shape
        # One allocation serves every step: fresh pages of memory cost more than the arithmetic.
        buffer = np.empty((3, n_days + 1, width))
        curves = _realized_variance_paths(grid, out=buffer[2, :-1], scratch=buffer[0, :-1])
        variances = curves[:, -1].copy()
        _check_days(grid, variances)
        curves /= variances[:, None]
        total = Series(np.log(variances)[:, None], np.empty((2, n_days + 1, 1)))
        return cls(variances, Series(curves, buffer[:2]), total)

    @property
    def n_days(self) -> int:
        return len(self.variances)

    def regime(self, start: int, stop: int) -> Regime:
        curve = self.shape.mean(start, stop)
        # Rounding can leave an interval that never moves a share just below zero.
        shares = np.maximum(curve[1:] - curve[:-1], 0)
        variance = float(self.variances[start:stop].sum()) / (stop - start)
        return Regime(start, stop, variance**0.5, tuple(shares.tolist()))


def _realized_variance_paths(grid: Floats, out: Floats, scratch: Floats) -> Floats:
    """Q: zero at the open, then the running sum of the day's squared log returns."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(grid, out=scratch).ravel()
        # One pass over all the days is faster than one a day. It adds the overnight returns.
        np.subtract(logs[1:], logs[:-1], out=out.ravel()[1:])
        out[:, 0] = 0
        sum_across(np.square(out, out=scratch), out)
    return out


def _as_grid(prices: ArrayLike, min_days: int) -> Floats:
    try:
        given = np.asarray(prices)
        if given.dtype == object:  # A column of lists, as Polars and pandas hand it over.
            given = np.array(given.tolist())
        if given.dtype.kind not in "fiuO":
            raise TypeError(f"found values of type {given.dtype}")
        grid = np.ascontiguousarray(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise UntestableError(
            f"prices must be real numbers, in rows of one length: {error}"
        ) from error
    if isinstance(prices, np.ma.MaskedArray):
        grid = np.where(prices.mask, np.nan, grid)
    if grid.ndim != 2 or grid.shape[1] < 3:
        raise UntestableError(
            f"prices has shape {grid.shape}. Give one row a day, each with the open and the "
            "prices at the end of two or more intervals."
        )
    if len(grid) < min_days:
        raise UntestableError(f"Too few days: {len(grid)}, where the tests need {min_days}.")
    return grid


def _check_days(grid: Floats, variances: Floats) -> None:
    # A bad price spoils its day's variance, so checking N numbers checks them all.
    if not np.isfinite(variances).all():
        day, column = np.argwhere(~(np.isfinite(grid) & (grid > 0)))[0]
        value = "NaN" if np.isnan(grid[day, column]) else grid[day, column]
        raise UntestableError(
            f"prices[{day}, {column}] is {value}, and every price must be finite and positive. "
            "Fill it or leave that day out."
        )
    if not variances.all():
        raise UntestableError(
            f"prices[{variances.argmin()}] is a flat day: its price never moves, so it has no "
            "volatility pattern. Leave it out."
        )
