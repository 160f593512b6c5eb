"""A stock's next day, from its prices alone. docs/forecast.md describes the method.

Every mean is a running one, so the forecasts after all the days of a history come from one pass.
"""

# Keeps `help` from spelling out ArrayLike.
from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from volbreak.errors import UntestableError
from volbreak.stats.arrays import Floats, Integers
from volbreak.stats.days import check_days, level_and_shape
from volbreak.stats.gaps import without_splits
from volbreak.stats.mistakes import checked_grid

# Earlier days would only cost time. The first day used moves on in steps, so that the forecasts of
# a hundred days share one pass.
_HISTORY_DAYS, _HISTORY_STEP = 600, 100
_SLOW_HALF_LIFE, _FAST_HALF_LIFE = 200, 20
# A mean starts from its prior as if this many days had shown it.
PRIOR_DAYS = 5
# A variance counts for at most this many times its expected size.
VARIANCE_CAP = 20
# The least volatility of an interval, as a fraction of the mean one.
FLOOR = 0.02

# A curve is fitted from coarse to fine, by smoothing over these fractions of the day.
WIDTHS = (0.2, 0.04, 0.0)
# For each width: the z-score at which half of a difference is kept, and the part of it that the
# slow and the fast curve keep in any case.
_HALF_KEPT_AT, _SLOW_KEEPS, _FAST_KEEPS = (2.3, 2.3, 3.0), (1, 0.5, 0.25), (1, 0.25, 0.05)

# In the level, a day's weight falls with this power of its age, and an interval's weight doubles
# this many times from the open to the close.
_MEMORY_POWER, _DOUBLINGS_A_DAY = 1.5, 3
# How much of the level's distance from its mean is left after a day without data.
_PERSISTENCE = 0.96

BAND_COVERAGE = 0.8
# The band comes from this many past errors of the log variance. A short history is filled up with
# a normal sample of this mean and standard deviation.
_BAND_DAYS, _USUAL_ERROR = 250, (-0.15, 0.55)

# The regression for the rest of a day is shrunk, with this weight, to a typical stock's slopes.
# The gap has this one at the open, and by midday has given half of its part to the hours so far.
_RIDGE, _GAP_SLOPE = 30, 0.15

_Count = TypeVar("_Count", int, Integers)


@dataclass(frozen=True)
class Forecast:
    """What `forecast` expects of the next regular session, or of the rest of today's.

    Attributes
    ----------
    profile : tuple of float
        Each coming interval's share of the variance. They are positive and sum to 1.
    volatility : float
        The root of the expected realized variance up to the close; not annualised. An interval's
        volatility is this times the root of its share.
    volatility_low, volatility_high : float
        The band in which the root of the realized variance falls on 80% of days.
    """

    profile: tuple[float, ...]
    volatility: float
    volatility_low: float = 0.0
    volatility_high: float = np.inf


class Forecasts(NamedTuple):
    """A row a forecast: its K ``variances``, and its ``band`` as two multiples of volatility."""

    variances: Floats
    band: Floats


def forecast(prices: ArrayLike, today: ArrayLike | None = None) -> Forecast:
    """Forecast the intraday curve and the volatility of the session after the last one given.

    The curve is that of the last year or two, moved towards that of the last weeks as far as the
    difference stands out of its noise. The volatility is a mean of past days' with a long memory.

    Parameters
    ----------
    prices : array_like, shape (N, K + 1)
        For each day in time order, the open and the price at the end of each of K equal
        intervals. Prices only: no column of dates. The last 600 to 699 days are used, less any on
        which the price never moves. One day is enough for an answer, and 20 for a useful one.
    today : float or array_like, optional
        That session's open, and the price at the end of each interval so far. The forecast is then
        of the remaining intervals, and follows the overnight gap and these prices. A gap that
        looks like a split counts only for what the split leaves of it.

    Returns
    -------
    Forecast
        The ``profile``, the ``volatility`` and its band.

    Raises
    ------
    UntestableError
        For a missing or non-positive price, a column of dates, no day on which the price moves,
        or a ``today`` that leaves no interval.

    Warns
    -----
    UserWarning
        If ``prices`` looks transposed, or like log prices.

    Notes
    -----
    An array shows neither changes of feed nor dates. The table ``forecasts``, of a run or of
    `find_changes`, leaves out faulty days, and allows for the kind of day and for its hours.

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
    grid = grid[(grid != grid[:, :1]).any(axis=1)]
    if not len(grid):
        raise UntestableError("The price never moves, so there is no volatility to forecast.")
    if today is None:
        [variances], [band] = forecasts_after(grid, np.array([len(grid)]))
    else:
        so_far = _checked_today(today, grid.shape[1] - 1)
        variances, band = _rest_of_day(grid[_first_day_used(len(grid)) :], so_far)
    volatility = float(variances.sum()) ** 0.5
    profile = tuple((variances / variances.sum()).tolist())
    return Forecast(profile, volatility, *(volatility * band).tolist())


def forecasts_after(grid: Floats, ends: Integers, n_skipped: Integers | int = 0) -> Forecasts:
    """The forecast after ``grid[:end]``, for each of the ascending ``ends``.

    Every day's price moves. ``n_skipped`` days that were not fit to use followed each end.
    """
    variances, band = np.empty((len(ends), grid.shape[1] - 1)), np.empty((len(ends), 2))
    starts, kept = _first_day_used(ends), _PERSISTENCE ** (n_skipped + np.zeros(len(ends)))
    for start in np.unique(starts):
        rows = starts == start
        sizes, last = return_sizes(grid[start : ends[rows][-1]]), ends[rows] - start - 1
        shares, levels = shares_and_levels(sizes, last)
        usual = np.exp(running_mean(np.log(levels), _SLOW_HALF_LIFE)[last])
        variances[rows] = shares * (usual * (levels[last] / usual) ** kept[rows])[:, None]
        band[rows] = _bands(_variances(sizes)[1:] / levels[:-1], last)
    return Forecasts(variances, band)


def _first_day_used(n_days: _Count) -> _Count:
    return (n_days > _HISTORY_DAYS) * (n_days - _HISTORY_DAYS) // _HISTORY_STEP * _HISTORY_STEP


def return_sizes(grid: Floats) -> Floats:
    """The absolute log returns."""
    sizes = grid[:, 1:] / grid[:, :-1]
    np.abs(np.log(sizes, out=sizes), out=sizes)
    return sizes


def _variances(sizes: Floats) -> Floats:
    variances: Floats = np.einsum("ij,ij->i", sizes, sizes)
    return variances


def shares_and_levels(sizes: Floats, days: Integers) -> tuple[Floats, Floats]:
    """The shares expected after each of ``days``, and the variance expected after every day."""
    # From a flat prior, so that a few days' zeros are not taken as usual.
    usual = running_mean(level_and_shape(sizes.copy())[1], _SLOW_HALF_LIFE, prior=1)
    # A day is judged by its sizes against the usual ones, so that the open does not decide it.
    relative = sizes / usual
    levels = _levels(relative, _variances(sizes))
    return _shares(relative, usual, days), levels


def running_mean(
    values: Floats, half_life: float, rows: Integers | None = None, prior: float | None = None
) -> Floats:
    """The exponentially weighted mean up to each row, or to each of the ascending ``rows``."""
    weights = np.exp2(np.arange(len(values)) / half_life).reshape(-1, *[1] * (values.ndim - 1))
    first = 0 if rows is None else rows[0]
    sums, totals = (weights[first:] * values[first:]), weights.cumsum(axis=0)[first:]
    sums[:1] += weights[:first].ravel() @ values[:first]
    sums.cumsum(axis=0, out=sums)
    if prior is not None:
        sums += PRIOR_DAYS * prior
        totals += PRIOR_DAYS
    sums /= totals
    return sums if rows is None else sums[rows - first]


def _shares(scaled: Floats, usual: Floats, days: Integers) -> Floats:
    """``scaled`` holds the sizes over the ``usual`` ones, and is overwritten."""
    scaled *= (scaled.shape[1] / _variances(scaled))[:, None] ** 0.5
    np.minimum(scaled, VARIANCE_CAP**0.5, out=scaled)
    scaled *= usual
    # Squares measure variance, but absolute values show a change with less noise.
    slow, fast = (running_mean(scaled, h, days) + FLOOR for h in (_SLOW_HALF_LIFE, _FAST_HALF_LIFE))
    root_mean_square = running_mean(np.square(scaled, out=scaled), _SLOW_HALF_LIFE, days) ** 0.5
    root_mean_square += FLOOR
    # The squared coefficient of variation of a size, which is at least that of a normal return's.
    noise = np.maximum(((root_mean_square / slow) ** 2).mean(axis=1), np.pi / 2)[:, None] - 1

    curve = _shrunk(root_mean_square, noise / _n_effective(days, _SLOW_HALF_LIFE), _SLOW_KEEPS)
    change = root_mean_square * fast / slow / curve
    # Noise is in proportion to the sizes, so it is less after a fall.
    curve *= _shrunk(change, change * noise / _n_effective(days, _FAST_HALF_LIFE), _FAST_KEEPS)
    variances = np.maximum(curve, FLOOR * curve.mean(axis=1, keepdims=True)) ** 2
    shares: Floats = variances / variances.sum(axis=1, keepdims=True)
    return shares


def _n_effective(days: Integers, half_life: float) -> Floats:
    """How many equally weighted days have the noise of the running mean up to each of ``days``."""
    rate = np.log(2) / half_life / 2
    n_days: Floats = np.tanh(rate * (days[:, None] + 1)) / np.tanh(rate)
    return n_days


def _shrunk(curves: Floats, noise: Floats, always_kept: tuple[float, ...]) -> Floats:
    """Each curve less what is probably its noise, whose relative variance is ``noise``."""
    fitted: Floats = curves.mean(axis=1, keepdims=True)
    for width, z, kept in zip(WIDTHS, _HALF_KEPT_AT, always_kept, strict=True):
        difference, noise_left = smoothed(curves / fitted - 1, width)
        ratio = difference * difference / (z * z * noise * noise_left)
        difference *= 1 - (1 - kept) / (1 + ratio * ratio * ratio)
        # The floor keeps a long stretch without moves from fitting exactly zero.
        fitted = fitted * np.maximum(1 + difference, FLOOR)
    return fitted


def smoothed(curves: Floats, width: float) -> tuple[Floats, Floats | float]:
    """The curves under a Gaussian kernel, and the share of independent noise that is left."""
    if not width:
        return curves, 1.0
    kernel, noise_left = _kernel(curves.shape[1], width)
    return curves @ kernel, noise_left


@lru_cache(maxsize=8)
def _kernel(n_intervals: int, width: float) -> tuple[Floats, Floats]:
    times = (np.arange(n_intervals) + 0.5) / n_intervals
    # The curve is steepest at the open and the close, so the kernel is narrower there.
    times += 0.05 * np.log(times / (1 - times))
    kernel = np.exp(-0.5 * np.minimum(((times[:, None] - times) / width) ** 2, 200))
    kernel /= kernel.sum(axis=0)
    return kernel, (kernel**2).sum(axis=0)


def _levels(relative: Floats, variances: Floats) -> Floats:
    """A day is measured only up to its last move: one whose rows stop early was not quiet."""
    n_days, n_intervals = relative.shape
    weights = _interval_weights(n_intervals)
    n_seen = n_intervals - (relative[:, ::-1] > 0).argmax(axis=1)
    # The power 1.5 is swayed less by a jump than squares are, and by noise than sizes are.
    powers = np.sqrt(relative)
    powers *= relative
    logs = 2 / 1.5 * np.log(powers @ weights / weights.cumsum()[n_seen - 1])

    memory = np.arange(1.0, _HISTORY_DAYS + 1)[:n_days] ** -_MEMORY_POWER
    totals = memory.cumsum().take(np.arange(n_days), mode="clip")
    mean_logs = np.convolve(logs, memory)[:n_days] / totals
    levels = np.exp(mean_logs + running_mean(np.log(variances) - logs, _SLOW_HALF_LIFE))
    # A variance's mean lies above the exponential of its mean logarithm.
    surprises = np.minimum(np.append(1, variances[1:] / levels[:-1]), VARIANCE_CAP)
    expected: Floats = levels * running_mean(surprises, _SLOW_HALF_LIFE, prior=1)
    return expected


def _interval_weights(n_intervals: int) -> Floats:
    weights: Floats = np.exp2(np.arange(n_intervals) * _DOUBLINGS_A_DAY / n_intervals)
    return weights


def _bands(surprises: Floats, ends: Integers) -> Floats:
    """Quantiles of realized over forecast volatility, from the variances' ``surprises[:end]``."""
    past = sliding_window_view(np.append(_usual_surprises(), surprises), _BAND_DAYS)[ends]
    outside = round(_BAND_DAYS * (1 - BAND_COVERAGE) / 2)
    bands: Floats = np.sort(past, axis=1)[:, [outside - 1, -outside]] ** 0.5
    return bands


@lru_cache(maxsize=1)
def _usual_surprises() -> Floats:
    # Steps of the golden ratio spread every run of the sample evenly over its quantiles.
    ranks = np.arange(1, _BAND_DAYS + 1) * (5**0.5 - 1) / 2 % 1
    return np.exp([NormalDist(*_USUAL_ERROR).inv_cdf(rank) for rank in ranks])


def _checked_today(today: ArrayLike, n_intervals: int) -> Floats:
    try:
        prices = np.atleast_1d(np.asarray(today, dtype=np.float64))
    except (TypeError, ValueError) as error:
        raise UntestableError(f"today must be prices: {error}") from None
    if prices.ndim > 1 or not 0 < len(prices) <= n_intervals:
        raise UntestableError(
            f"today has shape {prices.shape}. Give the open and then the price at the end of each "
            f"interval so far: 1 to {n_intervals} prices, so that an interval is left to forecast."
        )
    if not (is_good := np.isfinite(prices) & (prices > 0)).all():
        raise UntestableError(
            f"today[{is_good.argmin()}] is {prices[is_good.argmin()]}, and every price must be "
            "finite and positive. Give only the prices so far."
        )
    return prices


def _rest_of_day(grid: Floats, today: Floats) -> tuple[Floats, Floats]:
    """The remaining intervals' variances and band, by a regression on the same hour of past days.

    The overnight gap and the sizes so far, each over its forecast, explain the rest of the day.
    """
    sizes, n_seen = return_sizes(grid), len(today) - 1
    shares, levels = shares_and_levels(sizes, np.arange(len(grid)))
    expected = shares * levels[:, None]
    seen = np.vstack([sizes[1:, :n_seen], return_sizes(today[None])]) / expected[:, :n_seen] ** 0.5
    gaps = np.abs(np.log(np.append(grid[1:, 0], today[0]) / grid[:, -1]))
    weights = _interval_weights(sizes.shape[1])[:n_seen]
    # A normal return's mean size is this part of its volatility.
    so_far = seen @ (weights / weights.sum()) / (2 / np.pi) ** 0.5
    x = np.column_stack([so_far, without_splits(gaps, levels**0.5) / levels**0.5])
    x = np.minimum(x, VARIANCE_CAP**0.5)
    x -= x[:-1].mean(axis=0) if len(x) > 1 else (n_seen > 0, 0)
    surprises = _variances(sizes[1:, n_seen:]) / expected[:-1, n_seen:].sum(axis=1)

    trust = n_seen / (n_seen + sizes.shape[1] / 2)
    prior = np.array([trust, (1 - trust) * _GAP_SLOPE])
    moments = x[:-1].T @ np.minimum(surprises, VARIANCE_CAP) ** 0.5 + _RIDGE * prior
    slopes = np.linalg.solve(x[:-1].T @ x[:-1] + _RIDGE * np.eye(2), moments).clip(0)
    factors = np.maximum(1 + x @ slopes, VARIANCE_CAP**-0.5) ** 2
    [band] = _bands(surprises / factors[:-1], np.array([len(surprises)]))
    return expected[-1, n_seen:] * factors[-1], band
