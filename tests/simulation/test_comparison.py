"""The demo's table of both methods, and its lines on the market."""

import datetime as dt

import numpy as np
import polars as pl

from volbreak.simulation.scoring import market_lines, methods_side_by_side, paper_changes

MAY, JULY = dt.date(2020, 5, 4), dt.date(2020, 7, 6)
TRUTH = pl.DataFrame(
    {
        "symbol": ["A", "A", "B", "C"],
        "change_date": [MAY, JULY, MAY, None],
        "scope": ["market", "own", "market", None],
        "course": ["step", "step", "step", None],
    }
)


def words(lines):
    return {label: " ".join(text.split()) for label, text in lines}


def test_each_method_has_a_column():
    exact = TRUTH.drop_nulls().with_columns(date_low=MAY, date_high=MAY)
    poor = exact.head(2).with_columns(symbol=pl.Series(["A", "C"]))
    table = words(methods_side_by_side(TRUTH, {"one": poor, "two": exact, "none": exact.clear()}))
    assert table["Planted"] == "3 changes: 2 with the market, 0 with a group, 1 stocks' own"
    assert table["Method"] == "one two none"
    assert table["Recall"].endswith("1/3 33% 3/3 100% 0/3 0%")
    assert table["Right"].endswith("1/2 50% 3/3 100%")


def test_an_event_counts_only_under_its_own_group():
    planted = pl.DataFrame({"group_name": ["market", "tech"], "change_date": [MAY, JULY]})
    found = planted.with_columns(group_name=pl.lit("market"))
    lines = words(market_lines(TRUTH, TRUTH.with_columns(scope=pl.lit("own")), planted, found))
    assert lines["Events"].startswith("1 of 2 planted")
    assert lines["Events"].endswith("1 other")
    assert lines["Scope"].startswith("right for 1 of the 3 changes")


def test_a_drift_is_found_on_any_of_its_days():
    events = pl.DataFrame({"group_name": ["market"], "change_date": [MAY]})
    truth = TRUTH[1:].with_columns(course=pl.Series(["drift", "step", None]))
    months_late = truth.with_columns(change_date=dt.date(2020, 10, 1))
    lines = words(market_lines(truth, months_late, events, events))
    assert lines["Course"] == "right for 1 of the 1 change that the scan found"


def test_the_papers_change_is_dated_on_the_last_old_day():
    dates = pl.date_range(MAY, MAY + dt.timedelta(99), eager=True)
    returns = np.random.default_rng(0).normal(0, 0.001, (100, 79))
    returns[50:, :10] *= 6
    grids = pl.DataFrame({"symbol": "A", "date": dates, "prices": np.exp(returns.cumsum(axis=1))})
    assert paper_changes(grids.reverse())["change_date"].to_list() == [dates[49]]
