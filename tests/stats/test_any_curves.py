"""The scan of ranges and of any curves, as arrays. All are simulated."""

import numpy as np
import pytest

import volbreak
from volbreak.simulation.model import bridge_extremes

N_DAYS, CUT, K = 400, 200, 78


def bars(factor):
    """Prices, highs and lows, with the volatility of interval 40 times ``factor`` from ``CUT``."""
    rng, scales = np.random.default_rng(0), np.full((N_DAYS, K), 0.001)
    scales[CUT:, 40] *= factor
    returns = scales * rng.standard_normal(scales.shape)
    prices = 100 * np.exp(np.c_[np.zeros(N_DAYS), returns].cumsum(axis=1))
    highs, lows = (prices[:, :-1] * np.exp(logs) for logs in bridge_extremes(returns, scales, rng))
    return prices, highs, lows


def volumes():
    curve = 1 + 4 * np.linspace(-1, 1, K) ** 2
    return 1e4 * curve * np.random.default_rng(0).lognormal(0, 0.5, (N_DAYS, K))


def test_ranges_show_a_change_that_the_closes_do_not():
    prices, highs, lows = bars(1.25)
    assert volbreak.segment(prices, method="scan") == []
    [change] = volbreak.segment(prices, method="scan", highs=highs, lows=lows)
    assert (change.n_before, change.window_start) == (pytest.approx(CUT, abs=15), 40)
    assert volbreak.segment(prices, highs=highs, lows=lows) == volbreak.segment(prices)


def test_extremes_that_end_are_not_used_and_a_warning_says_so():
    prices, highs, lows = bars(1)
    highs[300:] = np.nan
    with pytest.warns(UserWarning, match="Only the closes are used, since .* on 100 of the days"):
        assert volbreak.segment(prices, method="scan", highs=highs, lows=lows) == []


def test_extremes_of_the_wrong_shape_are_refused():
    prices, highs, _ = bars(1)
    with pytest.raises(volbreak.UntestableError, match="both highs and lows"):
        volbreak.segment(prices, method="scan", highs=highs)
    with pytest.raises(volbreak.UntestableError, match=r"lows has shape \(400, 79\)"):
        volbreak.segment(prices, method="scan", highs=highs, lows=prices)


def test_the_ratios_of_any_curves_are_those_of_their_values():
    values = volumes()
    values[100:] *= 3
    values[280:, -1] *= 2
    level, close = volbreak.scan(values)
    assert (level.n_before, level.kind, level.course) == (100, "total", "step")
    assert level.typical_ratio == pytest.approx(3, rel=0.05)
    assert (close.n_before, close.window_start) == (pytest.approx(280, abs=5), K - 1)
    assert close.window_ratio == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize(
    ("where", "value", "cause"),
    [((3, 5), -1, r"values\[3, 5\] is -1"), ((3, 5), np.nan, "is nan"), (7, 0, "all zero")],
)
def test_values_that_cannot_be_scanned_are_named(where, value, cause):
    values = volumes()
    values[where] = value
    with pytest.raises(volbreak.UntestableError, match=cause):
        volbreak.scan(values)


def test_volumes_given_as_prices_get_a_warning():
    with pytest.warns(UserWarning, match=r"looks like volumes.*volbreak.scan\(values\)"):
        volbreak.segment(volumes(), method="scan")
