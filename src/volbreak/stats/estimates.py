"""What both methods estimate: a long-run variance, a date's interval, and the window that moved."""

import math
from functools import lru_cache

import numpy as np

from volbreak.stats.arrays import Floats, Integers
from volbreak.stats.results import Regime

# Andrews and Monahan's (1992) bound, used here only where recolouring would divide by zero or
# worse, so that every stationary fit agrees with R.
_STATIONARY_SLOPE = 0.97

# The 95% point of (1 − exp(−x/2))², the limit distribution of the true date's likelihood ratio.
CRITICAL_RATIO = -2 * math.log(1 - math.sqrt(0.95))

# Added to both shares, as a fraction of an even share, so that an interval that hardly ever moves
# does not stand out by its ratio.
_SHARE_OFFSET = 0.05
# Keeps the ratio finite for a window that does not move at all on one side of the change.
_LEAST_SHARE = 1e-6


def long_run_variance(values: Floats) -> float:
    """Bartlett kernel, Newey and West's (1994) lag, and AR(1) prewhitening.

    Equals R's ``N * sandwich::lrvar(y, type = "Newey-West", prewhite = TRUE, adjust = FALSE)``,
    except that an AR(1) coefficient of 1 or more is replaced by 0.97. A constant gives 0.
    """
    n = len(values)
    centred = values - values.sum() / n
    today, yesterday = centred[1:], centred[:-1]
    sum_of_squares = float(yesterday @ yesterday)
    if sum_of_squares == 0:
        return 0.0
    slope = float(today @ yesterday) / sum_of_squares
    if slope >= 1:
        slope = _STATIONARY_SLOPE
    residuals = today - slope * yesterday

    pilot = _lagged_products(residuals, int(3 * (n / 100) ** (2 / 9)))
    level = 2 * sum(pilot) - pilot[0]
    moment = 2 * sum(lag * product for lag, product in enumerate(pilot))
    n_lags = int(1.1447 * ((moment / level) ** 2 * n) ** (1 / 3)) if level else 0

    products = pilot if n_lags < len(pilot) else _lagged_products(residuals, n_lags)
    weighted = sum((1 - lag / (n_lags + 1)) * p for lag, p in enumerate(products[: n_lags + 1]))
    return max(2 * weighted - products[0], 0.0) / (n * (1 - slope) ** 2)


def _lagged_products(values: Floats, n_lags: int) -> list[float]:
    """Σᵢ xᵢ xᵢ₊ₕ for h = 0, …, n_lags, as far as the values reach."""
    padded = np.concatenate([values, np.zeros(min(n_lags, len(values) - 1))])
    products: list[float] = np.correlate(padded, values).tolist()
    return products


def likelihood_interval(ratios: Floats, start: int, n_before: int) -> tuple[int, int]:
    """From the first to the last plausible split, stretched to hold the estimate ``n_before``.

    ``ratios`` is twice the log likelihood of the splits after ``start + 1``, ``start + 2``, … days.
    """
    (plausible,) = (ratios >= ratios.max() - CRITICAL_RATIO).nonzero()
    low, high = start + 1 + int(plausible[0]), start + 1 + int(plausible[-1])
    return min(low, n_before), max(high, n_before)


def typical_ratio(variances: Floats, start: int, cut: int, stop: int) -> float:
    """The median volatility of the days ``cut:stop`` over that of the days ``start:cut``."""
    return _median_root(variances[cut:stop]) / _median_root(variances[start:cut])


def _median_root(variances: Floats) -> float:
    # `np.median` takes several times as long on so few values.
    ordered, n_days = np.sort(variances), len(variances)
    return float(ordered[(n_days - 1) // 2] ** 0.5 + ordered[n_days // 2] ** 0.5) / 2


def strongest_window(shifts: Floats, weights: Floats) -> range:
    """The run of intervals whose mean shift differs most significantly from that of the rest.

    ``weights`` are the inverse variances of the K ``shifts``. A window is at most half the day,
    because a rise in one part's share is also a fall in that of the rest.
    """
    starts, stops = all_windows(len(shifts))
    total = weights.sum()
    sums = np.zeros((2, len(shifts) + 1))
    (weights * (shifts - weights @ shifts / total)).cumsum(out=sums[0, 1:])
    weights.cumsum(out=sums[1, 1:])
    shift, weight = sums.take(stops, axis=1) - sums.take(starts, axis=1)
    best = (shift * shift / np.maximum(weight * (total - weight), 1e-12 * total**2)).argmax()
    return range(starts[best], stops[best])


def neighbourhood(window: range, n_intervals: int) -> range:
    """A window and its neighbours: on either side, five intervals more than it is wide."""
    margin = 5 + len(window)
    return range(max(window.start - margin, 0), min(window.stop + margin, n_intervals))


def window_of(before: Regime, after: Regime) -> range:
    """`strongest_window` for the log ratios of two regimes' profiles."""
    profiles = np.array([before.profile, after.profile])
    old, new = np.log(profiles + _SHARE_OFFSET / profiles.shape[1])
    return strongest_window(new - old, np.ones(len(old)))


def window_ratio(window: range, before: Regime, after: Regime) -> float:
    """The window's mean share of the day's variance, after over before."""
    old, new = (sum(regime.profile[window.start : window.stop]) for regime in (before, after))
    return share_ratio(old, new)


def share_ratio(old: float, new: float) -> float:
    return max(new, _LEAST_SHARE) / max(old, _LEAST_SHARE)


def opposed(windows: list[tuple[int, int, float]]) -> list[tuple[int, int, float]]:
    """Of windows with their ratios: the first, and any other whose share went the other way."""
    return [*windows[:1], *(w for w in windows[1:] if (w[2] - 1) * (windows[0][2] - 1) < 0)]


@lru_cache(maxsize=8)
def all_windows(n_intervals: int) -> tuple[Integers, Integers]:
    """The start and the stop of every run of intervals up to half the day."""
    starts, stops = np.triu_indices(n_intervals + 1, 1)
    fits = 2 * (stops - starts) <= n_intervals
    return starts[fits], stops[fits]
