"""The course of a change, on simulated prices into which each course is planted."""

import numpy as np
import pytest

import volbreak
from volbreak.stats.analysis import analyse
from volbreak.stats.course import courses

DAYS = np.arange(900)
ALL_DAY, NOON = slice(None), slice(12, 13)


def prices_with(logs, intervals=ALL_DAY, seed=0):
    """Prices in 26 intervals, of which some have their log volatility raised by ``logs``."""
    rng = np.random.default_rng(seed)
    returns = rng.normal(0, 0.001, (len(logs), 26)) * np.exp(rng.normal(0, 0.15, (len(logs), 1)))
    returns[:, intervals] *= np.exp(logs)[:, None]
    return 100 * np.exp(np.c_[np.zeros(len(logs)), returns.cumsum(axis=1)])


def scan(logs, intervals=ALL_DAY):
    return volbreak.segment(prices_with(logs, intervals), method="scan", alpha=0.01)


def crisis(days):
    """Five times the usual volatility by day 410, and half of that rise gone every 25 days."""
    return np.log(5) * np.clip((days - 399) / 10, 0, 1) * 0.5 ** (np.maximum(days - 410, 0) / 25)


@pytest.mark.parametrize("intervals", [ALL_DAY, NOON])
@pytest.mark.parametrize("sign", [1, -1])
class TestPlanted:
    def test_a_step_has_no_span(self, intervals, sign):
        (step,) = scan(sign * 1.2 * (DAYS >= 400), intervals)
        assert (step.course, step.finding_n_before) == ("step", step.n_before)
        assert step.course_start is step.course_end is step.course_ratio is None

    def test_a_drift_is_one_finding(self, intervals, sign):
        changes = scan(sign * 1.5 * np.clip((DAYS - 300) / 300, 0, 1), intervals)
        first = changes[0]
        assert {(c.course, c.finding_n_before) for c in changes} == {("drift", first.n_before)}
        assert first.course_start == pytest.approx(300, abs=90)
        assert first.course_end == pytest.approx(600, abs=90)
        assert sign * np.log(first.course_ratio) > 1

    def test_both_changes_of_an_episode_have_its_span(self, intervals, sign):
        start, end = scan(sign * 1.5 * ((DAYS >= 400) & (DAYS < 500)), intervals)
        for change in (start, end):
            assert (change.course, change.finding_n_before) == ("episode", start.n_before)
            assert (change.course_start, change.course_end) == (start.n_before, end.n_before)


def test_a_crisis_is_one_episode_with_a_peak():
    changes = scan(crisis(DAYS))
    first = changes[0]
    assert {(c.course, c.finding_n_before) for c in changes} == {("episode", first.n_before)}
    assert first.course_start == pytest.approx(400, abs=8)
    assert first.course_peak == pytest.approx(411, abs=5)
    assert first.course_end == pytest.approx(480, abs=35)
    assert first.course_ratio == pytest.approx(5, rel=0.25)


def test_a_crisis_is_a_step_until_it_fades_and_has_no_end_until_it_has():
    firsts = [scan(crisis(DAYS[:n_days]))[0] for n_days in (422, 460)]
    assert [(c.course, c.course_end) for c in firsts] == [("step", None), ("episode", None)]


def test_a_drift_of_years_is_one_finding_that_is_under_way():
    changes = scan(np.maximum(np.arange(1400) - 300, 0) / 400)
    assert len(changes) > 3
    assert {(c.course, c.finding_n_before, c.course_end) for c in changes} == {
        ("drift", changes[0].n_before, None)
    }
    assert changes[0].course_ratio == pytest.approx(np.exp(1100 / 400), rel=0.3)


def test_a_step_is_told_from_a_crisis_nearby():
    changes = scan(crisis(DAYS) - 1.0 * (DAYS >= 250))
    assert [c.course for c in changes[:2]] == ["step", "episode"]


def test_steps_years_apart_are_no_episode():
    assert [c.course for c in scan(1.0 * ((DAYS >= 200) & (DAYS < 700)))] == ["step", "step"]


@pytest.mark.parametrize("has_dates", [False, True])
def test_what_recurs_each_year_is_seasonal_and_one_finding(has_dates):
    dates = np.busday_offset("2015-01-01", np.arange(1100))
    months = dates.astype("M8[M]").astype(int) % 12
    prices = prices_with(1.2 * ((months < 2) | (months > 9)), NOON)
    changes = analyse(prices, method="scan", dates=dates if has_dates else None).changes
    assert len(changes) > 5
    assert {(c.course, c.finding_n_before) for c in changes} == {("seasonal", changes[0].n_before)}


def test_any_cuts_get_a_course_whose_span_holds_them():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        n_days = int(rng.integers(12, 700))
        level = rng.normal(0, 0.1, n_days).cumsum() * rng.integers(2)
        shape = rng.exponential(size=(n_days, 3)) * rng.integers(2, size=3)
        days = sorted(set(rng.integers(1, n_days, 6).tolist()))
        cuts = [(day, [[], [range(1, 2)]][rng.integers(2)]) for day in days]
        for day, course in zip(days, courses(level, shape, cuts), strict=True):
            assert course.first in days[: days.index(day) + 1]
            if course.name in ("drift", "episode"):
                assert 0 <= course.start <= day <= (course.stop or n_days) <= n_days
                assert 0 < course.ratio < np.inf


def test_the_papers_method_gives_no_course():
    assert {c.course for c in volbreak.segment(prices_with(1.0 * (DAYS >= 400)))} == {None}
