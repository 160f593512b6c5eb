import math

import numpy as np
import pytest
from scipy import integrate, stats

from volbreak.stats.paper.p_values import (
    bridge_log_tail,
    chi_squares_log_tail,
    fisher_log_tail,
    one_bridge_log_tail,
)


def imhof(coefficients, x=0.0, dof=1.0):
    """P(Σ cⱼ χ²ⱼ > x) by Imhof's (1961) real integral, with SciPy's adaptive quadrature."""

    def integrand(log_u):
        scaled = coefficients * math.exp(log_u)
        phase = (dof * np.arctan(scaled).sum() - x * math.exp(log_u)) / 2
        return math.sin(phase) * math.exp(-dof / 4 * np.log1p(scaled**2).sum())

    return 0.5 + integrate.quad(integrand, -30, 20, limit=500, epsabs=1e-11)[0] / math.pi


@pytest.mark.parametrize(
    ("x", "log_p"),
    # From an independent implementation.
    [
        (0.05, -0.13206854),
        (0.46136, -2.99572461),
        (2, -11.26757150),
        (100, -496.80738402),
        (1000, -4939.28008914),
    ],
)
def test_one_bridge_has_known_tails(x, log_p):
    assert one_bridge_log_tail(x) == pytest.approx(log_p, abs=1e-8)
    assert bridge_log_tail(3 * x, np.array([3.0])) == pytest.approx(log_p, abs=1e-8)


@pytest.mark.parametrize("x", [0.01, 0.03, 0.1, 0.3473, 0.74346, 1.16786])
def test_one_bridge_follows_the_cramer_von_mises_limit(x):
    # SciPy's p-value holds a correction of order 1/n, which this large a sample makes small.
    n = 200_000
    midpoints = (np.arange(n) + 0.5) / n
    sample = midpoints + math.sqrt(2 * x / n) * np.sin(math.pi * midpoints)
    result = stats.cramervonmises(sample, "uniform")
    assert math.exp(one_bridge_log_tail(result.statistic)) == pytest.approx(result.pvalue, abs=2e-6)


@pytest.mark.parametrize("x", [0.02, 0.1, 1, 10, 1000, 1e6])
def test_two_bridges_follow_watsons_series(x):
    rate = math.pi**2 * x / 2
    series = sum((-1) ** (j - 1) * math.exp(-(j * j - 1) * rate) for j in range(1, 200))
    assert bridge_log_tail(x, np.ones(2)) == pytest.approx(math.log(2 * series) - rate, abs=1e-8)


@pytest.mark.parametrize("times_mean", [0.1, 0.3, 0.7, 1, 2])
@pytest.mark.parametrize(
    "scales",
    [np.arange(1.0, 11) ** -2, 1 / np.arange(1.0, 20), np.ones(20), np.r_[1, np.full(30, 0.03)]],
    ids=["like prices", "slow decay", "equal", "one and many"],
)
def test_several_bridges_agree_with_imhofs_method(scales, times_mean):
    mean = scales.sum() / 6
    terms = np.outer(scales, (math.pi * np.arange(1, 301)) ** -2.0).ravel()
    expected = imhof(terms, times_mean * mean - (mean - terms.sum()))
    assert math.exp(bridge_log_tail(times_mean * mean, scales)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("scales", [np.ones(1), np.arange(1.0, 78) ** -2, np.ones(12)])
def test_the_tail_is_finite_and_falls_everywhere(scales):
    tails = np.array([bridge_log_tail(x, scales) for x in [0, *np.geomspace(1e-4, 1e18, 90)]])
    assert tails[0] == 0
    assert np.isfinite(tails).all()
    assert (np.diff(tails) <= 1e-10).all()


@pytest.mark.parametrize("dof", [1, 2.5])
@pytest.mark.parametrize("n_terms", [6, 18, 55])
@pytest.mark.parametrize("share", [0.2, 0.9, 0.999])
def test_one_terms_share_of_chi_squares_is_beta(share, n_terms, dof):
    expected = stats.beta.logsf(share, dof / 2, dof * (n_terms - 1) / 2)
    coefficients = np.eye(n_terms)[0] - share
    assert chi_squares_log_tail(coefficients, dof) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("share", [0.001, 0.03, 0.1, 0.3])
def test_weighted_chi_squares_agree_with_imhofs_method(share):
    coefficients = np.arange(1.0, 19) ** -2 - share
    tail = math.exp(chi_squares_log_tail(coefficients, 1.4))
    assert tail == pytest.approx(imhof(coefficients, dof=1.4), abs=1e-5)


@pytest.mark.parametrize("statistic", [0, 0.1, 9.4877, 1000])
def test_fishers_rule_is_chi_square_with_four_degrees(statistic):
    assert fisher_log_tail(statistic) == pytest.approx(stats.chi2.logsf(statistic, 4))
