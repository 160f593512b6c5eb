"""Inputs that would be misread, or lose days, without a word of the cause."""

import datetime as dt
import warnings

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import volbreak
from support.bars import DAY, MINUTE, as_rows, bars, date_of
from support.markets import save

TIME = pl.col("time")
BARS = bars(40)
ROWS = as_rows(ACME=BARS).drop("volume")
LOCAL = TIME.dt.convert_time_zone("America/New_York").dt.replace_time_zone(None)


def read(prices, **flags):
    """The grids, and the notes."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        grids = volbreak.read_grids(prices, **flags)
    return grids, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "columns",
    [
        {"time": LOCAL.dt.strftime("%Y.%m.%dD%T.000000000")},
        {"time": LOCAL.dt.strftime("%Y-%m-%dD%T")},
        {"time": LOCAL.dt.strftime("%Y.%m.%dD%T.0")},
        {"date": LOCAL.dt.strftime("%Y.%m.%d"), "time": LOCAL.dt.strftime("0D%T.000000000")},
    ],
)
def test_kdb_s_times_are_read(tmp_path, columns):
    grids, said = read(save(ROWS.with_columns(**columns), tmp_path / "bars.csv"))
    assert_frame_equal(grids, read(ROWS)[0])
    assert not said


@pytest.mark.parametrize("after_close", [[5], [15, 30, 45]], ids=["auction", "late trading"])
def test_bars_with_none_at_the_open_and_one_at_the_close_are_stamped_at_their_end(after_close):
    last = BARS.filter(MINUTE == 385)
    is_auction = after_close == [5]
    session = BARS.filter(MINUTE < 385) if is_auction else BARS
    later = [last.with_columns(MINUTE + minutes) for minutes in after_close]
    rows = as_rows(ACME=pl.concat([session, *later])).drop("volume")
    grids, said = read(rows.with_columns(TIME + dt.timedelta(minutes=5)))
    assert_frame_equal(grids, read(as_rows(ACME=session), stamp="start")[0])
    assert "assumed" not in said


def two_spellings(old, new, other=BARS):
    return as_rows(**{old: BARS.filter(DAY < 25), new: other.filter(DAY >= 20)}).drop("volume")


@pytest.mark.parametrize(("old", "new"), [("acme", "ACME"), ("ACME.B", "ACME-B")])
def test_two_spellings_with_the_same_days_are_one_stock(old, new):
    grids, said = read(two_spellings(old, new))
    assert_frame_equal(grids, read(ROWS.with_columns(symbol=pl.lit(new)))[0])
    assert said.startswith(f"{old} and {new}: read as one stock")


@pytest.mark.parametrize(
    ("rows", "line"),
    [
        (two_spellings("FB", "META"), "`FB,META,,`"),
        (as_rows(acme=BARS.filter(DAY < 20), ACME=BARS.filter(DAY >= 20)), "`acme,ACME,,`"),
        (as_rows(**{"ACME.": BARS.head(1), "ACME": BARS[1:]}), "`ACME.,ACME,,`"),
        (two_spellings("XYpZ", "XYPZ", bars(40, seed=1, price=140)), None),
    ],
    ids=["other names", "no shared day", "one row", "two securities"],
)
def test_symbols_that_are_not_certainly_one_stay_apart(rows, line):
    grids, said = read(rows)
    assert grids.height == rows.filter(LOCAL.dt.hour() == 12).height // 12
    assert line in said if line else not said


LATE = TIME.dt.date() >= date_of(30)
HOUR = LOCAL.dt.hour()
SATURDAY = ROWS.head(78).with_columns(TIME.dt.offset_by("5d"))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (pl.concat([ROWS, SATURDAY]), "usual hours on 2021-01-09, but XNYS has no session"),
        (ROWS.filter(~LATE | (HOUR < 14)), "give --session-hours 09:30-14:00,"),
        (ROWS.filter(~LATE | ~HOUR.is_between(12, 13)), "--session-hours 09:30-12:00,14:00-16:00"),
        (ROWS.filter(~LATE | (TIME.dt.minute() % 15 == 0)), "give --minutes 15."),
        (
            ROWS.with_columns(
                time=pl.when(LATE).then(TIME.dt.replace_time_zone(None)).otherwise(LOCAL)
            ),
            "run 14:30-21:00, and the session 09:30-16:00. They seem to be in another time zone",
        ),
    ],
    ids=["unknown session", "earlier close", "lunch break", "longer bars", "later rows in UTC"],
)
def test_days_that_are_lost_to_one_cause_name_it(rows, cause):
    grids, said = read(rows, timezone="America/New_York", stamp="start")
    assert grids.height == (40 if "no session" in cause else 30)
    assert cause in said
    assert said.count("left out") == 1


def test_halts_at_any_hour_and_thin_trading_have_no_one_cause():
    is_halted = (DAY >= 28) & (MINUTE - 20 * (DAY - 28)).is_between(0, 90)
    rows = as_rows(HALTED=BARS.filter(~is_halted), THIN=bars(40, 1).sample(fraction=0.3, seed=1))
    grids, said = read(rows, stamp="start")
    assert (grids.height, said) == (28, "")
