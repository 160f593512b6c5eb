"""Upper tails of the null laws, as natural logarithms.

Both laws are those of quadratic forms in normal variables. Their moment generating functions M
are known, and P(X > x) is the contour integral of M(s) exp(−sx) / (2πi s). On a contour that
passes near the saddle point little cancels, so the relative error is small in any tail.
"""

import math
from functools import cache

import numpy as np

from volbreak.stats.arrays import Floats

# Where E exp(s∫B²) first diverges.
_FIRST_POLE = math.pi**2 / 2
# Midpoint rule on the upper half of a parabola round that pole.
_PARABOLA_STEP = 0.4
_PARABOLA_NODES = 1j * _PARABOLA_STEP * (np.arange(18) + 0.5)
# Squared distances between pole and contour to choose from, in units of 1/x.
_CLEARANCES = np.geomspace(4, 400, 25)
# Past this the nodes merge in floating point, and only exp(−x π²/2) still matters.
_FAR_TAIL = 1e9
# Even one bridge stays below this with a chance under 1e-50.
_NEAR_ZERO = 1e-3

# Midpoint rule on a vertical line, stretched by sinh because the integrand decays like a power.
_LINE_STEP = 0.16
_LINE_NODES = np.sinh(_LINE_STEP * (np.arange(36) + 0.5))
_LINE_WEIGHTS = _LINE_STEP * np.hypot(1, _LINE_NODES)
# Points between zero and the first pole at which the saddle is sought, as shares of the way.
_CROSSINGS = 1 / (1 + np.exp(np.linspace(6, -6, 25)))


def bridge_log_tail(x: float, scales: Floats) -> float:
    """ln P(Σₗ scalesₗ ∫Bₗ² > x), for independent Brownian bridges and positive scales.

    Examples
    --------
    >>> round(math.exp(bridge_log_tail(0.46136, np.ones(1))), 5)
    0.05
    """
    largest = float(scales.max())
    x, roots = x / largest, np.sqrt(scales / largest)
    if x < _NEAR_ZERO:
        return 0.0
    near = min(x, _FAR_TAIL)
    w = math.sqrt(_clearance(near, roots)) - _PARABOLA_NODES
    offsets = w * w
    s = _FIRST_POLE - offsets / near
    # M − 1 has the same integral as M, and takes away the pole at zero.
    terms = np.expm1(_bridge_log_mgf(s, roots)) * np.exp(offsets) * w / s
    integral = float(terms.sum().real) * 2 * _PARABOLA_STEP / (math.pi * near)
    return min(math.log(integral) - _FIRST_POLE * x, 0.0)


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


def _bridge_log_mgf(s: np.ndarray, roots: Floats) -> np.ndarray:
    """Σₗ ½ ln(z / sinh z) at z = rootsₗ √(−2s), in a form that never crosses a branch cut."""
    twice = np.multiply.outer(roots, np.sqrt(-8 * s))
    log_mgf: np.ndarray = (np.log(twice / -np.expm1(-twice)) - twice / 2).sum(axis=0) / 2
    return log_mgf


def _clearance(x: float, roots: Floats) -> float:
    """How far from the pole the parabola should pass. Only many like scales push it away."""
    if roots @ roots < 3:
        return float(_CLEARANCES[0])
    s = np.maximum(_FIRST_POLE - _CLEARANCES / x, 1e-6)
    heights = _bridge_log_mgf(s + 0j, roots).real - s * x
    return float(_CLEARANCES[heights.argmin()])


def chi_squares_log_tail(coefficients: Floats, dof: float) -> float:
    """ln P(Σⱼ coefficientsⱼ χ²ⱼ > 0), for independent χ² with ``dof`` degrees of freedom each.

    The largest coefficient must be positive.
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
