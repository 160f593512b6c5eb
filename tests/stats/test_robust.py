import numpy as np
import pytest
from scipy import stats

import volbreak
from support.histories import history
from volbreak.simulation.designs import StudyDesign
from volbreak.stats.paper.p_values import _log_tails


def rejection_rates(histories):
    p_values = [(found.global_p, found.robust_p) for found in map(volbreak.detect, histories)]
    return np.mean(np.less(p_values, 0.05), axis=0)


@pytest.mark.parametrize("scales", [[1], [1, 1, 1], 1 / np.arange(1, 12)])
def test_p_values_of_normal_coefficients_are_uniform(scales):
    draws = np.random.default_rng(0).normal(size=(1500, 12, len(scales))) * scales
    for p_values in np.exp([_log_tails(draw) for draw in draws]).T:
        assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_it_keeps_its_level_when_days_resemble_their_neighbours():
    paper, robust = rejection_rates(history(170, seed=s).repeat(3, axis=0) for s in range(300))
    assert paper > 0.5
    assert 0.02 < robust < 0.09


@pytest.mark.parametrize("alternative", ["A1", "A2", "A3"])
def test_it_finds_the_papers_alternatives(alternative):
    _, robust = rejection_rates(StudyDesign(alternative, 500, 78, 0.5).histories(1, range(40)))
    assert robust >= 0.95


def test_it_finds_changes_that_are_later_undone():
    returns = np.random.default_rng(0).normal(scale=0.001, size=(1000, 27))
    returns[250:500, :7] *= 1.5
    returns[750:, :7] *= 1.5
    changes = volbreak.segment(100 * np.exp(returns.cumsum(axis=1)), calibration="robust")
    assert [change.n_before for change in changes] == pytest.approx([250, 500, 750], abs=10)


def test_the_calibration_decides_the_rejection_and_changes_no_p_value():
    prices = history(170, seed=1).repeat(3, axis=0)
    paper, robust = (volbreak.detect(prices, calibration=name) for name in ("paper", "robust"))
    assert (paper.rejected, robust.rejected) == (True, False)
    assert (paper.global_p, paper.robust_p) == (robust.global_p, robust.robust_p)
    assert volbreak.segment(prices, calibration="robust") == []


def test_it_keeps_its_level_on_real_days_in_shuffled_blocks(reference_data):
    grids = volbreak.read_grids(reference_data / "market" / "etfs_5min_2022_2026.parquet")
    stocks = [days["prices"].to_numpy() for days in grids.partition_by("symbol")]
    rng = np.random.default_rng(1)
    paper, robust = rejection_rates(
        prices.take(
            (rng.integers(len(prices), size=(25, 1)) + np.arange(20)).ravel(), 0, mode="wrap"
        )
        for prices in stocks * 100
    )
    assert paper > 0.2
    assert robust < 0.1
