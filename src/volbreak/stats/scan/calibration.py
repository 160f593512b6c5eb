"""P-values that allow for the search over every date and every length of regime.

A history without a change yields a false one in two ways: a single step, or an episode whose start
and end both pass. The expected numbers of both above a threshold z follow from Siegmund's
approximations for the maxima of CUSUM statistics. Alpha is spread evenly over the logarithm of the
regimes' length, so a short episode, of which a history holds many, needs a larger z than a
lasting change.
"""

import math

import numpy as np
from scipy.special import log_ndtr

from volbreak.stats.arrays import Floats

# Siegmund's correction for a maximum over steps of size x, and not over continuous time, is near
# exp(−0.583 x) up to x = 2.
_OVERSHOOT = 0.583
# The flanks of an episode have 1/a + 1/b of about 6/N, against 4/N for one in the very middle.
_UNEVEN_FLANKS = 1.5


def squared_deviates(squared_t: Floats, dof: Floats) -> Floats:
    """z² for the normal deviate z with the tail of Student's t, by Wallace's approximation."""
    squares: Floats = np.log1p(squared_t / dof) * (dof * (1 - 2 / (8 * dof + 3)) ** 2)
    return squares


def search_log_p(
    z: float, before: int, after: int, *, grain: float, n_days: int, shortest: int
) -> float:
    """ln of the p-value of one feature's shift. Above 0 it still ranks the shifts.

    Parameters
    ----------
    z
        The size of the shift, as a normal deviate.
    before, after
        The lengths of the regimes on either side of it.
    grain
        The days over which the feature's running sum is smooth: 1 for independent days.
    n_days, shortest
        The length of the history, and of the shortest regime that is allowed.
    """
    length = before * after / (before + after)
    # The approximations are for high thresholds.
    high = max(z, 2)
    maxima = _maxima(z, length, grain)
    steps = n_days / (before + after)
    both_ends_pass = math.erfc(high * math.sqrt(_UNEVEN_FLANKS * length / (n_days + length) / 2))
    episodes = maxima * both_ends_pass * n_days / (4 * length)
    n_tests = 1 + math.log(max(n_days / shortest - 1, 1)) * maxima * (steps + episodes)
    return math.log(2 * n_tests) + float(log_ndtr(-z))


def end_log_p(z: float, before: int, after: int, *, grain: float, log_range: float) -> float:
    """ln of the p-value of a fall that ends a known rise, whose length has this range in its log.

    The direction is given, and only this one date is searched. The rest is as in `search_log_p`.
    """
    maxima = _maxima(z, before * after / (before + after), grain)
    return math.log(1 + log_range * maxima) + float(log_ndtr(-z))


def _maxima(z: float, length: float, grain: float) -> float:
    """Per unit of log length: the local maxima of z as one date moves, in units of its tail."""
    high = max(z, 2)
    return high**2 * math.exp(-_OVERSHOOT * min(high * math.sqrt(grain / length), 2))
