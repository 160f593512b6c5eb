import datetime as dt

import numpy as np
import pytest

from volbreak import SettingsError
from volbreak.market.calendar import load_calendar


def minutes_on(day, name="XNYS"):
    sessions = load_calendar(name).sessions
    return dict(sessions.select("date", "minutes").iter_rows()).get(dt.date.fromisoformat(day))


@pytest.mark.parametrize(
    ("day", "minutes"),
    [
        ("2006-01-03", 390),  # the paper's first day
        ("2012-10-29", None),  # Hurricane Sandy
        ("2018-12-05", None),  # a national day of mourning
        ("2019-07-03", 210),
    ],
)
def test_odd_days_in_new_york(day, minutes):
    assert minutes_on(day) == minutes


@pytest.mark.parametrize(("name", "k"), [("XNYS", 78), ("nyse", 78), ("XSHG", 48), ("24/7", 288)])
def test_intervals_of_a_regular_session(name, k):
    assert load_calendar(name).n_intervals(5) == k


def test_an_exchange_that_changed_its_hours_can_be_told_which_are_regular():
    assert load_calendar("XTKS").n_intervals(5) == 60
    assert load_calendar("XTKS", session_minutes=330).n_intervals(5) == 66


@pytest.mark.parametrize(
    ("name", "instant", "day"),
    [
        ("XNYS", "2021-03-01T19:59-05:00", "2021-03-01"),  # already the 2nd in UTC
        ("XASX", "2021-03-01T10:00+11:00", "2021-03-01"),  # still February in UTC
        ("CMES", "2021-02-28T18:00-06:00", "2021-03-01"),  # Monday's session opens on Sunday
    ],
)
def test_trading_dates(name, instant, day):
    time = int(dt.datetime.fromisoformat(instant).timestamp()) * 10**9
    assert str(load_calendar(name).dates_of(np.array([time]))[0].astype("M8[D]")) == day


def test_errors_name_what_would_do():
    with pytest.raises(SettingsError, match=r"minutes = 7 .* 1, 2, 3, 5, 6, 10, 13, 15"):
        load_calendar().n_intervals(7)
    with pytest.raises(SettingsError, match="XNYS"):
        load_calendar("XNYZ")
