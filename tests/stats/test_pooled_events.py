"""Events are found where they were planted, and nowhere else."""

import numpy as np
import pytest
from scipy.stats import mannwhitneyu

import volbreak
from support.panels import CUT, DATES, OPEN, pooled, returns_of
from volbreak.simulation.model import prices_from_returns
from volbreak.stats.pooled.groups import stands_apart
from volbreak.stats.pooled.market import describe, find_common
from volbreak.stats.pooled.panel import Presence, day_effects

THREE_GROUPS = ["tech", "banks", "energy"] * 8


def events(returns, groups=()):
    common = find_common(pooled(returns, groups), alpha=0.01, min_days=60)
    return [
        (name, event, what)
        for name, movement in common.movements.items()
        for event, what in zip(movement.events, describe(common, name), strict=True)
    ]


def only_event(returns, groups=(), name="market", within=5):
    [(found_in, event, what)] = events(returns, groups)
    assert found_in == name
    assert abs(event.cut - CUT) <= within
    return event, what


def test_the_two_way_fit_is_weighted_least_squares():
    rng = np.random.default_rng(0)
    is_present = rng.random((6, 40)) < 0.8
    is_present[:3, :20], is_present[3] = False, True
    values, weights = rng.standard_normal((6, 40)) * is_present, rng.uniform(0.1, 1, (6, 1))
    stock, day = is_present.nonzero()
    design = np.hstack([np.eye(6)[stock], np.eye(40)[day]]) * np.sqrt(weights[stock])
    expected = np.linalg.lstsq(design, values[stock, day] * np.sqrt(weights[stock, 0]))[0][6:]

    presence = Presence(map(np.flatnonzero, is_present), 40)
    sums = values.T @ weights, values.sum(axis=1, keepdims=True)
    fitted = day_effects(presence, weights, *sums, np.zeros((40, 1)))[:, 0]
    assert fitted - fitted.mean() == pytest.approx(expected - expected.mean(), abs=1e-5)


def test_a_doubling_is_described():
    returns = returns_of(12)
    returns[:, CUT:] *= 2
    event, what = only_event(returns)
    assert (what.kind, what.windows, event.n_stocks, len(event.agreeing)) == ("total", [], 12, 12)
    assert what.volatility_ratio == pytest.approx(2, rel=0.1)


def test_pooling_finds_what_few_stocks_show_alone():
    returns = returns_of(40)
    returns[:, CUT:, OPEN] *= 1.15
    _, what = only_event(returns, within=20)
    assert what.windows == [(0, 2, pytest.approx(1.32 * 26 / (24 + 2 * 1.32), rel=0.08))]
    alone = [volbreak.segment(prices_from_returns(stock), method="scan") for stock in returns]
    assert sum(map(bool, alone)) <= 8


def test_a_wild_stock_does_not_hide_an_event():
    returns = returns_of(10)
    returns[:, CUT:] *= 2
    returns[0, CUT:] /= 50
    event, what = only_event(returns)
    assert event.agreeing.tolist() == list(range(1, 10))
    assert what.volatility_ratio == pytest.approx(2, rel=0.1)


def test_listings_delistings_and_missing_days_are_no_event():
    returns = returns_of(24)
    returns[12:] *= 4
    returns[12:, :, OPEN] *= 3
    returns[12:, :CUT] = returns[:4, 400:] = np.nan
    returns[np.random.default_rng(1).random(returns.shape[:2]) < 0.05] = np.nan
    assert events(returns, THREE_GROUPS) == []


@pytest.mark.parametrize("intervals", [slice(None), OPEN])
def test_a_few_wild_stocks_are_no_event(intervals):
    returns = returns_of(24)
    returns[[0, 3, 4], CUT:, intervals] *= 10
    assert events(returns, THREE_GROUPS) == []


@pytest.mark.parametrize("intervals", [slice(None), OPEN])
@pytest.mark.parametrize("groups", [THREE_GROUPS, ["tech", "banks"] * 12, ["tech"] * 5])
def test_a_groups_event_is_neither_the_markets_nor_another_groups(groups, intervals):
    returns = returns_of(24)
    members = np.flatnonzero(np.array(groups) == "tech")
    returns[members, CUT:, intervals] *= 1.6
    event, what = only_event(returns, groups, "tech")
    assert event.agreeing.tolist() == members.tolist()
    if intervals != OPEN:
        assert what.volatility_ratio == pytest.approx(1.6, rel=0.05)


def test_two_groups_can_have_events_on_one_day():
    returns = returns_of(32)
    returns[0::4, CUT:] *= 2
    returns[1::4, CUT:] /= 1.6
    found = events(returns, ["tech", "banks", "energy", "retail"] * 8)
    assert {name: what.volatility_ratio > 1 for name, _, what in found} == {
        "tech": True,
        "banks": False,
    }


def test_own_changes_elsewhere_are_no_part_of_a_groups_ratio():
    returns = returns_of(24)
    returns[::3, CUT:] *= 1.5
    for stock, day in ((0, 80), (3, 150), (6, 400)):
        returns[stock, day:] *= 2
    _, what = only_event(returns, THREE_GROUPS, "tech")
    assert what.volatility_ratio == pytest.approx(1.5, rel=0.04)


def test_the_markets_event_is_no_groups():
    returns = returns_of(24)
    returns[:, CUT:] *= 2
    only_event(returns, THREE_GROUPS)


def test_a_group_of_four_is_not_scanned():
    assert list(find_common(pooled(returns_of(12), ["few"] * 4), 0.05, 60).movements) == ["market"]


def test_stocks_that_change_together_in_either_direction_are_one_event():
    returns = returns_of(60)
    for stock in range(20):
        returns[stock, CUT + stock % 5 - 2 :] *= 2.0 ** (-1) ** stock
    event, _ = only_event(returns, within=3)
    assert set(range(20)) <= set(event.agreeing)
    assert len(event.agreeing) <= 22


def test_a_third_of_the_stocks_changing_shape_is_an_event():
    returns = returns_of(45)
    returns[:15, CUT:, OPEN] *= 2.5
    event, what = only_event(returns)
    assert what.windows[0][:2] == (0, 2)
    assert len(event.agreeing) / event.n_stocks == pytest.approx(1 / 3, abs=0.05)


def test_a_third_of_a_small_market_changing_level_is_an_event():
    returns = returns_of(15)
    returns[:5, CUT:] *= 3
    event, _ = only_event(returns, within=10)
    assert event.is_cluster
    assert event.agreeing[:5].tolist() == [0, 1, 2, 3, 4]
    assert len(event.agreeing) <= 6


def test_a_later_rise_of_the_level_is_no_part_of_a_change_of_shape():
    returns = returns_of(30)
    returns[:, CUT:, 20] *= 1.4
    returns[:, CUT + 40 :] *= 1.8
    [(_, first, shape), (_, second, level)] = events(returns)
    assert [first.cut, second.cut] == pytest.approx([CUT, CUT + 40], abs=5)
    assert (shape.kind, shape.windows[0][:2], level.kind) == ("shape", (20, 21), "total")
    assert shape.volatility_ratio == pytest.approx(1, abs=0.15)
    assert level.volatility_ratio == pytest.approx(1.8, rel=0.1)


def test_activity_that_moves_across_the_market_is_one_event():
    returns = returns_of(20)
    returns[:, :CUT, 24] *= 1.5
    returns[:, CUT:, 23] *= 1.5
    _, what = only_event(returns)
    assert {start: ratio > 1 for start, _, ratio in what.windows} == {23: True, 24: False}


def test_a_crisis_ends():
    returns = returns_of(14)
    returns[:, CUT:] *= 2.6
    returns[:, CUT + 70 :] /= 1.9
    cuts = [event.cut for _, event, _ in events(returns)]
    assert cuts == pytest.approx([CUT, CUT + 70], abs=5)


def test_there_is_no_market_of_nine_stocks_or_of_stocks_that_never_meet():
    assert find_common(pooled(returns_of(9)), 0.05, 60) is None
    returns = returns_of(10)
    returns[np.arange(10)[:, None] != np.arange(len(DATES)) // 50] = np.nan
    assert find_common(pooled(returns), 0.05, 60) is None


@pytest.mark.parametrize("n_days", [1, 12, 70])
def test_short_histories_and_identical_stocks_have_no_event(n_days):
    returns = returns_of(1).repeat(12, axis=0)
    returns[:, n_days:] = np.nan
    assert find_common(pooled(returns, "ab" * 6), 0.01, 10).movements["market"].events == []


@pytest.mark.parametrize(("n_members", "n_others"), [(5, 9), (10, 20), (40, 160)])
def test_a_group_stands_apart_by_a_rank_test_or_in_most_pairs(n_members, n_others):
    rng, verdicts = np.random.default_rng(0), set()
    for shift in np.linspace(0, 3, 60):
        members, others = rng.normal(shift, size=n_members), rng.normal(size=n_others)
        larger, p = mannwhitneyu(members, others, False, "greater", method="asymptotic")
        expected = p <= 0.001 or larger >= 0.85 * n_members * n_others
        assert stands_apart(members, others) == expected
        verdicts.add(expected)
    assert verdicts == {False, True}
