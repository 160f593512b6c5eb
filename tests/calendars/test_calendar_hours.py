"""Exchanges that changed their hours, hours given by a setting, and the closing auction."""

import datetime as dt
import warnings

import numpy as np
import polars as pl
import pytest

import volbreak
from support.price_paths import write
from volbreak import SettingsError
from volbreak.calendars.calendar import load_calendar

TOKYO_BEFORE = np.r_[540:690:5, 750:900:5]
TOKYO_SINCE = np.r_[540:690:5, 750:930:5]
TOKYO_CHANGED = dt.date(2024, 11, 5)
NEW_YORK = np.r_[570:960:5]
FOREX = {"calendar": "24/5", "session_hours": "17:00-17:00 America/New_York"}


def bars(days, minutes):
    """Bars that start ``minutes`` after the midnights of ``days``, in wall time."""
    starts = np.array(days, "M8[D]").astype("M8[us]")[:, None] + minutes * np.timedelta64(1, "m")
    steps = np.random.default_rng(len(days)).normal(0, 1e-3, starts.size + 1)
    prices = 100 * np.exp(steps.cumsum())
    return pl.DataFrame({"time": starts.ravel(), "open": prices[:-1], "close": prices[1:]})


def tokyo(n_before, n_since):
    dates = load_calendar("XTKS").sessions["date"]
    before = dates.filter(dates < TOKYO_CHANGED).tail(n_before).to_list()
    since = dates.filter(dates >= TOKYO_CHANGED).head(n_since).to_list()
    return pl.concat([bars(before, TOKYO_BEFORE), bars(since, TOKYO_SINCE)])


@pytest.fixture
def read(tmp_path):
    """The grids of some rows, and the notes on them as one text."""

    def read(rows, **flags):
        path = write(rows, tmp_path / "acme.parquet")
        stamp = {"stamp": "start"} if "open" in rows else {}
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always")
            grids = volbreak.read_grids(path, **stamp | flags)
        return grids, " ".join(str(note.message) for note in notes)

    return read


def shape(grids):
    return grids["prices"].to_numpy().shape


@pytest.mark.parametrize(
    ("flags", "n_days", "k"),
    [
        ({}, 7, 66),
        ({"minutes": 55}, 7, 6),  # which does not divide the earlier 300 minutes
        ({"until": "2024-11-06"}, 4, 60),
        ({"session_minutes": 300}, 4, 60),
        ({"session_hours": "09:00-11:30,12:30-15:00"}, 11, 60),
    ],
)
def test_the_hours_are_those_of_most_of_the_data(read, flags, n_days, k):
    assert shape(read(tokyo(4, 7), calendar="XTKS", **flags)[0]) == (n_days, k + 1)


def test_a_note_says_what_was_left_out_and_how_to_test_it(read):
    grids, notes = read(tokyo(7, 4), calendar="XTKS")
    assert shape(grids) == (7, 61)
    assert "4 stock-days from 2024-11-05 to 2024-11-08" in notes
    assert "--session-minutes 330" in notes
    assert "--session-hours 09:00-11:30,12:30-15:00" in notes
    assert "Left out" not in read(tokyo(0, 4), calendar="XTKS")[1]


@pytest.mark.parametrize(
    ("calendar", "days", "minutes"),
    [
        ("BVMF", ["2018-06-05", "2018-06-06"], np.r_[600:1020:5]),  # until 17:00, later 18:00
        ("XSGO", ["2024-01-09", "2024-01-10"], np.r_[570:1020:5]),  # an hour longer in summer
        ("XSGO", ["2024-06-11", "2024-06-12"], np.r_[570:960:5]),
    ],
)
def test_other_exchanges_with_two_lengths(read, calendar, days, minutes):
    assert shape(read(bars(days, minutes), calendar=calendar)[0]) == (2, len(minutes) + 1)


def test_a_half_day_never_becomes_the_regular_session(read):
    grids, notes = read(bars(["2023-12-29"], np.r_[570:750:5]), calendar="XSGO")
    assert shape(grids) == (0, 91)
    assert "--session-minutes" not in notes


def test_a_calendar_goes_on_after_its_last_known_holiday(read, monkeypatch):
    known_until = load_calendar("XSHG").known_until
    monkeypatch.setattr("volbreak.readers.rows.today", lambda: dt.date.max.replace(2100))
    monday = known_until + dt.timedelta(14 - known_until.weekday())
    week = [monday + dt.timedelta(n) for n in range(7)]
    grids, notes = read(bars(week, np.r_[570:690:5, 780:900:5]), calendar="XSHG")
    assert (grids["date"].to_list(), shape(grids)) == (week[:5], (5, 49))
    assert f"only until {known_until}" in notes
    assert "upgrade exchange_calendars" in notes


def test_foreign_exchange_keeps_its_fridays(read):
    """In the second week, New York has summer time."""
    week = np.r_[17 * 60 : 17 * 60 + 5 * 1440 : 5]
    rows = bars(["2024-03-03", "2024-03-10"], week)
    rows = rows.with_columns(pl.col("time").dt.replace_time_zone("America/New_York"))
    assert 5 not in read(rows, calendar="24/5")[0]["date"].dt.weekday()
    grids, _ = read(rows, **FOREX)
    assert grids["date"].dt.day().to_list() == [4, 5, 6, 7, 8, 11, 12, 13, 14, 15]
    assert grids["prices"].to_numpy()[:, 1:].ravel().tolist() == rows["close"].to_list()


def test_hours_for_a_session_that_does_not_divide_by_five(read):
    rows = bars(["2024-06-11"], np.r_[480:990:5])
    with pytest.raises(SettingsError, match=r"508-minute .* `session_hours`"):
        read(rows, calendar="XDUB")
    grids, _ = read(rows, calendar="XDUB", session_hours="8:00 - 16:25")
    assert grids["prices"].to_list() == [[rows["open"][0], *rows["close"][:-1]]]


def test_hours_with_a_break_that_the_calendar_lacks(read):
    rows = bars(["2024-06-11"], np.r_[540:750:5, 870:1020:5])
    grids, _ = read(rows, calendar="XKLS", session_hours="09:00-12:30,14:30-17:00")
    assert grids["prices"].to_list() == [[rows["open"][0], *rows["close"]]]


@pytest.mark.parametrize(("hours", "days"), [("10:00-15:00", [2]), ("09:30-13:00", [2, 3])])
def test_a_half_day_counts_only_if_the_hours_fit_into_it(read, hours, days):
    rows = pl.concat([bars(["2024-07-02"], NEW_YORK), bars(["2024-07-03"], np.r_[570:780:5])])
    assert read(rows, session_hours=hours)[0]["date"].dt.day().to_list() == days


@pytest.mark.parametrize(
    ("hours", "first", "last"), [("09:30-12:00", 0, 30), ("09:35-16:00", 1, 78)]
)
@pytest.mark.parametrize("stamped_after", ["0m", "5m"])
def test_a_part_of_the_day_does_not_hide_how_bars_are_stamped(
    read, hours, first, last, stamped_after
):
    rows = bars(["2024-07-02"], NEW_YORK)
    stamped = rows.with_columns(pl.col("time").dt.offset_by(stamped_after))
    grids, notes = read(stamped, session_hours=hours, stamp=None)
    assert grids["prices"].to_list() == [[rows["open"][first], *rows["close"][first:last]]]
    assert not notes


@pytest.mark.parametrize(
    ("hours", "cause"),
    [
        ("9.30 to 4", "Write them as"),
        ("09:30", "Write them as"),
        ("09:30-09:31", "two minutes"),
        ("09:30-25:00", "after 24:00"),
        ("09:00-13:00,12:00-16:00", "follow each other"),
        ("09:30-16:00 New_York", "not a time zone"),
    ],
)
def test_wrong_hours_are_refused(read, hours, cause):
    with pytest.raises(SettingsError, match=f"session_hours = .*{cause}"):
        read(bars(["2024-07-02"], NEW_YORK), session_hours=hours)


@pytest.mark.parametrize(
    ("auction_minutes", "bar", "side"), [(0, 77, "close"), (1, 78, "open"), (5, 78, "close")]
)
def test_an_auction_in_the_bar_that_starts_at_the_close(read, auction_minutes, bar, side):
    rows = bars(["2024-07-02"], np.r_[570:975:5])
    grids, _ = read(rows, auction_minutes=auction_minutes)
    assert grids["prices"].to_list() == [[rows["open"][0], *rows["close"][:77], rows[side][bar]]]


def test_an_auction_that_prints_after_the_close(read):
    day = bars(["2024-07-02"], np.r_[570:960]).select(
        pl.col("time") + dt.timedelta(milliseconds=1500), price="close", condition=pl.lit("@")
    )
    last = day["price"][-1]
    late = pl.DataFrame(
        {
            "time": [dt.datetime(2024, 7, 2, 16, m, s) for m, s in [(0, 2), (0, 30), (3, 0)]],
            "price": [last + 0.05, last + 0.07, last + 0.09],
            "condition": ["6", "T", "@"],  # the closing print, then an after-hours trade
        }
    )
    trades = pl.concat([day, late])
    assert read(trades)[0]["prices"][0][-1] == last
    assert read(trades, auction_minutes=2)[0]["prices"][0][-1] == last + 0.05


def test_a_home_remembers_the_hours_of_its_first_load(home, tmp_path):
    def notes(summary):
        return " ".join(summary.notes)

    rows = tokyo(9, 5).with_columns(symbol=pl.lit("ACME"))
    first = rows.filter(pl.col("time") > dt.datetime(2024, 10, 31))
    summary = home.run(write(first, tmp_path / "first.parquet"), calendar="XTKS")
    assert "`volbreak reprocess --session-minutes 300`" in notes(summary)
    assert home.last_settings()["session_minutes"] == 330

    summary = home.run(write(rows, tmp_path / "all.parquet"))
    assert "Left out 9 stock-days" in notes(summary)
    assert home.grids()["prices"].list.len().to_list() == [67] * 5

    hours = "09:00-11:30,12:30-15:00"
    with pytest.raises(SettingsError, match=f"reprocess --session-hours {hours}"):
        home.run(session_hours=hours)
    home.reprocess(session_hours=hours)
    assert home.grids()["prices"].list.len().to_list() == [61] * 14
    home.reprocess(session_hours="")
    assert home.grids()["prices"].list.len().to_list() == [61] * 9


def test_new_hours_move_stored_rows_to_their_new_dates(home, tmp_path):
    rows = bars(["2024-03-03"], np.r_[22 * 60 : 22 * 60 + 5 * 1440 : 5])
    rows = rows.with_columns(pl.col("time").dt.replace_time_zone("UTC"))
    path = write(rows, tmp_path / "eurusd.parquet")
    home.run(path, reading={"stamp": "start"}, calendar="24/5")
    path.unlink()
    home.reprocess(**FOREX)
    assert np.array(home.grids()["prices"].to_list())[:, 1:].ravel().tolist() == list(rows["close"])


def test_an_interval_that_does_not_fit_the_chosen_hours_loses_nothing(home, tmp_path):
    path = write(tokyo(0, 3), tmp_path / "acme.parquet")
    with pytest.raises(SettingsError, match=r"330-minute .* `volbreak reprocess`"):
        home.run(path, calendar="XTKS", minutes=20)
    path.unlink()
    home.reprocess(minutes=30)
    assert home.grids()["prices"].list.len().to_list() == [12] * 3
