"""Which highs and lows are trusted, on simulated paths of twenty steps an interval."""

import numpy as np
import pytest

from volbreak.stats.extremes import seams, sound_extremes, trusted_extremes

N_DAYS, K, SEAM = 200, 78, 120


@pytest.fixture(scope="module")
def bars():
    rng = np.random.default_rng(0)
    busy = 1 + 3 * np.exp(-np.arange(K) / 5)
    level = 2e-4 * rng.lognormal(0, 0.3, (N_DAYS, 1, 1))
    level[SEAM:] *= 3  # a change of volatility is no change of kind
    steps = level * busy[:, None] * rng.standard_normal((N_DAYS, K, 20))
    paths = 100 * np.exp(steps.reshape(N_DAYS, -1).cumsum(axis=1)).reshape(steps.shape)
    return np.c_[np.full(N_DAYS, 100.0), paths[..., -1]], paths.max(axis=2), paths.min(axis=2)


def copies(prices, highs, lows):
    return np.maximum(prices[:, :-1], prices[:, 1:]), np.minimum(prices[:, :-1], prices[:, 1:])


def at_random(share, bad, good):
    return np.where(np.random.default_rng(1).random(good.shape) < share, bad, good)


FAULTS = {
    "nulls": lambda p, h, low: (h * np.nan, low * np.nan),
    "zeros": lambda p, h, low: (h * 0, low * 0),
    "no lows": lambda p, h, low: (h, low * 0),
    "a third missing": lambda p, h, low: (at_random(0.3, np.nan, h), low),
    "copies of the open and close": copies,
    "copies of the close": lambda p, h, low: (p[:, 1:], p[:, 1:]),
    "swapped": lambda p, h, low: (low, h),
    "running": lambda p, h, low: (np.maximum.accumulate(h, 1), np.minimum.accumulate(low, 1)),
    "the day's": lambda p, h, low: (h * 0 + h.max(1)[:, None], low * 0 + low.min(1)[:, None]),
    "before a split": lambda p, h, low: (h * 2, low * 2),
    "after a dividend": lambda p, h, low: (h * 0.995, low * 0.995),
    "widened by a spread": lambda p, h, low: (h * 1.002, low / 1.002),
}


def test_sound_extremes_are_kept_as_they_are(bars):
    highs, lows = trusted_extremes(*bars)
    assert np.array_equal(highs, bars[1])
    assert np.array_equal(lows, bars[2])
    assert trusted_extremes(*bars, "closes") == (None, None)


def test_the_range_ratio_of_a_day():
    prices = np.array([[10.0, 11, 11, 9]])
    highs, lows = np.array([[12.0, np.nan, 10.5]]), np.array([[10.5, np.nan, 8.5]])
    # Each range takes in the price before: 2, 0 and 2.5, over moves of 1, 0 and 2.
    assert sound_extremes(prices, highs, lows)[2] == pytest.approx([1.5])


@pytest.mark.parametrize("days", [slice(SEAM, None), slice(SEAM), slice(60, 80), slice(None)])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_stock_with_faulty_extremes_is_measured_by_its_closes(bars, fault, days):
    highs, lows = bars[1].copy(), bars[2].copy()
    highs[days], lows[days] = (spoilt[days] for spoilt in FAULTS[fault](*bars))
    assert trusted_extremes(bars[0], highs, lows) == (None, None)


@pytest.mark.parametrize("fault", ["nulls", "copies of the open and close"])
def test_ranges_can_be_insisted_on_and_the_seam_is_dated(bars, fault):
    highs, lows = bars[1].copy(), bars[2].copy()
    highs[SEAM:], lows[SEAM:] = (spoilt[SEAM:] for spoilt in FAULTS[fault](*bars))
    assert np.array_equal(trusted_extremes(bars[0], highs, lows, "ranges")[0], highs, True)
    assert seams(sound_extremes(bars[0], highs, lows)[2]).tolist() == [SEAM]


@pytest.mark.parametrize("factor", [np.nan, 0, -1, np.inf, 0.9, 1.1, 100])
def test_a_bad_value_costs_that_value_alone(bars, factor):
    prices, highs, lows = bars
    spoilt = at_random(0.02, highs * factor, highs)
    kept_highs, kept_lows = trusted_extremes(prices, spoilt, lows)
    assert np.array_equal(kept_highs, np.where(spoilt == highs, highs, np.nan), equal_nan=True)
    assert np.array_equal(kept_lows, lows)


def test_a_few_days_without_extremes_do_not_cost_the_others(bars):
    highs = bars[1].copy()
    highs[[3, 50, 51, 52, N_DAYS - 1]] = np.nan
    assert np.array_equal(trusted_extremes(bars[0], highs, bars[2])[0], highs, equal_nan=True)
