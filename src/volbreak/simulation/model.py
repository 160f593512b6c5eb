"""The paper's functional stochastic volatility model, simulated without discretisation error.

Day i's log price is exp(gᵢ) ∫σ(u) dWᵢ(u) for u from 0 to 1, where gᵢ = φ gᵢ₋₁ + εᵢ. Given gᵢ, the
return of an interval is exactly normal, with variance exp(2gᵢ) ∫σ² over that interval.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from volbreak.errors import SettingsError
from volbreak.stats.arrays import Floats, Singles

# The paper's φ and the standard deviation of its ε.
PERSISTENCE = 0.55
_INNOVATION_SD = 0.5
_BRIDGE_PARTS = 4


def interval_variances(sigma: Callable[[Floats], ArrayLike], n_intervals: int) -> Floats:
    """∫σ(u)² du over each of ``n_intervals`` equal parts of [0, 1], by Gauss–Legendre quadrature.

    Examples
    --------
    >>> interval_variances(lambda u: 0.2, 4).round(6).tolist()
    [0.01, 0.01, 0.01, 0.01]
    """
    nodes, weights = np.polynomial.legendre.leggauss(12)
    times = (np.arange(n_intervals)[:, None] + (nodes + 1) / 2) / n_intervals
    variances: Floats = np.broadcast_to(sigma(times), times.shape) ** 2 @ weights
    return variances / (2 * n_intervals)


def simulate_returns(
    variances: Floats,
    rng: np.random.Generator,
    *,
    n_days: int | None = None,
    persistence: float | Floats = PERSISTENCE,
    innovation_sd: float = _INNOVATION_SD,
) -> Floats:
    """(N, K) log returns.

    ``variances`` holds ∫σ² for each interval: (N, K), or (K,) together with ``n_days``.
    ``persistence`` is φ, one for all days or one for each. g starts in its stationary distribution.
    """
    if n_days is None:
        if variances.ndim != 2:
            raise SettingsError("Give n_days, or a row of variances for each day.")
        n_days = len(variances)
    scales = return_scales(variances, rng, np.broadcast_to(persistence, n_days), innovation_sd)
    return scales * rng.standard_normal(scales.shape)


def return_scales(
    variances: Floats,
    rng: np.random.Generator,
    persistence: Floats,
    innovation_sd: float = _INNOVATION_SD,
) -> Floats:
    """The standard deviation of each return, (N, K), given a draw of g with these N values of φ."""
    scales: Floats = np.exp(autoregression(persistence, innovation_sd, rng))[:, None]
    return scales * np.sqrt(variances)


def bridge_extremes(
    returns: Floats, scales: Floats, rng: np.random.Generator
) -> tuple[Singles, Singles]:
    """The highest and lowest log price within each interval, less that at its start.

    The path is a Brownian bridge to the interval's return. It is drawn at a few points, between
    which its extremes have a known law.
    """
    shape = (_BRIDGE_PARTS, *returns.shape)
    part_scales = (scales / np.sqrt(_BRIDGE_PARTS)).astype(np.float32)
    steps = part_scales * rng.standard_normal(shape, np.float32)
    steps += (returns.astype(np.float32) - steps.sum(axis=0)) / _BRIDGE_PARTS
    middles = steps.cumsum(axis=0) - steps / 2
    above, below = (
        np.sqrt(steps**2 / 4 + part_scales**2 / 2 * rng.standard_exponential(shape, np.float32))
        for _ in range(2)
    )
    return (middles + above).max(axis=0), (middles - below).min(axis=0)


def prices_from_returns(returns: Floats, open_price: float = 100.0) -> Floats:
    """(N, K + 1) prices, every day starting at ``open_price``."""
    log_prices = np.zeros((len(returns), returns.shape[1] + 1))
    np.cumsum(returns, axis=1, out=log_prices[:, 1:])
    return open_price * np.exp(log_prices)


def autoregression(persistence: Floats, innovation_sd: float, rng: np.random.Generator) -> Floats:
    """A stationary AR(1) series, with one coefficient for each of its terms."""
    if not (np.abs(persistence) < 1).all():
        raise SettingsError("persistence must lie between -1 and 1, or g is not stationary.")
    values = innovation_sd * rng.standard_normal(len(persistence))
    values[:1] /= np.sqrt(1 - persistence[:1] ** 2)
    # Each pass doubles how far back a value has summed, so log₂ N passes replace a loop over days.
    carried, reach = persistence.astype(np.float64), 1
    while reach < len(values):
        values[reach:] += carried[reach:] * values[:-reach]
        carried[reach:] = carried[reach:] * carried[:-reach]
        reach *= 2
    return values
