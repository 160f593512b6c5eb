"""A stock's days: the checks of a grid of prices, its returns, and each day's level and shape."""

from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volbreak.errors import UntestableError
from volbreak.stats.arrays import Floats, Singles, blocks
from volbreak.stats.results import Regime

_Sizes = TypeVar("_Sizes", Singles, Floats)

# An interval's size is its range less this part of its absolute return. That is as efficient as
# Garman and Klass's (1980) estimate for liquid stocks, and more so where a bar has few trades.
_RETURN_WEIGHT = 0.35


class Grid:
    """One stock's (N, K + 1) ``prices``, from `as_grid`, and the (N, K) extremes to be trusted."""

    def __init__(
        self,
        prices: Floats,
        highs: Floats | None = None,
        lows: Floats | None = None,
        dates: NDArray[np.datetime64] | None = None,
    ) -> None:
        self.prices, self.highs, self.lows, self.dates = prices, highs, lows, dates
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


def interval_sizes(
    prices: Floats, highs: Floats | None = None, lows: Floats | None = None
) -> Singles:
    """How far the price moved in each interval, (N, K), on the scale of an absolute log return.

    Without extremes, or where one is NaN, it is the absolute return. The other intervals of a day
    share the sum of their absolute returns in proportion to their ranges. So the ranges sharpen a
    day's shape, but its level, to which they add little but their dependence on the feed, is that
    of the closes. A day's sizes come from that day alone, and round alike on every processor.
    """
    sizes = np.empty(prices[:, 1:].shape, np.float32)
    for days in blocks(prices):
        before, after = prices[days, :-1], prices[days, 1:]
        moves = (after - before).astype(np.float32)
        # A change over the mean of its two prices is the log return, to third order.
        inverse = 1 / (after.astype(np.float32) - moves / 2)
        returns = np.multiply(np.abs(moves), inverse, out=sizes[days])
        if highs is not None and lows is not None:
            above = np.maximum((highs[days] - after).astype(np.float32), np.maximum(-moves, 0))
            above += np.maximum((after - lows[days]).astype(np.float32), np.maximum(moves, 0))
            above *= inverse
            above -= _RETURN_WEIGHT * returns
            sizes[days] = _shared_out(returns, above)
    return sizes


def _shared_out(returns: Singles, sizes: Singles) -> Singles:
    """The ``sizes`` scaled to each day's sum of ``returns``, which stand in for missing ones."""
    if np.isnan(totals := sizes.sum(axis=1)).any():
        is_missing = np.isnan(sizes)
        shared = _shared_out(np.where(is_missing, 0, returns), np.where(is_missing, 0, sizes))
        return np.where(is_missing, returns, shared)
    sizes *= (returns.sum(axis=1) / np.maximum(totals, 1e-30))[:, None]
    return sizes


def level_and_shape(sizes: _Sizes, usual: _Sizes | None = None) -> tuple[_Sizes, _Sizes]:
    """Each day's level, (N,), and its shape, (N, K), which overwrites the intervals' ``sizes``.

    The level is the day's mean size, and the shape each size over that mean. With ``usual``, the
    sizes are first divided by it, so that the busy open does not decide the level.
    """
    if usual is not None:
        sizes *= 1 / usual
    levels = sizes.mean(axis=1)
    sizes *= (1 / levels)[:, None]
    return levels, sizes


def usual_shape(sizes: _Sizes) -> _Sizes:
    """The mean of the days' shapes."""
    usual: _Sizes = (1 / sizes.mean(axis=1)) @ sizes / len(sizes)
    return usual


def squared_returns(grid: Floats, out: Floats, scratch: Floats) -> Floats:
    """Zero at the open, then the day's squared log returns."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(grid, out=out).ravel()
        # One pass over all the days is faster than one a day. It adds the overnight returns.
        np.subtract(logs[1:], logs[:-1], out=scratch.ravel()[1:])
        scratch[:, 0] = 0
        return np.square(scratch, out=out)


def as_floats(values: ArrayLike, name: str) -> Floats:
    """A caller's array, frame or column of lists, with NaN for what is null or masked."""
    try:
        given = np.asarray(values)
        if (
            given.dtype == object and given.ndim
        ):  # A column of lists, as Polars and pandas hand it over.
            rows = given.tolist()
            blank = np.full(np.shape(next((row for row in rows if row is not None), 0)), np.nan)
            given = np.array([blank if row is None else row for row in rows])
        if given.dtype.kind not in "fiuO":
            raise TypeError(f"found values of type {given.dtype}")
        floats = np.ascontiguousarray(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise UntestableError(
            f"{name} must be real numbers, in rows of one length: {error}"
        ) from error
    if isinstance(values, np.ma.MaskedArray):
        return np.where(values.mask, np.nan, floats)
    return floats


def as_grid(prices: ArrayLike, min_days: int) -> Floats:
    grid = as_floats(prices, "prices")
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
