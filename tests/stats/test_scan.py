import datetime as dt
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from support.histories import history
from volbreak import SettingsError, UntestableError, detect, read_grids, segment
from volbreak.simulation.model import prices_from_returns, simulate_returns
from volbreak.stats.analysis import analyse

scan = partial(segment, method="scan")


def planted(n_days, *changes, k=78, seed=0, innovation_sd=0.25):
    """Each change is the days, the intervals, and the factor on their returns."""
    rng = np.random.default_rng(seed)
    returns = simulate_returns(np.full(k, 1e-6), rng, n_days=n_days, innovation_sd=innovation_sd)
    for days, intervals, factor in changes:
        returns[days, intervals] *= factor
    return prices_from_returns(returns)


THREE = planted(1200, (np.s_[300:], 76, 3), (np.s_[600:], np.s_[:], 3), (np.s_[900:], np.s_[:6], 3))


def test_it_says_what_happened():
    interval, total, opening = changes = scan(THREE)
    for change, day in zip(changes, (300, 600, 900), strict=True):
        assert change.n_before == pytest.approx(day, abs=5)
        assert change.n_before_low <= day <= change.n_before_high
    assert (interval.window_start, interval.window_end) == (76, 77)
    # Nine parts in 86 against one in 78. Days with a large return there also have a larger total.
    assert interval.window_ratio == pytest.approx(78 * 9 / 86, rel=0.25)
    assert (total.kind, total.window_start, total.window_ratio) == ("total", None, None)
    assert total.volatility_ratio == pytest.approx(3, rel=0.15)
    assert (opening.kind, opening.window_start, opening.window_end) == ("both", 0, 6)


def test_a_change_of_shape_alone_is_called_so():
    (change,) = scan(history(600, shape=[300]))
    assert change.kind == "shape"
    assert change.volatility_ratio == pytest.approx(1, abs=0.1)


def test_the_released_fields_keep_a_meaning():
    result = analyse(THREE, method="scan")
    assert list(result.changes) == scan(THREE)
    assert result.detection == detect(THREE)
    (first,) = [change for change in result.changes if change.depth == 0]
    assert first.search_p == result.search_p == min(c.search_p for c in result.changes)
    for c in result.changes:
        assert (c.method, c.global_p, c.robust_p) == ("scan", c.search_p, c.search_p)
        assert 10**c.global_log10_p == pytest.approx(c.search_p, rel=1e-9, abs=0)
        assert c.shape_n_before == c.total_n_before == c.n_before
        assert c.dates_disagree is False
        assert {type(v) for v in vars(c).values()} <= {int, float, bool, str, type(None)}


def test_regimes_and_window_ratios_follow_their_definitions():
    result = analyse(THREE, method="scan")
    squares = np.diff(np.log(THREE)) ** 2
    shares = squares / squares.sum(axis=1, keepdims=True)
    for regime in result.regimes:
        days = slice(regime.start, regime.stop)
        assert regime.volatility == pytest.approx(np.sqrt(squares[days].sum(axis=1).mean()))
        assert regime.profile == pytest.approx(shares[days].mean(axis=0))
    # No other change touches the open or the level, so all days are compared.
    _, total, opening = result.changes
    before, after = np.split(shares[:, :6].sum(axis=1), [opening.n_before])
    assert (opening.compared_start, opening.compared_stop) == (0, 1200)
    assert opening.window_ratio == pytest.approx(after.mean() / before.mean())
    assert (total.compared_start, total.compared_stop) == (0, 1200)


def test_a_step_of_the_level_does_not_hide_a_window_weeks_before_it():
    window, level = scan(planted(700, (np.s_[300:], 40, 3), (np.s_[335:], np.s_[:], 3)))
    assert [window.n_before, level.n_before] == pytest.approx([300, 335], abs=5)
    assert (window.kind, window.window_start, window.window_end) == ("shape", 40, 41)
    assert window.volatility_ratio < 1.3
    assert (level.kind, level.typical_ratio) == ("total", pytest.approx(3, rel=0.1))


@pytest.mark.parametrize("seed", [0, 10, 20])
def test_a_step_of_the_level_and_the_broad_shape_is_one_change_though_dated_weeks_apart(seed):
    factors = 1.5 * np.linspace(1.2, 0.8, 78)
    (change,) = scan(planted(900, (np.s_[450:], np.s_[:], factors), seed=seed))
    assert (change.kind, change.n_before) == ("both", pytest.approx(450, abs=10))


def test_activity_that_moves_is_one_change():
    (change,) = scan(planted(600, (np.s_[:300], 70, 2.5), (np.s_[300:], 68, 2.5)))
    ratios = {
        change.window_start: change.window_ratio,
        change.other_window_start: change.other_window_ratio,
    }
    assert change.n_before == pytest.approx(300, abs=3)
    assert ratios[70] < 0.3
    assert ratios[68] > 3


def test_the_papers_method_names_a_window_only_with_intervals():
    prices = planted(600, (np.s_[300:], np.s_[:6], 2))
    (plain,), (full,) = (segment(prices, alpha=0.001, intervals=flag) for flag in (False, True))
    assert (plain.method, plain.search_p, plain.window_start) == ("paper", None, None)
    assert (full.window_start, full.window_end) == (0, 6)
    assert full.window_ratio == pytest.approx(4 * 78 / 96, rel=0.15)
    assert analyse(prices).search_p is None


@pytest.mark.parametrize("seed", range(3))
def test_search_p_is_the_smallest_alpha_that_finds_the_change(seed):
    prices = planted(400, (np.s_[200:], np.s_[:], 1.3), seed=seed)
    p = analyse(prices, method="scan", alpha=1e-12).search_p
    assert 1e-9 < p < 0.9
    assert scan(prices, alpha=0.99 * p) == []
    assert min(c.search_p for c in scan(prices, alpha=1.01 * p)) == pytest.approx(p)


@pytest.mark.parametrize("intervals", [np.s_[:], np.s_[40:41]])
@pytest.mark.parametrize("factor", [10, 100, 0.01])
def test_a_huge_step_in_a_short_history_is_one_change(intervals, factor):
    (change,) = scan(planted(120, (np.s_[45:], intervals, factor)))
    assert change.n_before == pytest.approx(45, abs=1)


@pytest.mark.parametrize(("intervals", "factor"), [(np.s_[:], 5), (np.s_[67:], 0)])
def test_large_changes_close_together_do_not_hide_each_other(intervals, factor):
    prices = planted(300, (np.s_[150:230], intervals, factor))
    assert [c.n_before for c in scan(prices)] == pytest.approx([150, 230], abs=2)


def test_adding_days_keeps_the_old_dates():
    assert [c.n_before for c in scan(THREE[:800])] == [c.n_before for c in scan(THREE)[:2]]


def test_threads_and_units_change_nothing():
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(scan, [THREE] * 3)) == [scan(THREE)] * 3
    rescaled = THREE**3 * np.random.default_rng(0).lognormal(sigma=3, size=(1200, 1))
    for ours, theirs in zip(scan(THREE), scan(rescaled), strict=True):
        assert (ours.n_before, ours.window_start) == (theirs.n_before, theirs.window_start)
        assert ours.global_log10_p == pytest.approx(theirs.global_log10_p, rel=1e-4)


def test_it_rarely_finds_a_change_where_there_is_none():
    found = [scan(planted(250, k=13, seed=seed, innovation_sd=0.5)) for seed in range(100)]
    assert sum(map(bool, found)) <= 7


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(40))
def test_coarse_wild_prices_give_finite_ordered_results(seed):
    rng = np.random.default_rng(seed)
    n_days, k = int(10 * 40 ** rng.random()), rng.integers(2, 30)
    min_days = int(rng.integers(10, min(n_days, 70) + 1))
    ticks = np.rint(rng.standard_t(1.5, (n_days, k + 1)) * rng.uniform(0.05, 2)).clip(-99, 99)
    ticks[rng.integers(n_days) :, rng.integers(k + 1)] = 0
    ticks[np.arange(n_days), rng.integers(1, k + 1, n_days)] = rng.integers(1, 4, n_days)
    result = analyse(5000 + ticks.cumsum(axis=1), method="scan", alpha=0.9, min_days=min_days)
    assert 0 <= result.search_p <= 1
    assert (result.search_p < 0.9) == bool(result.changes)
    assert all(b.n_before - a.n_before > 5 for a, b in pairwise(result.changes))
    levels = [change.n_before for change in result.changes if change.kind == "total"]
    assert all(np.diff(levels) >= min_days)
    for change in result.changes:
        assert 0 < change.n_before_low <= change.n_before <= change.n_before_high < n_days
        assert np.isfinite([change.global_log10_p, change.window_ratio or 1]).all()
        assert (change.kind == "total") == (change.window_start is None)


@pytest.mark.parametrize(
    ("prices", "cause"),
    [
        (history(59), "Too few days: 59"),
        (np.tile(history(1), (80, 1)), "identical"),
        (np.where(np.eye(80, 27), np.nan, history(80)), r"prices\[0, 0\] is NaN"),
    ],
)
def test_untestable_prices_say_why(prices, cause):
    with pytest.raises(UntestableError, match=cause):
        scan(prices)


def test_an_unknown_method_is_named():
    with pytest.raises(SettingsError, match="method = 'Scan' must be 'paper' or 'scan'"):
        segment(history(80), method="Scan")


def test_most_real_stocks_change_in_the_crash_of_2020(reference_data):
    grids = read_grids(reference_data / "market" / "panel_5min_2019_2020.parquet")
    changed = {
        days["symbol"][0]
        for days in grids.partition_by("symbol")
        for change in scan(days["prices"])
        if dt.date(2020, 2, 14) <= days["date"][change.n_before - 1] <= dt.date(2020, 3, 13)
    }
    assert len(changed) >= 9


@pytest.mark.parametrize("method", ["paper", "scan"])
def test_one_wild_day_hardly_moves_the_typical_ratio(method):
    prices = planted(400, (np.s_[200:], np.s_[:], 1.5), (300, np.s_[:], 15), innovation_sd=0.1)
    (change,) = segment(prices, method=method, alpha=0.001)
    before, after = np.split(np.linalg.norm(np.diff(np.log(prices)), axis=1), [change.n_before])
    assert change.typical_ratio == pytest.approx(np.median(after) / np.median(before))
    assert change.typical_ratio == pytest.approx(1.5, rel=0.05)
    assert change.volatility_ratio > 1.9
