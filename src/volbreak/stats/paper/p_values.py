"""The null distributions of the paper's tests, and p-values that allow for dependent days.

All are returned as logarithms, since real prices reach tails that a float cannot hold.
"""

import math
import sys
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.special import betaincc

from volbreak.stats.arrays import Floats

# Where E exp(s∫B²) first diverges.
_FIRST_POLE = math.pi**2 / 2
# Even one bridge stays below this with a chance under 1e-50.
_NEAR_ZERO = 1e-3
# Past this the nodes merge in floating point, and only exp(−x π²/2) still matters.
_FAR_TAIL = 1e9
# ln of a lower tail that is lost in rounding when taken from 1.
_NEGLIGIBLE = -50

# Midpoint rule on the upper half of a parabola round the first pole, in units of 1/x.
_PARABOLA_STEP = 0.4
_PARABOLA_ROOTS = 2 - 1j * _PARABOLA_STEP * (np.arange(18) + 0.5)
_PARABOLA = _PARABOLA_ROOTS**2
_PARABOLA_WEIGHTS = 2 * _PARABOLA_STEP / math.pi * _PARABOLA_ROOTS * np.exp(_PARABOLA)

# Midpoint rule on the upper half of a hyperbola through the saddle point, in units of its width.
_HYPERBOLA_STEP = 0.07
_ANGLES = _HYPERBOLA_STEP * (np.arange(90) + 0.5)
_HYPERBOLA = (np.cosh(_ANGLES) - 1) / 2 + 1j * np.sinh(_ANGLES)
_HYPERBOLA_WEIGHTS = _HYPERBOLA_STEP / math.pi * (np.cosh(_ANGLES) - 0.5j * np.sinh(_ANGLES))

# Midpoint rule on a vertical line, stretched by sinh because the integrand decays like a power.
_LINE_STEP = 0.16
_LINE_NODES = np.sinh(_LINE_STEP * (np.arange(36) + 0.5))
_LINE_WEIGHTS = _LINE_STEP * np.hypot(1, _LINE_NODES)
# Points between zero and the first pole at which the saddle is sought, as shares of the way.
_CROSSINGS = 1 / (1 + np.exp(np.linspace(6, -6, 25)))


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


def bridge_log_tail(x: float, scales: Floats) -> float:
    """ln P(Σₗ scalesₗ ∫Bₗ² > x), for positive scales in falling order.

    The moment generating function M has a closed form, and the tail is the contour integral of
    M(s) exp(−sx) / (2πi s). On a contour that passes near the saddle point little cancels, so the
    relative error is small however far out x lies.

    Examples
    --------
    >>> round(math.exp(bridge_log_tail(0.46136, np.ones(1))), 5)
    0.05
    """
    x, shares = x / float(scales[0]), scales / scales[0]
    if x < _NEAR_ZERO:
        return 0.0
    near = min(x, _FAR_TAIL)
    log_tail = (_on_parabola if _parabola_suffices(near, shares) else _on_hyperbola)(near, shares)
    return min(log_tail - _FIRST_POLE * (x - near), 0.0)


def one_bridge_log_tail(x: float) -> float:
    """ln P(∫B² > x): `bridge_log_tail` for one scale of 1, interpolated for speed."""
    if x < _NEAR_ZERO:
        return 0.0
    mantissa, exponent = math.frexp(x)
    log_tail, position = 0.0, 4 * mantissa - 3
    for coefficient in _octave_polynomial(exponent):
        log_tail = log_tail * position + coefficient
    return min(log_tail, 0.0)


@cache
def _octave_polynomial(exponent: int) -> list[float]:
    """Through Chebyshev points of x from 2^(exponent − 1) to 2^exponent; highest power first."""
    positions = np.polynomial.chebyshev.chebpts1(14)
    values = [bridge_log_tail(math.ldexp((p + 3) / 4, exponent), np.ones(1)) for p in positions]
    return [float(c) for c in np.linalg.solve(np.vander(positions), values)]


def _parabola_suffices(x: float, shares: Floats) -> bool:
    """Where its fixed nodes were found to keep nine digits: few scales that matter, and x not
    far below the mean. Real prices have a ``spread`` of about 1.4.
    """
    spread = float(shares.dot(np.sqrt(np.arange(1, len(shares) + 1))))
    return spread < 5 and x > spread * float(shares.sum()) / 50


def _on_parabola(x: float, shares: Floats) -> float:
    """With a few leading scales the saddle point is always near the first pole."""
    s = _FIRST_POLE - _PARABOLA / x
    # M − 1 has the same integral as M, and takes away the pole at zero.
    integral = (np.expm1(_log_mgf(s, shares)) / s).dot(_PARABOLA_WEIGHTS).real / x
    return math.log(integral) - _FIRST_POLE * x


def _on_hyperbola(x: float, shares: Floats) -> float:
    """Any scales, at several times the cost. Below the mean it integrates the lower tail."""
    is_upper = x > shares.sum() / 6
    if is_upper:
        candidates = _FIRST_POLE / (1 + np.geomspace(100, 0.01 / max(x, 1), 400))
    else:
        candidates = -np.geomspace(0.01, 1e6, 400)
    heights = _log_mgf(candidates + 0j, shares).real - candidates * x - np.log(np.abs(candidates))
    best = min(max(int(heights.argmin()), 1), len(heights) - 2)
    height = float(heights[best])
    if not is_upper and height < _NEGLIGIBLE:
        return 0.0
    around = slice(best - 1, best + 2)
    slopes = np.diff(heights[around]) / np.diff(candidates[around])
    width = abs(2 * (slopes[1] - slopes[0]) / np.diff(candidates[around]).sum()) ** -0.5

    s = candidates[best] + width * _HYPERBOLA
    terms = np.exp(_log_mgf(s, shares) - s * x - height) / s
    integral = float(terms.dot(_HYPERBOLA_WEIGHTS).real * width)
    return height + math.log(integral) if is_upper else math.log1p(integral * math.exp(height))


def _log_mgf(s: np.ndarray, shares: Floats) -> np.ndarray:
    """Σₗ ½ ln(z / sinh z) at z = √(−2 sharesₗ s), in a form that never crosses a branch cut."""
    twice = np.multiply.outer(np.sqrt(shares), np.sqrt(-8 * s))
    log_mgf: np.ndarray = (np.log(twice / -np.expm1(-twice)) - twice / 2).sum(axis=0) / 2
    return log_mgf


def chi_squares_log_tail(coefficients: Floats, dof: float) -> float:
    """ln P(Σⱼ coefficientsⱼ χ²ⱼ > 0), for independent χ² with ``dof`` degrees of freedom each.

    The largest coefficient must be positive. The moment generating function is inverted along
    the vertical line through its saddle point.
    """
    scaled = coefficients / coefficients.max()
    heights = -dof / 2 * np.log1p(np.multiply.outer(-_CROSSINGS, scaled)).sum(axis=1)
    saddle = int((heights - np.log(_CROSSINGS)).argmin())
    crossing = float(_CROSSINGS[saddle])
    rates = scaled / (1 - crossing * scaled)
    width = (dof / 2 * float(rates @ rates) + crossing**-2) ** -0.5

    # Modulus and phase apart: real logarithms are several times faster than complex ones.
    t = width * _LINE_NODES
    slopes = np.multiply.outer(t, rates)
    log_modulus = -dof / 4 * np.log1p(slopes * slopes).sum(axis=1)
    phase = dof / 2 * np.arctan(slopes).sum(axis=1)
    terms = np.exp(log_modulus + 1j * phase) / (crossing + 1j * t)
    integral = float(terms.real @ _LINE_WEIGHTS) * width / math.pi
    return min(float(heights[saddle]) + math.log(integral), 0.0)


def fisher_log_tail(statistic: float) -> float:
    """ln P(χ²₄ > statistic)."""
    return math.log1p(statistic / 2) - statistic / 2


@dataclass(frozen=True)
class RobustTests:
    shape_log_p: float
    total_log_p: float

    @property
    def global_log_p(self) -> float:
        """Simes's rule, which unlike Fisher's allows for positive dependence between the two."""
        smaller, larger = sorted((self.shape_log_p, self.total_log_p))
        return min(smaller + math.log(2), larger)


def robust_tests(shape_sums: Floats, total_sums: Floats, start: int, stop: int) -> RobustTests:
    """P-values that hold when days depend on one another, from the two sequences' prefix sums.

    A CUSUM statistic is close to a weighted sum Σⱼ ‖cⱼ‖² / j² of the sequence's cosine
    coefficients. Without a change, the lowest few are nearly independent normal vectors with one
    covariance, whatever the short-range dependence. So the ratio of the weighted to the plain sum
    of squares has a distribution in which the unknown scale cancels.
    """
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
        shape_log_p=_log_p(basis.dot(np.diff(shape_sums[edges], axis=0))),
        total_log_p=_log_p(basis.dot(np.diff(total_sums[edges], axis=0))),
    )


@lru_cache(maxsize=128)
def _cosines(n_frequencies: int, n_bins: int) -> Floats:
    """The DCT-II basis without its constant, a row a frequency."""
    midpoints = (np.arange(n_bins) + 0.5) / n_bins
    cosines: Floats = np.cos(math.pi * np.outer(np.arange(1, n_frequencies + 1), midpoints))
    return cosines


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
