import numpy as np
import pytest
from scipy.signal import lfilter

from volbreak.stats.estimates import long_run_variance


def autoregression(n, phi):
    """Driven by Park and Miller's generator, which is one line in R as well."""
    noise = [pow(16807, i, 2147483647) / 2147483647 - 0.5 for i in range(1, n + 1)]
    return lfilter([1], [1, -phi], noise)


# n * lrvar(y, type = "Newey-West", prewhite = TRUE, adjust = FALSE), from R's sandwich 3.0.2.
@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (autoregression(10, 0), 0.133305103103339),
        (autoregression(60, 0.55), 0.345698345080474),
        (autoregression(500, 0.55), 0.390262721424618),
        (autoregression(500, -0.7), 0.0290163456508364),
        (autoregression(2891, 0.9), 7.27955458953367),
        (autoregression(1000, 0.995), 1219.74632393426),
        (autoregression(400, 0.3) + 2 * (np.arange(400) >= 150), 16.743021862356),
    ],
)
def test_it_equals_sandwich(values, expected):
    assert long_run_variance(values) == pytest.approx(expected, rel=1e-9)


def test_an_explosive_sequence_gets_a_large_finite_variance():
    values = 1.1 ** np.arange(60)
    assert 10 * values.var() < long_run_variance(values) < np.inf


def test_a_constant_has_none():
    assert long_run_variance(np.full(50, 2.0)) == 0
