import numpy as np
import polars as pl
import pytest

from volbreak.grids.bad_prices import clean_ticks
from volbreak.settings import TickRules

WALK = np.round(100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 2e-4, 300))), 2)


def cleaned(prices, rules=None, **columns):
    given = {"day": 0, "time": np.arange(len(prices)), "price": np.array(prices, float)} | columns
    return clean_ticks(pl.DataFrame(given), rules or TickRules())


def outliers(prices, rules=None, **columns):
    return (cleaned(prices, rules, **columns)["outcome"] == "outlier").arg_true().to_list()


def test_each_trade_gets_the_first_outcome_that_applies():
    trades = [
        (1, 10.0, "@F I", 0, "merged"),
        (1, 99.0, "@  Z", 0, "sale_condition"),
        (1, 10.4, None, None, "merged"),
        (1, 10.1, "@O X", 0, "kept"),
        (2, 10.0, "4 B", 8, "corrected"),
        (3, 10.0, "", 1, "corrected"),
        (4, 10.0, "@6 X", 0, "kept"),
        (5, 10.0, "M", 0, "sale_condition"),
        (6, 10.0, "FT", 0, "sale_condition"),
    ]
    time, price, condition, correction, outcome = map(list, zip(*trades, strict=True))

    result = cleaned(price, time=time, condition=condition, correction=correction, other=range(9))

    assert result["outcome"].to_list() == outcome
    assert result.filter(outcome="kept")["price"].to_list() == [10.1, 10.0]
    assert result["other"].to_list() == list(range(9))


def test_the_median_stands_for_a_timestamp_within_its_own_day():
    result = cleaned([1, 2, 4, 9, 50], time=[7] * 5, day=[0, 0, 0, 0, 1])

    assert result.filter(outcome="kept")["price"].to_list() == [3, 50]


@pytest.mark.parametrize("bad", [[0], [150], [299], [20, 21], [100, 101, 102], [140, 145, 150]])
@pytest.mark.parametrize("factor", [0.1, 1.03])
def test_isolated_prints_are_dropped(bad, factor):
    prices = WALK.copy()
    prices[bad] *= factor

    assert outliers(prices) == bad


def test_a_huge_error_does_not_hide_a_small_one():
    prices = WALK.copy()
    prices[[140, 150]] *= [100, 1.03]

    assert outliers(prices) == [140, 150]


@pytest.mark.parametrize(("start", "stop"), [(150, 300), (2, 300), (298, 300), (100, 106)])
def test_a_jump_that_lasts_survives(start, stop):
    prices = WALK.copy()
    prices[start:stop] *= 1.1

    assert outliers(prices) == []


@pytest.mark.parametrize("level", [0.5, 10, 1000])
def test_a_nearly_flat_day_keeps_its_cents_and_loses_its_errors(level):
    prices = np.full(200, float(level))
    prices[[30, 90]] += 0.01
    prices[150] *= 2

    assert outliers(prices) == [150]


def test_a_steady_trend_and_a_day_of_few_prints_survive():
    assert outliers(100 * 1.005 ** np.arange(80)) == []
    assert outliers([10, 10, 12, 10]) == []


def test_no_window_crosses_a_day():
    prices = np.concatenate([WALK, WALK[:1] * 2, WALK])

    assert outliers(prices, day=[0] * 300 + [1] + [2] * 300) == []


def test_the_rules_are_settings():
    prices = WALK.copy()
    prices[150] *= 1.03
    rules = TickRules(good_corrections=(0, 1), regular_conditions="Z", min_outlier_move=0.05)

    assert outliers(prices, rules) == []
    row_counts = cleaned([1, 1], rules, condition=["Z", "F"], correction=[1, 0])["outcome"]
    assert row_counts.to_list() == ["kept", "sale_condition"]


@pytest.mark.parametrize("condition", [[], ["Z"], ["Z", "T"]])
def test_nothing_may_be_left(condition):
    result = cleaned(
        [1] * len(condition),
        condition=pl.Series(condition, dtype=pl.String),
        day=np.zeros(len(condition), int),
    )

    assert result["outcome"].to_list() == ["sale_condition"] * len(condition)
