"""The scan's test of the end of a history, on simulated days that are as exact as ranges are."""

import numpy as np
import pytest

from volbreak.stats.scan.changes import scan_days
from volbreak.stats.scan.features import Days

BEFORE = 400


def sizes_with(factor, window=range(40, 41), lasting=200):
    sizes = np.exp(np.random.default_rng(0).normal(0, 0.3, (BEFORE + 200, 78))).astype(np.float32)
    sizes[BEFORE : BEFORE + lasting, window] *= factor
    return sizes


def scan(sizes, n_after, alpha=0.05):
    return scan_days(Days.from_sizes(sizes[: BEFORE + n_after].copy()), alpha, 60)


def found(sizes, n_after):
    return [(change.n_before, change.windows[0].window) for change in scan(sizes, n_after)[0]]


@pytest.mark.parametrize("factor", [2.5, 0.4])
@pytest.mark.parametrize("window", [range(1), range(40, 41), range(20, 22), range(31, 37)])
def test_a_large_step_shows_after_two_weeks(factor, window):
    assert found(sizes_with(factor, window), 10) == [(pytest.approx(BEFORE, abs=1), window)]


def test_it_stays_one_change_with_one_date_while_the_searches_take_it_over():
    sizes = sizes_with(2.5)
    for n_after in (*range(10, 70, 3), 119, 120, 121, 200):
        assert found(sizes, n_after) == [(BEFORE, range(40, 41))]


def test_a_run_that_is_over_stays_and_gains_its_end():
    sizes = sizes_with(3, lasting=15)
    assert found(sizes, 19) == [(BEFORE, range(40, 41))]
    for n_after in (30, 60, 100):
        assert [day for day, _ in found(sizes, n_after)] == [BEFORE, BEFORE + 15]


def test_a_few_wild_days_are_no_step():
    assert found(sizes_with(50, lasting=3), 8) == []


def test_intervals_that_never_trade_are_no_step():
    assert found(sizes_with(1) * (np.arange(78) < 50), 10) == []


def test_the_p_value_is_the_least_alpha_that_finds_it():
    sizes = sizes_with(2)
    (change,), log_p = scan(sizes, 12)
    assert change.log_p == log_p
    assert scan(sizes, 12, 0.99 * np.exp(log_p)) == ([], log_p)
    assert scan(sizes, 12, 1.01 * np.exp(log_p))[0]
