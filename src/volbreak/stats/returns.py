"""From a grid of prices to its squared returns, with the checks that both methods need."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from volbreak.errors import UntestableError
from volbreak.stats.arrays import Floats
from volbreak.stats.results import Regime


@dataclass(frozen=True, eq=False)
class Returns:
    """The (N, K + 1) ``squares`` of `squared_returns`, and each day's realized variance."""

    squares: Floats
    variances: Floats

    @classmethod
    def from_prices(cls, prices: ArrayLike, min_days: int) -> "Returns":
        grid = as_grid(prices, min_days)
        squares = squared_returns(grid, out=np.empty_like(grid), scratch=np.empty_like(grid))
        variances = squares @ np.ones(grid.shape[1])
        check_days(grid, variances)
        return cls(squares, variances)

    def regime(self, start: int, stop: int) -> Regime:
        variances = self.variances[start:stop]
        shares = (1 / variances) @ self.squares[start:stop] / (stop - start)
        volatility = (float(variances.sum()) / (stop - start)) ** 0.5
        return Regime(start, stop, volatility, tuple(shares[1:].tolist()))


def typical_ratio(variances: Floats, start: int, cut: int, stop: int) -> float:
    """The median volatility of the days ``cut:stop`` over that of the days ``start:cut``."""
    return _median_root(variances[cut:stop]) / _median_root(variances[start:cut])


def _median_root(variances: Floats) -> float:
    # `np.median` takes several times as long on so few values.
    ordered, n_days = np.sort(variances), len(variances)
    return float(ordered[(n_days - 1) // 2] ** 0.5 + ordered[n_days // 2] ** 0.5) / 2


def squared_returns(grid: Floats, out: Floats, scratch: Floats) -> Floats:
    """Zero at the open, then the day's squared log returns."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(grid, out=out).ravel()
        # One pass over all the days is faster than one a day. It adds the overnight returns.
        np.subtract(logs[1:], logs[:-1], out=scratch.ravel()[1:])
        scratch[:, 0] = 0
        return np.square(scratch, out=out)


def as_grid(prices: ArrayLike, min_days: int) -> Floats:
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


def check_days(grid: Floats, variances: Floats) -> None:
    # A bad price spoils its day's variance, so checking N numbers checks them all.
    if not np.isfinite(variances).all():
        day, column = np.argwhere(~(np.isfinite(grid) & (grid > 0)))[0]
        value = "NaN" if np.isnan(grid[day, column]) else grid[day, column]
        raise UntestableError(
            f"prices[{day}, {column}] is {value}, and every price must be finite and positive. "
            "Fill it or leave that day out. Give prices, not returns or their sums."
        )
    if not variances.all():
        raise UntestableError(
            f"prices[{variances.argmin()}] is a flat day: its price never moves, so it has no "
            "volatility pattern. Leave it out."
        )


def no_noise(cause: str) -> UntestableError:
    return UntestableError(
        f"{cause}, which leaves no noise to measure a change against. Check that the same prices "
        "were not repeated."
    )
