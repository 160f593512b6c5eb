"""P-values that hold when days depend on one another.

A CUSUM statistic is close to a weighted sum Σⱼ ‖cⱼ‖² / j² of the sequence's cosine coefficients.
Without a change, the lowest few are nearly independent normal vectors with one covariance,
whatever the short-range dependence. So the ratio of the weighted to the plain sum of squares has a
distribution in which the unknown scale cancels.
"""

import math
import sys
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import betaincc

from volbreak.stats.arrays import Floats
from volbreak.stats.daily_sums import DailySums
from volbreak.stats.history import History
from volbreak.stats.paper.chi_squares import chi_squares_log_tail

# Lazarus, Lewis, Stock and Watson (2018) take 0.4 N^⅔ frequencies. Volatility is more persistent
# than the series they had in mind, and its spectrum is flat over a narrower band.
_BAND = 0.3
_FEWEST_FREQUENCIES = 6
# Coarser bins would damp the higher frequencies of a persistent sequence, and so reject too often.
_BINS_PER_FREQUENCY = 4
# A noiseless cosine would reach a share of 1, where no tail is left.
_HIGHEST_SHARE = 0.999
# Variance spread evenly over many directions can give a skewness of zero, which no χ² has.
_LEAST_SKEWNESS = 0.2
# The band that tests for several changes, and its share of alpha: small, as their signal is strong.
_SLOW_SHARE = 0.2
_LEVEL_FOR_SEVERAL = 0.1


@dataclass(frozen=True)
class RobustTests:
    shape_log_p: float
    total_log_p: float

    @property
    def global_log_p(self) -> float:
        """Simes's rule, which unlike Fisher's allows for positive dependence between the two."""
        smaller, larger = sorted((self.shape_log_p, self.total_log_p))
        return min(smaller + math.log(2), larger)


def robust_tests(history: History, start: int, stop: int) -> RobustTests:
    n_days = stop - start
    n_frequencies = max(_FEWEST_FREQUENCIES, int(_BAND * n_days ** (2 / 3)))
    # Low frequencies need only sums over bins of days, which the prefix sums give cheaply. With an
    # odd number of bins no edge is a tie in rounding, so reversed days fall in the same bins.
    n_bins = min(n_days, _BINS_PER_FREQUENCY * n_frequencies + 1)
    edges = start + np.rint(np.arange(n_bins + 1) * (n_days / n_bins)).astype(np.intp)
    cosines = _cosines(n_frequencies, n_bins)
    lengths = (edges[1:] - edges[:-1]) / n_days
    # Bins differ in length by a day. Centring the cosines on them keeps the mean out.
    basis = cosines - cosines.dot(lengths)[:, None]
    return RobustTests(
        shape_log_p=_log_p(basis.dot(_bin_sums(history.shape, edges))),
        total_log_p=_log_p(basis.dot(_bin_sums(history.total, edges))),
    )


@lru_cache(maxsize=128)
def _cosines(n_frequencies: int, n_bins: int) -> Floats:
    """The DCT-II basis without its constant, a row a frequency."""
    midpoints = (np.arange(n_bins) + 0.5) / n_bins
    cosines: Floats = np.cos(math.pi * np.outer(np.arange(1, n_frequencies + 1), midpoints))
    return cosines


def _bin_sums(series: DailySums, edges: np.ndarray) -> Floats:
    sums = series.sums.take(edges, axis=0)
    bin_sums: Floats = sums[1:] - sums[:-1]
    return bin_sums


def _log_p(coefficients: Floats) -> float:
    """The two tests' smaller p-value, after Bonferroni's division of the level between them."""
    one, several = _log_tails(coefficients)
    return min(one - math.log(1 - _LEVEL_FOR_SEVERAL), several - math.log(_LEVEL_FOR_SEVERAL), 0.0)


def _log_tails(coefficients: Floats) -> tuple[float, float]:
    """ln P(noise puts this much variance in the lowest frequencies), by two tests.

    The first weighs the frequencies as the CUSUM statistic does, which suits one change. Changes
    that are later undone show in the next few frequencies, so the second weighs a band evenly.
    """
    products = coefficients @ coefficients.T
    sum_of_squares = float(products.trace())
    if sum_of_squares == 0:
        return 0.0, 0.0
    products /= sum_of_squares
    dof, scale = _matched_distribution(products) if coefficients.shape[1] > 1 else (1.0, 1.0)

    def share(weights: Floats) -> float:
        expected = float(weights.sum()) / len(weights)
        observed = float(weights @ products.diagonal())
        return min(max(expected + (observed - expected) / scale, 0), _HIGHEST_SHARE)

    frequencies = np.arange(1.0, len(products) + 1)
    n_slow = max(2, round(len(products) * _SLOW_SHARE))
    cusum, band = frequencies**-2, (frequencies <= n_slow).astype(np.float64)
    band_tail = betaincc(dof * n_slow / 2, dof * (len(band) - n_slow) / 2, share(band))
    return (
        chi_squares_log_tail(cusum - share(cusum), dof),
        math.log(max(band_tail, sys.float_info.min)),
    )


def _matched_distribution(products: Floats) -> tuple[float, float]:
    """The degrees of freedom and the scale of the distribution that approximates the share's.

    Under the null hypothesis every rotation of the B frequencies is equally likely. Over those
    rotations the share has the same first three moments as Σ wⱼχ²ⱼ / Σ χ²ⱼ, scaled about its
    mean. For a scalar sequence both numbers are 1, and it is exact.
    """
    b = len(products)
    centred = products - np.eye(b) / b
    # The second and third moments, as multiples of a scalar sequence's.
    second = max(float(np.vdot(centred, centred)) * b / (b - 1), 1e-12)
    third = float(np.vdot(centred, centred @ centred)) * b**2 / ((b - 1) * (b - 2))
    # The approximation's skewness is proportional to √a / (a + 1), where a = 1 + B·dof/2.
    scalar_a = 1 + b / 2
    skewness = max(third / second**1.5, _LEAST_SKEWNESS) * math.sqrt(scalar_a) / (scalar_a + 1)
    a = ((1 + math.sqrt(1 - 4 * skewness**2)) / (2 * skewness)) ** 2
    return 2 * (a - 1) / b, math.sqrt(second * a / scalar_a)
