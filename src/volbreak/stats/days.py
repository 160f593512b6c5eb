"""A stock's days: the checks of a grid of prices, its returns, and each day's level and shape."""

from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from volbreak.errors import UntestableError
from volbreak.stats.arrays import Floats, Singles
from volbreak.stats.results import Regime

_Sizes = TypeVar("_Sizes", Singles, Floats)


class Grid:
    """One stock's (N, K + 1) ``prices``, from `as_grid`. Returns are taken when first needed."""

    def __init__(self, prices: Floats) -> None:
        self.prices = prices
        self._returns: tuple[Floats, Floats] | None = None

    @property
    def squares(self) -> Floats:
        """(N, K + 1): zero at the open, then the day's squared log returns."""
        return self._checked_returns()[0]

    @property
    def variances(self) -> Floats:
        """Each day's realized variance."""
        return self._checked_returns()[1]

    def regime(self, start: int, stop: int) -> Regime:
        variances = self.variances[start:stop]
        shares = (1 / variances) @ self.squares[start:stop] / (stop - start)
        volatility = (float(variances.sum()) / (stop - start)) ** 0.5
        return Regime(start, stop, volatility, tuple(shares[1:].tolist()))

    def _checked_returns(self) -> tuple[Floats, Floats]:
        if self._returns is None:
            prices = self.prices
            squares = squared_returns(prices, np.empty_like(prices), np.empty_like(prices))
            variances = squares @ np.ones(prices.shape[1])
            check_days(prices, variances)
            self._returns = squares, variances
        return self._returns


def level_and_shape(sizes: _Sizes, usual: _Sizes | None = None) -> tuple[_Sizes, _Sizes]:
    """Each day's level, (N,), and its shape, (N, K), which overwrites the intervals' ``sizes``.

    The level is the day's mean size, and the shape each size over that mean. With ``usual``, the
    sizes are first divided by it, so that the busy open does not decide the level.
    """
    if usual is not None:
        sizes *= 1 / usual
    levels = _row_means(sizes)
    sizes *= (1 / levels)[:, None]
    return levels, sizes


def usual_shape(sizes: _Sizes) -> _Sizes:
    """The mean of the days' shapes."""
    usual = (1 / _row_means(sizes)) @ sizes / len(sizes)
    return usual.astype(sizes.dtype)


def _row_means(sizes: _Sizes) -> _Sizes:
    # Several times faster than `mean` along rows this short.
    means: _Sizes = sizes @ np.full(sizes.shape[1], 1 / sizes.shape[1], sizes.dtype)
    return means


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
