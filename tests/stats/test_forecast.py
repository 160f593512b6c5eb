"""`forecast`, on simulated returns whose true variances are known."""

import numpy as np
import pytest

import volbreak
from volbreak.simulation.model import prices_from_returns
from volbreak.stats.forecasting import forecasts_after

CLOCK = (np.arange(78) + 0.5) / 78
SIGMA = 0.001 * np.sqrt(1 + 6 * np.exp(-12 * CLOCK) + 2 * np.exp(20 * (CLOCK - 1)))
SHARES = SIGMA**2 / (SIGMA**2).sum()


def returns(n_days, seed=0):
    return SIGMA * np.random.default_rng(seed).standard_normal((n_days, 78))


def forecast(returns):
    result = volbreak.forecast(prices_from_returns(returns))
    shares = np.array(result.profile)
    assert shares.min() > 0
    assert shares.sum() == pytest.approx(1, abs=1e-12)
    return shares, result.volatility


@pytest.mark.parametrize(("n_days", "error"), [(2, 0.6), (20, 0.2), (1000, 0.07)])
def test_it_finds_the_true_curve_and_level(n_days, error):
    shares, volatility = forecast(returns(n_days))
    assert np.log(shares / SHARES).std() < error
    assert volatility == pytest.approx(np.linalg.norm(SIGMA), rel=0.15)


@pytest.mark.parametrize("factor", [2, 0.5])
def test_it_follows_one_interval_within_weeks_and_leaves_the_others(factor):
    by = np.ones((500, 78))
    by[-40:, 50] = factor
    shares = np.mean([forecast(returns(500, seed) * by)[0] for seed in range(20)], axis=0)
    moved = np.log(shares / SHARES) / 2
    assert 0.4 < moved[50] / np.log(factor) < 1.1
    assert np.abs(np.delete(moved, 50)).max() < 0.1


def test_the_level_forgets_a_crisis_and_follows_a_new_one():
    days = returns(500)
    days[300:340] *= 5
    assert forecast(days)[1] == pytest.approx(np.linalg.norm(SIGMA), rel=0.15)
    assert forecast(days[:320])[1] > 3.5 * np.linalg.norm(SIGMA)


def test_one_wild_return_hardly_moves_the_curve():
    days = returns(300)
    days[-2, 40] = 0.2
    assert forecast(days)[0][40] < 1.4 * SHARES[40]


@pytest.mark.parametrize("n_days", [20, 500])
@pytest.mark.parametrize("flat", [slice(77, 78), slice(30, 48)])
def test_intervals_that_never_move_get_little_and_the_rest_their_due(n_days, flat):
    days, moving = returns(n_days), np.ones(78, dtype=bool)
    days[:, flat], moving[flat] = 0, False
    shares, _ = forecast(days)
    assert shares[flat].max() < 0.1 * SHARES[flat].min()
    assert np.log(shares[moving] / SHARES[moving]).std() < (0.25 if n_days == 20 else 0.12)


def test_a_thin_stock_with_flat_days():
    days = returns(250) * (np.random.default_rng(1).random((250, 78)) < 0.3)
    days[[5, -1]] = 0
    shares, volatility = forecast(days)
    assert np.log(shares / SHARES).std() < 0.25
    assert volatility == pytest.approx(np.linalg.norm(SIGMA) * 0.3**0.5, rel=0.4)


def test_the_unit_of_prices_and_overnight_moves_do_not_matter():
    prices = prices_from_returns(returns(100))
    ours = volbreak.forecast(prices)
    split = volbreak.forecast(prices * np.geomspace(1e-8, 1e8, 100)[:, None])
    np.testing.assert_allclose(split.profile, ours.profile, rtol=1e-4)
    assert split.volatility == pytest.approx(ours.volatility, rel=1e-4)


@pytest.mark.parametrize(
    ("prices", "words"),
    [
        (np.full((30, 79), 50.0), "never moves"),
        (np.empty((0, 79)), "Too few days"),
        ([[50, 51, np.nan, 52]], r"prices\[0, 2\] is NaN"),
        (returns(30), "Give prices, not returns"),
    ],
)
def test_what_cannot_be_forecast_says_why(prices, words):
    with pytest.raises(volbreak.UntestableError, match=words):
        volbreak.forecast(prices)


def test_a_day_whose_prices_stop_early_is_not_a_quiet_one():
    ratios = []
    for seed in range(20):
        days = returns(200, seed)
        whole = forecast(days)[1]
        days[-1, 67:] = 0
        ratios.append(forecast(days)[1] / whole)
    assert np.mean(ratios) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("spread", [0.1, 0.4])
def test_the_band_holds_four_days_in_five_whatever_their_spread(spread):
    days = returns(1500) * np.random.default_rng(1).lognormal(0, spread, (1500, 1))
    variances, band = forecasts_after(prices_from_returns(days), np.arange(300, 1500))
    ratios = np.linalg.norm(days[300:], axis=1) / variances.sum(axis=1) ** 0.5
    assert np.mean(ratios < band[:, 0]) == pytest.approx(0.1, abs=0.03)
    assert np.mean(ratios > band[:, 1]) == pytest.approx(0.1, abs=0.03)


def days_of_their_own_level(seed=0):
    """Each day has a level that the night before cannot know, and its gap and open show it."""
    rng = np.random.default_rng(seed)
    levels = rng.lognormal(0, 0.4, (400, 1))
    moves = np.hstack([0.005 * rng.standard_normal((400, 1)), returns(400, seed)]) * levels
    return 50 * np.exp(moves.cumsum().reshape(400, 79))


def test_the_rest_of_a_day_follows_its_gap_and_its_first_hour():
    prices = days_of_their_own_level()
    night, close = volbreak.forecast(prices), prices[-1, -1]
    rest = night.volatility * sum(night.profile[12:]) ** 0.5

    def after(gap, size):
        moves = np.append(gap, size * SIGMA[:12] * (-1) ** np.arange(12))
        return volbreak.forecast(prices, today=close * np.exp(moves.cumsum()))

    usual = after(0.004, 0.85)
    assert usual.profile == pytest.approx(np.divide(night.profile[12:], sum(night.profile[12:])))
    assert usual.volatility == pytest.approx(rest, rel=0.2)
    assert usual.volatility_low < usual.volatility < usual.volatility_high
    assert after(0.004, 2.5).volatility > 1.8 * usual.volatility
    assert after(0.004, 0.3).volatility < 0.7 * usual.volatility
    at_the_open = volbreak.forecast(prices, today=0.97 * close)
    assert len(at_the_open.profile) == 78
    assert at_the_open.volatility > 1.4 * night.volatility


@pytest.mark.parametrize("ratio", [2, 3 / 2, 5 / 4, 20, 1 / 8])
def test_a_split_is_not_a_gap(ratio):
    prices = days_of_their_own_level()
    expected = volbreak.forecast(prices[:-1], today=prices[-1, :7]).volatility
    prices[200:] /= ratio
    split = volbreak.forecast(prices[:-1], today=prices[-1, :7] / ratio)
    assert split.volatility == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("today", "words"),
    [
        ([], "1 to 78 prices"),
        ([50] * 79, "1 to 78"),
        ([50, np.nan], r"today\[1\] is nan"),
        ("x", "must be prices"),
    ],
)
def test_a_today_that_is_not_the_prices_so_far_is_refused(today, words):
    with pytest.raises(volbreak.UntestableError, match=words):
        volbreak.forecast(prices_from_returns(returns(30)), today=today)
