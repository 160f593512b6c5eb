import datetime as dt

import exchange_calendars
import numpy as np
import pytest

from volbreak import SettingsError
from volbreak.calendars import exchanges
from volbreak.calendars.calendar import load_calendar
from volbreak.calendars.exchanges import cached_schedule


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


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("XNSE", r"is XBOM \(09:15-15:30 Asia/Kolkata\)\."),  # by its spelling, New Zealand's
        ("XSHE", "is XSHG"),
        ("london", "is XLON"),
        ("Sao Paulo", "is BVMF"),
        ("forex", "24/5 --session-hours"),
        ("?", "such as XNYS"),
    ],
)
def test_an_unknown_name_gets_the_nearest_calendar(name, advice):
    with pytest.raises(SettingsError, match=advice):
        load_calendar(name)


def test_every_calendar_of_the_library_is_found_with_its_own_class():
    from exchange_calendars.calendar_utils import _default_calendar_factories

    assert exchanges._classes() == _default_calendar_factories, (
        "exchange_calendars has changed its classes: adapt volbreak/calendars/exchanges.py"
    )
    hours = exchanges.hours_by_exchange(dt.date(2025, 1, 6))
    assert str(hours["XTKS"]) == "09:00-11:30,12:30-15:30 Asia/Tokyo"
    assert (hours["CMES"].open, hours["24/7"].minutes) == (-7 * 60, 1440)


@pytest.mark.parametrize(
    ("hours", "opens", "closes"),
    [
        ("17:00-17:00", "2024-06-09T17:00", "2024-06-10T17:00"),
        ("18:00-02:00", "2024-06-10T18:00", "2024-06-11T02:00"),
        ("00:00-24:00", "2024-06-10T00:00", "2024-06-11T00:00"),
        ("09:00-10:00 asia/tokyo", "2024-06-10T00:00", "2024-06-10T01:00"),
    ],
)
def test_the_date_of_a_session_with_given_hours(hours, opens, closes):
    monday = load_calendar("24/5", session_hours=hours).sessions.filter(date=dt.date(2024, 6, 10))
    assert monday.select("open", "close").row(0) == tuple(
        np.array([opens, closes], "M8[ns]").astype(int)
    )


def test_hours_that_a_clock_change_skips():
    sessions = load_calendar("24/7", session_hours="02:30-06:30 America/New_York").sessions
    assert sessions.filter(date=dt.date(2024, 3, 10))["minutes"].item() == 180


def test_the_cache_is_used_only_while_it_is_whole_and_current(tmp_path, monkeypatch):
    built, build = [], exchanges.build_schedule
    monkeypatch.setattr(exchanges, "build_schedule", lambda *a: built.append(a) or build(*a))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    end = dt.date(2020, 12, 31)
    expected = build("XSHG", end)

    def n_builds_after_a_load():
        schedule = cached_schedule("sse", end)
        assert schedule.sessions.equals(expected.sessions)
        assert vars(schedule) | {"sessions": None} == vars(expected) | {"sessions": None}
        return len(built)

    assert [n_builds_after_a_load(), n_builds_after_a_load()] == [1, 1]
    [file] = tmp_path.rglob("*.npz")
    content = file.read_bytes()
    for n_builds, damaged in enumerate([b"", content[:9000], content[:-9000] + bytes(9000)], 2):
        file.write_bytes(damaged)
        assert n_builds_after_a_load() == n_builds
    monkeypatch.setattr("volbreak.calendars.exchanges.version", lambda name: "99")
    assert [n_builds_after_a_load(), n_builds_after_a_load()] == [5, 5]
    monkeypatch.setenv("XDG_CACHE_HOME", str(file))  # no folder can be made there
    assert n_builds_after_a_load() == 6


@pytest.mark.parametrize(("name", "is_listed"), [("XIDX", False), ("XKRX", True), ("XNYS", True)])
def test_a_calendar_whose_holidays_stop_without_a_bound_gets_the_note(name, is_listed):
    library = exchange_calendars.get_calendar("XIDX", start="2027-01-04", end="2027-12-30")
    if len(library.sessions) < 248:
        pytest.skip("exchange_calendars now lists Jakarta's holidays of 2027")
    assert (load_calendar(name).known_until > dt.date(2026, 12, 31)) == is_listed
