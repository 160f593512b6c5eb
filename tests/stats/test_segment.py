import doctest
from itertools import pairwise

import numpy as np
import pytest

from support.histories import history
from volbreak import UntestableError, detect, segment
from volbreak.simulation.designs import StudyDesign
from volbreak.stats import analysis
from volbreak.stats.analysis import analyse


def by_recursion(prices, alpha, calibration, start=0, depth=0):
    """Binary segmentation with `detect` on copies of each part, so that nothing is shared."""
    if len(prices) < 30:
        return []
    found = detect(prices, calibration=calibration)
    if (found.robust_p if calibration == "robust" else found.global_p) >= alpha:
        return []
    n = found.pooled_n_before
    return [
        *by_recursion(prices[:n], alpha, calibration, start, depth + 1),
        (start + n, depth, found.global_log10_p, found.robust_p, start + found.shape_n_before),
        *by_recursion(prices[n:], alpha, calibration, start + n, depth + 1),
    ]


@pytest.mark.parametrize("calibration", ["paper", "robust"])
@pytest.mark.parametrize("alpha", [0.05, 0.5])
@pytest.mark.parametrize("seed", range(4))
def test_it_equals_testing_every_part_afresh(seed, alpha, calibration):
    prices = history(900, shape=[200, 750], total=[450], k=39, seed=seed)
    changes = segment(prices, alpha=alpha, min_days=30, calibration=calibration)
    found = [(c.n_before, c.depth, c.global_log10_p, c.robust_p, c.shape_n_before) for c in changes]
    assert found
    np.testing.assert_allclose(found, by_recursion(prices, alpha, calibration), rtol=1e-6)


def test_it_finds_planted_changes_with_their_kind_and_size():
    changes = segment(history(1200, shape=[300, 900], total=[600, 900], k=78), alpha=0.001)
    assert [c.n_before for c in changes] == pytest.approx([300, 600, 900], abs=3)
    assert [c.kind for c in changes] == ["shape", "total", "both"]
    assert [c.volatility_ratio for c in changes] == pytest.approx([1, 3, 1 / 3], rel=0.15)


def test_regimes_describe_their_own_days():
    prices = history(600, shape=[200], total=[400])
    result = analyse(prices)
    assert (result.detection, list(result.changes)) == (
        detect(prices),
        segment(prices, intervals=True),
    )
    edges = [0, *(change.n_before for change in result.changes), 600]
    assert [(regime.start, regime.stop) for regime in result.regimes] == list(pairwise(edges))
    for regime in result.regimes:
        squares = np.diff(np.log(prices[regime.start : regime.stop])) ** 2
        variances = squares.sum(axis=1, keepdims=True)
        assert regime.volatility == pytest.approx(np.sqrt(variances.mean()))
        assert regime.profile == pytest.approx((squares / variances).mean(axis=0))


def test_a_history_without_a_change_is_one_regime():
    result = analyse(history(300))
    assert (result.changes, len(result.regimes)) == ((), 1)


def test_short_parts_are_not_tested_and_a_short_history_is_refused():
    prices = history(300, shape=[100, 200])
    assert len(segment(prices, min_days=150)) == 2
    assert len(segment(prices, min_days=300)) == 1
    with pytest.raises(UntestableError, match="300, where the tests need 301"):
        segment(prices, min_days=301)


def test_a_part_of_identical_days_ends_its_branch():
    prices = history(500, shape=[200], k=78)
    prices[:200] = prices[0]
    assert [change.n_before for change in segment(prices, alpha=0.001)] == [200]


def test_two_dates_are_flagged_and_one_is_not():
    apart = analyse(history(900, shape=[300], total=[600]))
    first = next(change for change in apart.changes if change.depth == 0)
    assert apart.detection.dates_disagree
    assert first.dates_disagree
    assert (first.shape_n_before, first.total_n_before) == pytest.approx((300, 600), abs=10)
    assert not detect(history(900, shape=[300], total=[300])).dates_disagree
    assert not detect(history(900, shape=[300])).dates_disagree


@pytest.mark.parametrize("alternative", ["A1", "A2", "A3"])
def test_date_intervals_cover_the_truth_without_being_wide(alternative):
    design = StudyDesign(alternative, 500, 78, 0.25)
    firsts = [
        c
        for p in design.histories(1, range(100))
        for c in segment(p, intervals=True)
        if c.depth == 0
    ]
    assert np.mean([c.n_before_low <= 125 <= c.n_before_high for c in firsts]) >= 0.88
    assert np.median([c.n_before_high - c.n_before_low for c in firsts]) < 60


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(25))
def test_coarse_wild_prices_give_finite_ordered_results(seed):
    rng = np.random.default_rng(seed)
    n_days, k = rng.integers(10, 200), rng.integers(2, 30)
    ticks = np.rint(rng.standard_t(1.5, (n_days, k + 1)) * rng.uniform(0.05, 2)).clip(-99, 99)
    ticks[np.arange(n_days), rng.integers(1, k + 1, n_days)] = rng.integers(1, 4, n_days)
    result = analyse(5000 + ticks.cumsum(axis=1), alpha=0.9, min_days=10, explained_variance=1)
    assert np.isfinite(list(vars(result.detection).values())).all()
    for change in result.changes:
        assert 0 < change.n_before_low <= change.n_before <= change.n_before_high < n_days
        assert 0 <= change.robust_p <= 1
        assert 0 < change.volatility_ratio < np.inf
    for regime in result.regimes:
        assert regime.start < regime.stop
        assert sum(regime.profile) == pytest.approx(1)


def test_the_examples_in_the_docstrings_hold():
    failed, attempted = doctest.testmod(analysis)
    assert attempted
    assert not failed
