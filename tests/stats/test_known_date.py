"""The test of a known date, on independent simulated histories whose volatility drifts."""

import numpy as np
import pytest

from volbreak.simulation.model import prices_from_returns
from volbreak.stats.known_date import LEVEL, Design, longest_side, windows_to_search

N_DAYS, K, SIDE = 300, 13, 30
WINDOWS = [range(k, k + 1) for k in range(K)] + windows_to_search(K, 30)
ROWS = {"level": range(LEVEL, 1), "given": range(1, 2), "chosen": range(1, 1 + len(WINDOWS))}


def drifting(seed):
    """The level and the first interval's volatility are random walks."""
    rng = np.random.default_rng(seed)
    level, first = np.exp(rng.normal(0, 0.04, (2, N_DAYS, 1)).cumsum(axis=1))
    returns = 0.001 * level * rng.standard_t(5, (N_DAYS, K))
    returns[:, :1] *= first
    return returns


def estimates(returns, date):
    design = Design(N_DAYS, date, SIDE, SIDE, WINDOWS)
    differences, _ = design.differences(np.arange(N_DAYS), prices_from_returns(returns))
    return {name: design.estimate(differences, rows) for name, rows in ROWS.items()}


@pytest.mark.parametrize("date", [150, N_DAYS - SIDE])
def test_it_rejects_one_history_in_twenty_in_the_middle_and_at_the_end(date):
    found = [estimates(drifting(seed), date) for seed in range(400)]
    for name in ROWS:
        assert 0.015 < np.mean([each[name].p < 0.05 for each in found]) < 0.085, name
        assert all((f[name].p < 0.05) != (f[name].low <= 1 <= f[name].high) for f in found)


def test_the_interval_covers_a_true_change_of_the_level():
    factors = np.where(np.arange(N_DAYS) < 150, 1, 3)[:, None]
    found = [estimates(drifting(seed) * factors, 150)["level"] for seed in range(300)]
    assert 0.91 < np.mean([each.low < 3 < each.high for each in found]) < 0.99
    assert np.mean([each.p < 0.05 for each in found]) > 0.8


def test_the_p_value_is_the_rank_among_all_dates():
    returns = drifting(0)
    levels = np.log((returns**2).sum(axis=1)) / 2
    steps = {
        day: abs(levels[day : day + SIDE].mean() - levels[day - SIDE : day].mean())
        for day in range(SIDE, N_DAYS - SIDE + 1)
    }
    expected = np.mean([step >= steps[150] for step in steps.values()])
    assert estimates(returns, 150)["level"].p == pytest.approx(expected)


@pytest.mark.parametrize("changed", [range(6, 7), range(4, 7)])
def test_the_window_named_is_no_wider_than_the_change(changed):
    named = []
    for seed in range(20):
        returns = drifting(seed)
        returns[150:, changed] *= 4
        named.append(WINDOWS[estimates(returns, 150)["chosen"].row - 1])
    assert named.count(changed) >= 16


def test_a_window_that_moves_with_the_seasons_does_not_hide_another():
    days, found = np.arange(3000), []
    design = Design(len(days), 1500, SIDE, SIDE, WINDOWS)
    for seed in range(10):
        returns = np.random.default_rng(seed).normal(0, 0.001, (len(days), K))
        returns[days % 250 < 125, 2] *= 2.5
        returns[1500:, 9] /= 2.2
        differences, _ = design.differences(days, prices_from_returns(returns))
        found.append(design.estimate(differences, ROWS["chosen"]))
    assert sum(f.p < 0.05 and WINDOWS[f.row - 1] == range(9, 10) for f in found) >= 8


def test_an_interval_that_stops_moving_has_a_finite_ratio():
    returns = drifting(1)
    returns[150:, 5] = 0
    returns[:, 9] = 0
    chosen = estimates(returns, 150)["chosen"]
    assert WINDOWS[chosen.row - 1] == range(5, 6)
    assert 0 < chosen.ratio < 0.01
    assert chosen.p < 0.05


@pytest.mark.parametrize("n_sessions", [109, 218, 219, 400, 1000])
def test_the_longest_side_is_the_longest_that_gives_a_p_value(n_sessions):
    side = longest_side(n_sessions)
    needed = [Design(n_sessions, n, n, n, WINDOWS).sessions_needed for n in (side, side + 1)]
    assert needed[0] <= n_sessions < needed[1]
