"""Simulated price histories with changes at known days."""

import numpy as np

from volbreak.simulation.model import prices_from_returns, simulate_returns


def history(n_days, *, shape=(), total=(), k=26, seed=0):
    """At each day of ``shape`` the busy half of the day swaps; at each of ``total`` the
    volatility triples or falls back.
    """
    days = np.arange(n_days)
    swapped, raised = (np.searchsorted(at, days, side="right") % 2 for at in (shape, total))
    morning = np.where(np.arange(k) < k // 2, 2.0, 1.0)
    variances = np.where(swapped[:, None], morning[::-1], morning) * 9.0 ** raised[:, None] * 1e-6
    rng = np.random.default_rng(seed)
    return prices_from_returns(simulate_returns(variances, rng, innovation_sd=0.25))
