"""The next session's intraday curve and volatility. docs/forecast.md describes the method."""

# Keeps `help` from spelling out ArrayLike.
from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from volbreak.errors import UntestableError
from volbreak.stats.arrays import Floats, Singles
from volbreak.stats.days import check_days
from volbreak.stats.mistakes import checked_grid

# Earlier days would have little weight, and only cost time.
MOST_DAYS = 600

# Half-lives, in days.
_SLOW, _FAST = 300, 23
# A squared return counts for at most this many times its expected size.
_CAP = 20
# The least volatility of an interval, as a fraction of the mean one.
_FLOOR = 0.02
# A curve is fitted from coarse to fine, by smoothing over these fractions of the day.
_WIDTHS = (0.2, 0.04, 0.0)
# For each width, the part of a difference that is kept even if it could be noise, and the
# z-score at which half of the rest is kept too.
_SLOW_SHRINKAGE = ((1.0, 2.0), (0.5, 2.0), (0.25, 2.7))
_FAST_SHRINKAGE = ((0.9, 3.0), (0.25, 2.2), (0.05, 3.0))
# The squared coefficient of variation of a normal return's size. Real ones have more.
_NORMAL_NOISE = np.pi / 2 - 1

# Tomorrow's log level is a mix of past ones: each half-life, and its weight.
_LEVEL_MIX = ((0.01, 0.34), (3, 0.48), (20, 0.12), (120, 0.06))
_LATE_WEIGHT = 0.27
# Realized variance over its forecast, taken as known from this many days before any are seen.
_USUAL_SURPRISE, _PRIOR_DAYS = 1.15, 20
# How much of the level's distance from its mean is left after a day without data.
_PERSISTENCE = 0.96


@dataclass(frozen=True)
class Forecast:
    """What `forecast` expects of the next regular session.

    Attributes
    ----------
    profile : tuple of float
        Each of the K intervals' share of the day's variance. They are positive and sum to 1.
    volatility : float
        The root of the expected realized variance, from open to close; not annualised. An
        interval's volatility is this times the root of its share.
    """

    profile: tuple[float, ...]
    volatility: float


def forecast(prices: ArrayLike) -> Forecast:
    """Forecast the intraday curve and the volatility of the session after the last one given.

    The curve is that of the last two years or so, moved towards that of the last weeks as far as
    the difference stands out of its noise. The volatility follows the last days, as in Corsi's
    (2009) HAR model.

    Parameters
    ----------
    prices : array_like, shape (N, K + 1)
        For each day in time order, the open and the price at the end of each of K equal
        intervals. Prices only: no column of dates. The last 600 days are used, less any on which
        the price never moves. One day is enough for an answer, and 20 for a useful one.

    Returns
    -------
    Forecast
        The ``profile`` and the ``volatility``.

    Raises
    ------
    UntestableError
        For a missing or non-positive price, a column of dates, or no day on which the price moves.

    Warns
    -----
    UserWarning
        If ``prices`` looks transposed, or like log prices.

    Notes
    -----
    An array does not show changes of feed, so leave such days out yourself. The table
    ``forecasts``, of a run or of `find_changes`, does that for you.

    Examples
    --------
    Simulated prices whose last interval has had three times the volatility for 60 days:

    >>> returns = np.random.default_rng(0).normal(scale=0.001, size=(300, 79))
    >>> returns[-60:, -1] *= 3
    >>> result = forecast(100 * np.exp(returns.cumsum(axis=1)))
    >>> round(result.volatility, 3), int(np.argmax(result.profile))
    (0.009, 77)
    """
    grid = checked_grid(prices, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        check_days(grid, 1 + np.abs(np.log(grid)).sum(axis=1))
    return forecast_after(grid)


def forecast_after(grid: Floats, n_days_skipped: int = 0) -> Forecast:
    """`forecast` for valid prices, whose last ``n_days_skipped`` days were not fit to use."""
    moves = _moves(grid[-MOST_DAYS:])
    sizes = moves @ _weights(np.inf, moves.shape[1])
    if not sizes.any():
        raise UntestableError("The price never moves, so there is no volatility to forecast.")
    if not sizes.all():
        moves, sizes = moves[sizes > 0], sizes[sizes > 0]
    variance = _variance(moves, sizes, n_days_skipped)
    return Forecast(tuple(_profile(moves, sizes).tolist()), variance**0.5)


def _moves(grid: Floats) -> Singles:
    """The absolute log returns. Single precision halves the time of all that follows."""
    prices = grid.ravel()
    # One pass over all the days is faster than one a day. The overnight returns are dropped.
    changes = np.zeros(grid.shape, np.float32)
    np.subtract(prices[1:], prices[:-1], out=changes.ravel()[:-1], casting="same_kind")
    singles = prices.astype(np.float32)
    # Twice a change over the sum of its two prices is the log return, to third order.
    changes.ravel()[:-1] /= singles[1:] + singles[:-1]
    moves: Singles = np.abs(changes[:, :-1])
    moves *= 2
    return moves


def _profile(moves: Singles, sizes: Singles) -> Floats:
    """The shares. ``moves`` is overwritten."""
    n_days, n_intervals = moves.shape
    slow, fast = _weights(_SLOW, n_days), _weights(_FAST, n_days)
    # Pulled towards a flat curve, so that a few days' zeros are not taken as usual.
    usual = (slow / sizes) @ moves + 5 / n_days
    # Each day is scaled by its moves against the usual ones, so that the open does not decide it.
    squares = np.square(np.divide(moves, usual, out=moves), out=moves)
    squares /= (squares @ _weights(np.inf, n_intervals))[:, None]
    mean_square = slow @ np.minimum(squares, _CAP, out=squares)
    # Squares measure variance, but absolute values show a change with less noise.
    absolute = np.sqrt(squares, out=squares)
    long_mean, short_mean = slow @ absolute + _FLOOR, fast @ absolute + _FLOOR
    noise = max(float(mean_square.sum() / (long_mean @ long_mean)) - 1, _NORMAL_NOISE)

    long_curve = usual * (np.sqrt(mean_square) + _FLOOR)
    curve = _shrunk(long_curve, noise * float(slow @ slow), _SLOW_SHRINKAGE)
    change = long_curve * short_mean / long_mean / curve
    # Noise is in proportion to the size of the moves, so it is less after a fall.
    curve *= _shrunk(change, noise * float(fast @ fast) * change, _FAST_SHRINKAGE)
    variances = np.maximum(curve, _FLOOR * curve.mean()) ** 2
    shares: Floats = variances / variances.sum()
    return shares


def _shrunk(
    values: Floats | Singles, noise: float | Floats, shrinkage: tuple[tuple[float, float], ...]
) -> Floats:
    """``values`` less what is probably noise, whose relative variance is ``noise``."""
    fitted = np.full(len(values), float(values.sum()) / len(values))
    for width, (always, half_z) in zip(_WIDTHS, shrinkage, strict=True):
        difference, variance = values / fitted - 1, noise * half_z**2
        if width:
            smoother, noise_left = _smoother(len(values), width)
            difference, variance = smoother @ difference, variance * noise_left
        evidence = (difference * difference / variance) ** 3
        # The floor keeps a long stretch without moves from fitting exactly zero.
        fitted *= np.maximum(1 + difference * (1 - (1 - always) / (1 + evidence)), _FLOOR)
    return fitted


@lru_cache(maxsize=8)
def _smoother(n_intervals: int, width: float) -> tuple[Floats, Floats]:
    """A Gaussian kernel's matrix, and the share of independent noise that each row lets through."""
    times = (np.arange(n_intervals) + 0.5) / n_intervals
    # The curve is steepest at the open and the close, so the kernel is narrower there.
    times += 0.05 * np.log(times / (1 - times))
    kernel = np.exp(-0.5 * np.minimum(((times[:, None] - times) / width) ** 2, 200))
    kernel /= kernel.sum(axis=1, keepdims=True)
    return kernel, (kernel**2).sum(axis=1)


def _variance(moves: Singles, sizes: Singles, n_days_skipped: int) -> float:
    """The expected realized variance. A day's level is from its mean move, which resists jumps."""
    n_days, n_intervals = moves.shape
    variances, slow = np.einsum("ij,ij->i", moves, moves), _weights(_SLOW, n_days)
    levels = 2 * np.log(sizes)
    levels += slow @ (np.log(variances) - levels)
    # A day that ends busier than usual is followed by a busier one.
    late = 2 * np.log(moves @ _weights(n_intervals / 5, n_intervals) / sizes + _FLOOR)

    kernel, kernel_sums = _level_kernel()
    expected = np.convolve(levels, kernel[:n_days])[:n_days] / kernel_sums[:n_days]
    expected += _LATE_WEIGHT * (late - slow @ late)
    # The mean of a variance lies above the exponential of its mean logarithm, by this factor.
    surprises = np.minimum(variances[1:] / np.exp(expected[:-1]), _CAP)
    factor = (n_days * slow[1:] @ surprises + _PRIOR_DAYS * _USUAL_SURPRISE) / (
        n_days * (1 - slow[0]) + _PRIOR_DAYS
    )
    kept = _PERSISTENCE**n_days_skipped
    return float(factor * np.exp(kept * expected[-1] + (1 - kept) * (slow @ levels)))


@lru_cache(maxsize=1)
def _level_kernel() -> tuple[Singles, Singles]:
    """The weight of each past day, the latest first, and the running sum of the weights."""
    kernel = np.sum([part * _weights(life, MOST_DAYS)[::-1] for life, part in _LEVEL_MIX], axis=0)
    return kernel, kernel.cumsum()


@lru_cache(maxsize=32)
def _weights(half_life: float, length: int) -> Singles:
    """Exponential weights that sum to 1, the largest last."""
    weights = np.exp2(np.arange(1 - length, 1) / half_life)
    singles: Singles = (weights / weights.sum()).astype(np.float32)
    return singles
