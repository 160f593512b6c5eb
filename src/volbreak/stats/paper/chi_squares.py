"""Upper tails of sums of χ² variables, in logarithms."""

import math

import numpy as np

from volbreak.stats.arrays import Floats

# Midpoint rule on a vertical line, stretched by sinh because the integrand decays like a power.
_LINE_STEP = 0.16
_LINE_NODES = np.sinh(_LINE_STEP * (np.arange(36) + 0.5))
_LINE_WEIGHTS = _LINE_STEP * np.hypot(1, _LINE_NODES)
# Points between zero and the first pole at which the saddle is sought, as shares of the way.
_CROSSINGS = 1 / (1 + np.exp(np.linspace(6, -6, 25)))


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
