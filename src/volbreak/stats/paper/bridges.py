"""The log upper tail of the null distribution Σₗ λₗ ∫Bₗ², for independent Brownian bridges.

The moment generating function M has a closed form, and P(X > x) is the contour integral of
M(s) exp(−sx) / (2πi s). On a contour that passes near the saddle point little cancels, so the
relative error is small however far out x lies.
"""

import math
from functools import cache

import numpy as np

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


def bridge_log_tail(x: float, scales: Floats) -> float:
    """ln P(Σₗ scalesₗ ∫Bₗ² > x), for positive scales in falling order.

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
