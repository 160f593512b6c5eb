import polars as pl

from volbreak.grids.checks import day_checks, failures_in_polars
from volbreak.grids.expectations import failures_in_suite
from volbreak.settings import DayLimits

GOOD = {
    "session_minutes": 390,
    "has_prices": True,
    "empty_share": 0.5,
    "gap_minutes": 60,
    "stale_minutes": 120,
    "price_moves": True,
    "largest_return": 0.35,
}


def test_great_expectations_and_polars_fail_the_same_days():
    faults = [
        {"session_minutes": 210},
        {"has_prices": False},
        {"empty_share": 0.51},
        {"gap_minutes": 65},
        {"stale_minutes": 125},
        {"price_moves": False},
        {"largest_return": 0.36},
        {"largest_return": float("nan")},
        {"largest_return": float("inf")},
    ]
    days = pl.DataFrame([GOOD, *(GOOD | fault for fault in faults)])
    checks = day_checks(DayLimits(), 390)
    for checker in (failures_in_suite, failures_in_polars):
        failing = [failed.arg_true().to_list() for failed in checker(days, checks)]
        assert failing == [[1], [2], [3], [4], [5], [6], [7, 8, 9]]


def test_both_evaluators_fail_a_null_in_any_column():
    days = pl.DataFrame([GOOD, *(GOOD | {column: None} for column in GOOD)])
    checks = day_checks(DayLimits(), 390)
    for checker in (failures_in_suite, failures_in_polars):
        failures = checker(days, checks)
        assert [failed.arg_true().to_list() for failed in failures] == [[n] for n in range(1, 8)]
        assert not any(failed.has_nulls() for failed in failures)


def test_the_suite_names_every_failing_day_however_many():
    days = pl.DataFrame([GOOD | {"gap_minutes": 65}] * 3000)
    failures = failures_in_suite(days, day_checks(DayLimits(), 390))
    assert [failed.sum() for failed in failures] == [0, 0, 0, 3000, 0, 0, 0]
