"""P-values that allow for the whole search: every date, length of regime and feature.

A history without a change yields a false one in two ways: a single step, or an episode whose
start and end both pass. The expected numbers of both above a threshold z follow from the
approximations of Siegmund (1985) and Fang, Li and Siegmund (2020) for maxima of CUSUM statistics.
Alpha is spread evenly over the logarithm of the regimes' length, and over the features by their
shares, so a short episode in one interval needs a larger z than a lasting change of level.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr

from volbreak.stats.arrays import Floats, Integers

# Siegmund's correction for a maximum over whole days, and not over continuous time, is near
# exp(−0.583 x).
_OVERSHOOT = 0.583


def normal_scores(squared_t: Floats, dof: Floats) -> Floats:
    """The normal deviate with the tail of Student's t, by Wallace's (1959) approximation."""
    scores: Floats = np.sqrt(dof * np.log1p(squared_t / dof)) * ((8 * dof + 1) / (8 * dof + 3))
    return scores


def search_log_p(
    z: Floats, before: Integers, after: Integers, grain: Floats, n_days: int, shortest: int
) -> Floats:
    """ln of the p-values of one feature's shifts, allowing for the search over dates and lengths.

    Parameters
    ----------
    z
        The size of each shift, as a normal deviate.
    before, after
        The lengths of the regimes on either side of it.
    grain
        The days over which the feature's running sum is smooth: 1 for independent days.
    n_days, shortest
        The length of the history, and of the shortest regime at one of its ends.

    Returns
    -------
    Values above 0 are expected counts of false changes. They still rank the shifts.
    """
    length = before * after / (before + after)
    # Below 1 the approximation would fall again.
    peak = np.maximum(z, 2)
    maxima = peak**2 * np.exp(-_OVERSHOOT * np.minimum(peak * np.sqrt(grain / length), 2))
    steps = n_days / (before + after)
    both_ends_pass = 2 * ndtr(-peak * np.sqrt(length / (n_days + length)))
    episodes = _EP * maxima * both_ends_pass * n_days / (4 * length)
    log_range = np.log(max(n_days / shortest - 1, 1))
    n_tests = 1 + log_range * maxima * (steps + episodes)
    log_p: Floats = np.log(2 * n_tests) + log_ndtr(-z)
    return log_p


_EP = 1.0
