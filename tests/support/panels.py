"""Simulated returns of stocks that move together, and their pooled panel."""

import numpy as np
import polars as pl
from scipy.signal import lfilter

from volbreak.analysis.market import panel_of
from volbreak.pooling.stage import GridBatch, sum_grids
from volbreak.simulation.model import prices_from_returns

N_DAYS, N_INTERVALS, CUT = 500, 26, 250
DATES = np.busday_offset("2019-01-01", np.arange(N_DAYS))
OPEN = slice(0, 2)


def returns_of(n_stocks, seed=0):
    """(stocks, days, intervals). A day is made absent by setting it to NaN."""
    rng = np.random.default_rng(seed)
    market = lfilter([0.12], [1, -0.7], rng.standard_normal(N_DAYS))
    levels = market + rng.normal(0, 0.15, (n_stocks, N_DAYS)) + rng.normal(0, 0.3, (n_stocks, 1))
    shocks = 0.4 * rng.standard_normal((N_DAYS, N_INTERVALS))
    shocks = shocks + rng.standard_normal((n_stocks, N_DAYS, N_INTERVALS))
    return 0.001 * np.exp(levels)[..., None] * shocks


def pooled(returns, groups=()):
    """``groups`` has the names for the first stocks; the others are in none."""
    n_stocks = len(returns)
    grids = pl.DataFrame(
        {
            "symbol": np.repeat([f"S{number:03}" for number in range(n_stocks)], N_DAYS),
            "group_name": np.repeat([*groups, *[""] * (n_stocks - len(groups))], N_DAYS),
            "date": np.tile(DATES, n_stocks),
            "prices": prices_from_returns(returns.reshape(-1, N_INTERVALS)),
        }
    )
    sums = sum_grids(GridBatch(grids.filter(~np.isnan(returns[..., 0].ravel()))))
    rows = sums.months.sort("symbol", "month")
    return panel_of(rows.drop("sums"), rows["sums"].to_numpy(), [sums.days])
