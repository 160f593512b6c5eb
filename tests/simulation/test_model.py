import numpy as np
import pytest

from volbreak import SettingsError
from volbreak.simulation.designs import ALTERNATIVES, NULLS
from volbreak.simulation.model import (
    bridge_extremes,
    interval_variances,
    prices_from_returns,
    simulate_returns,
)


def test_interval_variances_are_the_integrals_of_sigma_squared():
    antiderivative = (0.1 + 0.2 * np.linspace(0, 1, 27)) ** 3 / 0.6
    assert interval_variances(NULLS["slope"], 26) == pytest.approx(np.diff(antiderivative))


def test_the_first_alternative_keeps_the_total_variance():
    assert interval_variances(ALTERNATIVES["A1"], 39).sum() == pytest.approx(0.04)


def test_returns_have_the_variances_asked_for():
    variances = np.array([1.0, 4.0, 9.0])
    returns = simulate_returns(variances, np.random.default_rng(0), n_days=20_000, innovation_sd=0)
    assert returns.var(axis=0) == pytest.approx(variances, rel=0.04)


def test_the_daily_factor_is_the_autoregression_asked_for():
    persistence = np.repeat([0.2, 0.8], 5000)
    rng = np.random.default_rng(0)
    returns = simulate_returns(np.ones(300), rng, n_days=10_000, persistence=persistence)
    for g, phi in zip(np.log(returns.std(axis=1)).reshape(2, -1), (0.2, 0.8), strict=True):
        assert np.corrcoef(g[1:], g[:-1])[0, 1] == pytest.approx(phi, abs=0.04)
        assert g.var() == pytest.approx(0.25 / (1 - phi**2), rel=0.12)


def test_prices_have_the_returns_they_were_made_from():
    returns = np.random.default_rng(0).normal(size=(4, 5))
    np.testing.assert_allclose(np.diff(np.log(prices_from_returns(returns))), returns)


def test_a_factor_that_is_not_stationary_is_refused():
    with pytest.raises(SettingsError, match="persistence"):
        simulate_returns(np.ones((5, 3)), np.random.default_rng(0), persistence=1)


def test_the_extremes_are_those_of_a_brownian_path():
    rng = np.random.default_rng(0)
    returns = rng.standard_normal((1000, 100))
    highs, lows = bridge_extremes(returns, np.ones_like(returns), rng)
    assert (highs >= np.maximum(returns, 0) - 1e-6).all()
    assert (lows <= np.minimum(returns, 0) + 1e-6).all()
    # Feller's (1951) moments of the range.
    assert (highs - lows).mean() == pytest.approx(np.sqrt(8 / np.pi), rel=0.004)
    assert ((highs - lows) ** 2).mean() == pytest.approx(4 * np.log(2), rel=0.008)
