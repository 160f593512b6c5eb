import numpy as np
import pytest
from scipy import signal, stats

from volbreak.stats.estimates import strongest_window
from volbreak.stats.scan.changes import scan_days
from volbreak.stats.scan.features import LEVEL, Days, Features, level_features
from volbreak.stats.scan.noise import NoiseEstimator, squared_deviates


def level_only(level):
    return Days(level, np.ones((len(level), 2)))


@pytest.mark.parametrize("dof", [5.0, 20.0, 200.0])
def test_deviates_have_the_tails_of_students_t(dof):
    t = np.array([1.0, 3.0, 6.0, 10.0])
    expected = stats.norm.isf(stats.t.sf(t, dof))
    assert np.sqrt(squared_deviates(t**2, np.array(dof))) == pytest.approx(expected, rel=0.025)


@pytest.mark.parametrize("phi", [0.0, 0.55, 0.8])
def test_the_noise_is_an_autoregressions_long_run_variance_despite_changes(phi):
    level = signal.lfilter([1], [1, -phi], np.random.default_rng(0).standard_normal(40_000))
    level[10_003:25_001] += 50
    features, edges = level_features(level_only(level)), [0, 10_003, 25_001, 40_000]
    noise = NoiseEstimator(features).about(edges, features.shifts(edges))
    assert (noise.daily + noise.persistent)[0, LEVEL] == pytest.approx((1 - phi) ** -2, rel=0.15)


def test_shifts_are_differences_of_means():
    values = np.random.default_rng(0).random((333, 7))
    shifts = Features(values, np.zeros(7)).shifts([0, 101, 248, 333])
    means = [part.mean(axis=0) for part in np.split(values, [101, 248])]
    np.testing.assert_allclose(shifts, np.diff(means, axis=0), atol=1e-6)


def test_any_daily_series_can_be_searched():
    rng = np.random.default_rng(0)
    level, residuals = rng.standard_normal(600), rng.standard_normal((600, 20))
    level[200:] += 3
    residuals[400:, 5:9] -= 2
    changes, _ = scan_days(Days(level, residuals), 0.05, 60)
    assert [c.n_before for c in changes] == pytest.approx([200, 400], abs=2)
    described = [(c.kind, [compared.window for compared in c.windows]) for c in changes]
    assert described == [("total", []), ("shape", [range(5, 9)])]


def test_a_constant_series_has_no_change():
    assert scan_days(level_only(np.zeros(200)), 0.05, 60) == ([], 0)


def test_the_window_is_the_smaller_part_of_the_day():
    shifts = np.where(np.arange(10) < 8, 1.0, 0.0)
    assert strongest_window(shifts, np.ones(10)) == range(8, 10)
