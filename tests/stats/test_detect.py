import dataclasses
import math
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from scipy import stats

from support.histories import history
from volbreak import SettingsError, UntestableError, detect, segment
from volbreak.stats.analysis import analyse, cusum_paths
from volbreak.stats.paper.p_values import bridge_log_tail


def by_the_formulas(prices, explained_variance):
    """The paper's definitions, written out with no shortcut."""
    n = len(prices)
    q = np.cumsum(np.diff(np.log(prices), axis=1) ** 2, axis=1)
    curves, y = q / q[:, -1:], np.log(q[:, -1:])
    shape, total = ((np.cumsum(x - x.mean(axis=0), axis=0) ** 2).sum(axis=1) for x in (curves, y))
    covariance = sum(np.outer(step, step) for step in np.diff(curves, axis=0)) / (2 * (n - 1))
    eigenvalues = np.linalg.eigvalsh(covariance)[::-1]
    kept = 1 + np.argmax(np.cumsum(eigenvalues) >= explained_variance * np.trace(covariance))
    return shape / n, total / n, eigenvalues[:kept]


@pytest.mark.parametrize(
    ("n_days", "k", "explained"), [(10, 2, 0.95), (32, 78, 0.95), (203, 15, 0.5), (500, 39, 0.999)]
)
def test_it_follows_the_papers_formulas(n_days, k, explained):
    prices = history(n_days, k=k)
    shape, total, eigenvalues = by_the_formulas(prices, explained)
    found = detect(prices, explained_variance=explained)

    np.testing.assert_allclose(cusum_paths(prices), (shape, total), rtol=1e-8, atol=1e-14)
    assert (found.shape_stat, found.total_stat) == pytest.approx((shape.mean(), total.mean()))
    assert (found.shape_n_before, found.total_n_before) == (shape.argmax() + 1, total.argmax() + 1)
    assert math.log(found.shape_p) == pytest.approx(bridge_log_tail(shape.mean(), eigenvalues))
    p1, p2 = found.shape_p, found.total_p
    assert (found.global_stat, found.global_p) == pytest.approx(stats.combine_pvalues([p1, p2]))
    pooled = (p1 * found.total_n_before + p2 * found.shape_n_before) / (p1 + p2)
    assert found.pooled_n_before == math.floor(pooled + 0.5)


def test_each_test_sees_its_own_kind_of_change():
    shape, total = detect(history(300, shape=[100])), detect(history(300, total=[100]))
    assert shape.shape_p < 1e-10 < 0.01 < shape.total_p
    assert total.total_p < 1e-3 < 0.01 < total.shape_p
    assert shape.pooled_n_before == pytest.approx(100, abs=3)
    assert total.pooled_n_before == pytest.approx(100, abs=3)


def test_p_values_too_small_for_a_float_keep_their_logarithms():
    found = detect(history(6000, shape=[2000], k=78))
    assert found.global_p == 0
    assert -1e5 < found.global_log10_p < -400
    assert found.pooled_n_before == found.shape_n_before


@pytest.mark.parametrize("seed", range(3))
def test_the_level_of_each_days_prices_does_not_matter(seed):
    prices = history(200, shape=[80], seed=seed)
    rescaled = prices * np.random.default_rng(seed).lognormal(sigma=5, size=(200, 1))
    assert vars(detect(rescaled)) == pytest.approx(vars(detect(prices)), rel=1e-6)


def test_the_unit_of_returns_does_not_matter():
    prices = history(200, total=[80])
    assert vars(detect(prices**3)) == pytest.approx(vars(detect(prices)), rel=1e-6)


@pytest.mark.parametrize("n_days", [11, 150, 333])
def test_reversing_the_days_mirrors_the_dates_and_keeps_the_statistics(n_days):
    prices = history(n_days, seed=n_days)
    ahead, back = detect(prices), detect(prices[::-1])
    for name in ("shape_stat", "total_stat", "shape_p", "robust_shape_p", "robust_total_p"):
        assert getattr(back, name) == pytest.approx(getattr(ahead, name))
    assert back.shape_n_before == n_days - ahead.shape_n_before
    assert back.total_n_before == n_days - ahead.total_n_before


def test_any_array_like_will_do_and_is_left_alone():
    prices = np.rint(history(60) * 1000)
    prices.flags.writeable = False
    for same in (
        prices.tolist(),
        prices.astype(np.int32),
        np.asfortranarray(prices),
        pl.Series(prices),
        pl.Series(prices.tolist()),
    ):
        assert detect(same) == detect(prices)


def test_results_are_frozen_and_plain():
    analysis = analyse(history(200, shape=[100]), alpha=np.float64(0.05), min_days=np.int64(60))
    for result in (analysis.detection, *analysis.changes, *analysis.regimes):
        values = [value for value in vars(result).values() if value is not None]
        assert {type(value) for value in values} <= {int, float, bool, str, tuple}
    with pytest.raises(dataclasses.FrozenInstanceError):
        analysis.detection.rejected = False


def spoiled(index, value):
    prices = history(80)
    prices[index] = value
    return prices


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("function", [detect, segment, analyse])
@pytest.mark.parametrize(
    ("prices", "cause"),
    [
        (history(9), "Too few days: 9"),
        (np.empty((0, 27)), "Too few days: 0"),
        (history(80)[0], r"shape \(27,\)"),
        (history(80)[:, :2], r"shape \(80, 2\)"),
        ([[1, 2, 3], [1, 2]], "rows of one length"),
        (history(80).astype(str), "real numbers"),
        (None, "shape"),
        (spoiled((5, 0), np.nan), r"prices\[5, 0\] is NaN"),
        (spoiled((5, 26), np.inf), r"prices\[5, 26\] is inf"),
        (spoiled((79, 3), 0), r"prices\[79, 3\] is 0"),
        (spoiled(7, -1), r"prices\[7, 0\] is -1"),
        (np.ma.masked_equal(spoiled((4, 4), 1), 1), r"prices\[4, 4\] is NaN"),
        (spoiled(12, 50), r"prices\[12\] is a flat day"),
        (np.tile(history(1), (80, 1)), "identical"),
        (history(1) * np.arange(1, 81)[:, None], "identical"),
        (history(1) ** np.linspace(1, 2, 80)[:, None], "identical in their intraday pattern"),
    ],
)
def test_untestable_prices_say_why(function, prices, cause):
    with pytest.raises(UntestableError, match=cause):
        function(prices)


def test_days_of_one_realized_variance_are_untestable():
    returns = np.random.default_rng(0).normal(size=(80, 20))
    returns /= 100 * np.linalg.norm(returns, axis=1, keepdims=True)
    with pytest.raises(UntestableError, match="realized variances are identical"):
        detect(np.exp(np.pad(returns, ((0, 0), (1, 0))).cumsum(axis=1)))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("alpha", value) for value in (0, 1, np.nan, "0.05")),
        *(("min_days", value) for value in (9, 60.5, True)),
        *(("explained_variance", value) for value in (0, 95)),
        ("calibration", "Robust"),
    ],
)
def test_wrong_arguments_are_named(name, value):
    with pytest.raises(SettingsError, match=name):
        segment(history(80), **{name: value})


def test_it_needs_nothing_but_numpy_and_scipy():
    code = "import sys, volbreak; volbreak.detect; print(*sys.modules)"
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"prefect", "polars", "duckdb", "pandas"} & set(output.stdout.split())
