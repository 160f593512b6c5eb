"""Rows from another exchange or clock are not taken for New York's, nor New York's for theirs."""

import datetime as dt
import re

import polars as pl
import pytest

from support.price_paths import TIME, price_path, read, spelled, write
from volbreak import RefusedFileError

CLOCK = TIME.dt.time()
NEW_YORK = "America/New_York"
EXCHANGES = ["XBOM", "XETR", "XLON", "XHKG"]


@pytest.fixture
def file(tmp_path):
    return lambda rows, name="ABC.csv": write(rows, tmp_path / name)


@pytest.mark.parametrize("calendar", EXCHANGES)
@pytest.mark.parametrize(("first", "n_days"), [("2024-01-08", 40), ("2024-03-04", 3)])
@pytest.mark.parametrize("spelling", ["%F %T", "%F %T%:z"], ids=["local", "with an offset"])
def test_another_exchange_is_refused_by_its_name(file, calendar, first, n_days, spelling):
    saved = file(spelled(price_path(first, n_days, calendar).bars().drop("volume"), spelling))

    with pytest.raises(RefusedFileError, match=f"Give --calendar {calendar}\\."):
        read(saved)
    assert read(saved, calendar=calendar)[1].notes == ()


def test_another_exchange_in_utc_needs_both_flags(file):
    saved = file(spelled(price_path("2024-01-08", 40, "XBOM").bars(), zone="UTC"))

    with pytest.raises(RefusedFileError, match="Give --calendar XBOM --timezone UTC"):
        read(saved)


def test_holidays_tell_exchanges_with_the_same_hours_apart(file):
    paris = file(spelled(price_path("2024-12-02", 40, "XPAR").bars()))
    toronto = file(spelled(price_path("2024-05-01", 100, "XTSE").bars()), "T.csv")

    with pytest.raises(RefusedFileError, match="hours and holidays of XPAR"):
        read(paris)  # open on 24 and 31 December, when Frankfurt is not
    assert "--calendar XTSE" in read(toronto)[1].notes[0]
    assert "--calendar XPAR" in read(paris, timezone=NEW_YORK)[1].notes[0]


@pytest.mark.parametrize(("n_days", "columns"), [(2, ["volume"]), (40, [])])
def test_new_york_cut_to_frankfurts_hours_stands(file, n_days, columns):
    bars = price_path("2024-01-08", n_days, extended=True).bars()
    bars = bars.filter(CLOCK.is_between(dt.time(9), dt.time(17, 25)))

    _, reading = read(file(spelled(bars).select("time", "open", "close", *columns)), stamp="start")

    assert reading.notes == ()


def on_new_yorks_clock(first, n_days):
    bars = price_path(first, n_days, "24/7").bars()
    return bars.with_columns(TIME.dt.convert_time_zone(NEW_YORK))


def foreign_exchange(first="2024-03-03", n_days=21):
    """From Sunday's 17:00 in New York to Friday's, as only America's clocks change."""
    bars = on_new_yorks_clock(first, n_days)
    return bars.filter(TIME.dt.replace_time_zone(None).dt.offset_by("7h").dt.weekday() <= 5)


@pytest.mark.parametrize("session_volume", [100, 250], ids=["by the weekend", "and by volume"])
def test_a_brokers_clock_is_refused_with_the_zone_that_reads_it(file, session_volume):
    busy = CLOCK.is_between(dt.time(9, 30), dt.time(15, 55))
    bars = foreign_exchange().with_columns(volume=pl.when(busy).then(session_volume).otherwise(100))
    ahead = bars.with_columns(TIME.dt.replace_time_zone(None).dt.offset_by("7h"))
    saved = file(spelled(ahead).rename({"volume": "tickvol"}).with_columns(vol=0))

    with pytest.raises(RefusedFileError, match=re.escape("give --timezone America/New_York+7.")):
        read(saved)
    rows, _ = read(saved, timezone="america/new_york+7")
    assert rows["time"].to_list() == bars["time"].to_list()
    assert "24/5" in read(file(spelled(bars)))[1].notes[0]


def test_a_market_that_never_closes_is_pointed_out(file):
    saved = file(on_new_yorks_clock("2024-01-01", 9).with_columns(TIME.dt.epoch("ms")))

    assert read(saved)[1].notes[0].endswith("give --calendar 24/7.")
    assert read(saved, calendar="24/7")[1].notes == ()


def day(date, zone=None):
    return spelled(price_path(date, 1, extended=True).bars(), zone=zone)


def with_news(date):
    """A quiet first hour, and heavy trading in the hour after the close."""
    bars = price_path(date, 1, extended=True).bars().filter(dt.time(7) <= CLOCK)
    heavy = CLOCK.is_between(dt.time(10, 30), dt.time(17))
    volume = pl.when(heavy).then(20_000 * (1 + 5 * (dt.time(16) < CLOCK))).otherwise(500)
    return spelled(bars.with_columns(volume=volume))


def test_a_day_of_earnings_is_read_if_its_layout_or_its_neighbours_vouch_for_it(file):
    alone = file(with_news("2024-03-13"), "ABC/2024-03-13.csv")
    known = file(with_news("2024-03-13").rename({"time": "timestamp"}), "ABC_5min_sample.csv")

    with pytest.raises(RefusedFileError, match="--timezone"):
        read(alone)
    assert "as the firstrate layout has it" in read(known)[1].notes[0]
    for date in ("2024-03-12", "2024-03-14"):
        file(day(date), f"ABC/{date}.csv")
    assert "as the files beside it are" in read(alone)[1].notes[0]


def test_neighbours_in_another_zone_do_not_vouch(file):
    alone = file(with_news("2024-03-13"), "ABC/2024-03-13.csv")
    for date in ("2024-03-12", "2024-03-14"):
        file(day(date, zone="America/Chicago"), f"ABC/{date}.csv")

    with pytest.raises(RefusedFileError, match="--timezone"):
        read(alone)


def test_a_half_day_with_its_afternoon_is_not_torontos(file):
    bars = price_path("2024-07-03", 1, "XTSE").bars()

    assert "--calendar" not in str(read(file(spelled(bars)))[1].notes)


def test_one_venues_extended_hours_are_not_londons(file):
    """From 08:00 to 16:30, and as busy outside the session as at midday, but with a busy open."""
    bars = price_path("2024-03-04", 5, extended=True).bars()
    opening = CLOCK.is_between(dt.time(9, 30), dt.time(9, 55))
    bars = bars.filter(CLOCK.is_between(dt.time(8), dt.time(16, 25)))

    saved = file(spelled(bars.with_columns(volume=pl.when(opening).then(300).otherwise(100))))

    assert read(saved, stamp="start")[1].notes == ()
