"""Zone, stamp, bar length and date order: settled by the rows, refused, or said to be assumed."""

import datetime as dt

import polars as pl
import pytest

from support.price_paths import TIME, grid_of, price_path, read, spelled, write
from volbreak import RefusedFileError

PATH = price_path("2024-03-07", 4)
EXTENDED = price_path("2024-03-07", 4, extended=True)
CLOCK = TIME.dt.time()


@pytest.fixture
def file(tmp_path):
    return lambda rows, name="ABC.csv": write(rows, tmp_path / name)


@pytest.mark.parametrize(
    "zone", ["UTC", "America/Los_Angeles", "America/Chicago", "Europe/Berlin", "Asia/Tokyo"]
)
@pytest.mark.parametrize("path", [PATH, EXTENDED], ids=["regular", "extended"])
@pytest.mark.parametrize("form", ["bars", "marks", "ticks"])
def test_another_zone_is_refused_with_the_flag_that_reads_it(file, zone, path, form):
    saved = file(spelled(getattr(path, form)(), "%F %T%.3f", zone))

    with pytest.raises(RefusedFileError, match=f"give --timezone {zone}\\. If"):
        read(saved)
    assert grid_of(saved, timezone=zone) == path.grid()


def test_a_clock_without_summer_time_is_refused(file):
    with pytest.raises(RefusedFileError, match=r"--timezone Etc/GMT\+5"):
        read(file(spelled(price_path("2024-02-01", 60).bars(), zone="Etc/GMT+5")))


def test_round_the_clock_prices_are_checked_by_their_volume(file):
    bars = price_path("2024-01-16", 3, "24/7").bars()
    busy = TIME.dt.convert_time_zone("America/New_York").dt.time()
    bars = bars.with_columns(volume=100 + 2000 * busy.is_between(dt.time(9, 30), dt.time(15, 55)))

    assert read(file(spelled(bars, zone="America/New_York")))[1].timezone == "America/New_York"
    with pytest.raises(RefusedFileError, match="give --timezone UTC"):
        read(file(spelled(bars)))


@pytest.mark.parametrize(
    "rows",
    [
        EXTENDED.bars().filter(dt.time(9) > CLOCK),
        EXTENDED.bars().filter(dt.time(12) > CLOCK),
        EXTENDED.bars().with_columns(volume=pl.col("volume") * (1 + 999 * (dt.time(16) < CLOCK))),
        EXTENDED.bars().with_columns(volume=pl.col("volume") * (1 + 999 * (dt.time(9) > CLOCK))),
    ],
    ids=["early rows", "mornings", "earnings at night", "news at dawn"],
)
def test_odd_days_in_the_right_zone_are_not_refused(file, rows):
    assert read(file(spelled(rows)))[1].timezone == "America/New_York"


def test_a_stated_zone_stands_with_a_warning(file):
    _, flagged = read(file(spelled(PATH.bars())), timezone="utc")
    _, stated = read(file(spelled(PATH.bars(), "%FT%TZ")), timezone="America/New_York")

    assert flagged.timezone == stated.timezone == "UTC"
    assert "in America/New_York it would" in flagged.notes[0]
    assert "attached to local times by mistake" in stated.notes[0]


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize(
    "rows",
    [
        lambda stamp: PATH.bars(5, stamp),
        lambda stamp: EXTENDED.bars(5, stamp).drop("volume"),
        lambda stamp: EXTENDED.bars(1, stamp).filter(
            CLOCK.is_between(dt.time(7, 7), dt.time(17, 7))
        ),
    ],
    ids=["by the session's ends", "by the ends of extended hours", "by volume"],
)
def test_the_stamp_is_inferred(file, rows, stamp):
    _, reading = read(file(spelled(rows(stamp))))

    assert (reading.stamp, reading.stamp_basis, reading.notes) == (stamp, "inferred", ())


def test_a_stamp_that_nothing_shows_is_said_to_be_assumed(file):
    rows = EXTENDED.bars(5, "end").filter(CLOCK.is_between(dt.time(9, 30), dt.time(16)))
    saved = file(spelled(rows).drop("volume"))

    _, reading = read(saved)

    assert (reading.stamp, reading.stamp_basis) == ("start", "assumed")
    assert "--stamp end" in reading.notes[0]
    assert grid_of(saved, stamp="end") == EXTENDED.grid()


def test_one_thin_day_does_not_pass_for_end_stamps(file):
    day = EXTENDED.bars().filter(CLOCK.is_between(dt.time(9, 35), dt.time(16))).head(78)

    _, reading = read(file(spelled(pl.concat([day[:30], day[45:]]))))

    assert reading.stamp_basis == "assumed"


def test_a_flag_overrules_the_rows_with_a_warning_and_the_rows_a_common_name(file):
    rows = spelled(PATH.bars(5, "end")).rename({"time": "timestamp"})
    saved = file(rows, "ABC_5min_sample.csv")

    assert read(saved)[1].stamp == "end"
    for options, basis in [({"stamp": "start"}, "flag"), ({"format": "firstrate"}, "layout")]:
        _, reading = read(saved, **options)
        assert (reading.stamp, reading.stamp_basis) == ("start", basis)
        assert "the rows suggest its end" in reading.notes[0]


@pytest.mark.parametrize("early", ["-1s", "-1ms"])
def test_bars_stamped_with_their_last_instant(file, early):
    rows = EXTENDED.bars(5, "end").with_columns(TIME.dt.offset_by(early))

    assert grid_of(file(spelled(rows, "%F %T%.3f"))) == EXTENDED.grid()


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_one_day_of_shorter_bars_among_many(file, stamp):
    path = price_path("2024-01-02", 90)
    for day in list(path.grid())[3:6]:
        is_short = TIME.dt.date() == day
        rows = pl.concat(
            [path.bars(5, stamp).filter(~is_short), path.bars(1, stamp).filter(is_short)]
        )

        assert grid_of(file(rows, "ABC.parquet")) == path.grid()


def test_closes_alone_are_bars_unless_they_reach_both_ends(file):
    marks = spelled(PATH.marks()).rename({"price": "close"})
    closes = spelled(PATH.bars()).select("time", "close")

    assert grid_of(file(marks)) == PATH.grid()
    assert grid_of(file(closes)) == {day: [p[1], *p[1:]] for day, p in PATH.grid().items()}
    assert "no open" in read(file(closes))[1].notes[0]


@pytest.mark.parametrize(
    ("rows", "minutes", "message"),
    [
        (PATH.bars(15), 5, "bars are 15 minutes long.*Use --minutes 15"),
        (PATH.bars(10), 5, "Use --minutes 10"),
        (PATH.bars(2), 5, "bars are 2 minutes long.*Use --minutes 6"),
        (PATH.bars(5), 13, "Use --minutes 15"),
        (PATH.bars(60), 5, "No setting fits"),
        (PATH.marks(10), 5, "prices are 10 minutes apart.*Use --minutes 10"),
        (PATH.bars().with_columns(TIME.dt.offset_by("2m")), 5, "2 minutes off the open"),
        (PATH.ticks().with_columns(open="price"), 5, "--kind trades"),
        (pl.concat([PATH.bars(10), PATH.bars(1)[7]]), 5, "Use --minutes 10"),
    ],
)
def test_rows_that_do_not_fit_the_grid_are_refused(file, rows, minutes, message):
    with pytest.raises(RefusedFileError, match=message):
        read(file(rows, "ABC.parquet"), minutes=minutes)


def test_an_ambiguous_date_is_refused_until_its_order_is_given(file):
    path = price_path("2024-01-02", 3)  # also the first days of February, March and April
    saved = file(spelled(path.bars(), "%m/%d/%Y %R"))

    with pytest.raises(RefusedFileError, match="2 January 2024 or 1 February 2024") as refusal:
        read(saved)
    assert refusal.value.line == 2
    assert grid_of(saved, date_order="mdy") == path.grid()


@pytest.mark.parametrize(("spelling", "order"), [("%m/%d/%Y %R", "mdy"), ("%d/%m/%Y %R", "dmy")])
def test_trading_days_settle_the_date_order(file, spelling, order):
    saved = file(spelled(PATH.bars(), spelling))  # 3 August and 3 November 2024 were days off

    assert grid_of(saved) == PATH.grid()
    assert f"in the order {order}" in read(saved)[1].notes[0]


def test_two_date_orders_in_one_file_are_refused(file):
    bars = price_path("2024-03-07", 8).bars()
    swapped = pl.concat([spelled(bars[:312], "%d/%m/%Y %R"), spelled(bars[312:], "%m/%d/%Y %R")])
    clashing = pl.concat([spelled(bars[:-78], "%d/%m/%Y %R"), spelled(bars[-78:], "%m/%d/%Y %R")])

    with pytest.raises(RefusedFileError, match="seems to mix two orders"):
        read(file(swapped))
    with pytest.raises(
        RefusedFileError, match="line 548: the date '03/18/2024' is not in the order"
    ):
        read(file(clashing))


def test_a_comma_that_may_mean_either_is_refused_until_it_is_named(file):
    saved = file('time,price\n2024-03-07 10:00:01,"71,500"\n2024-03-07 10:00:02,999\n')

    with pytest.raises(RefusedFileError, match="line 2: the price '71,500' may have"):
        read(saved)
    assert read(saved, decimal="point")[0]["price"].to_list() == [71500, 999]
    assert read(saved, decimal="comma")[0]["price"].to_list() == [71.5, 999]


def test_a_decimal_comma_anywhere_makes_points_thousands(file):
    saved = file("time;open;close\n2024-03-07 10:00;4.510;4.511\n2024-03-07 10:01;4.510,5;4.512\n")

    assert read(saved)[0].select("open", "price").rows() == [(4510, 4511), (4510.5, 4512)]
    with pytest.raises(RefusedFileError, match="--decimal comma"):
        read(saved, chunk_rows=1)


def test_a_lunch_break_shows_the_stamp_despite_a_bar_for_the_opening_auction(file):
    path = price_path("2024-03-07", 3, "XSHG")
    bars = path.bars(1, "end")
    auctions = bars.filter(CLOCK.eq(dt.time(9, 31))).with_columns(TIME.dt.offset_by("-1m"))

    assert grid_of(file(spelled(pl.concat([auctions, bars]))), calendar="XSHG") == path.grid()


def test_volume_shows_end_stamps_in_a_file_cut_to_regular_hours(file):
    rows = EXTENDED.bars(5, "end").filter(CLOCK.is_between(dt.time(9, 30), dt.time(16)))

    assert grid_of(file(spelled(rows))) == EXTENDED.grid()


@pytest.mark.parametrize("places", [[1, 8], [0, 15, 30], [5, 700]])
def test_a_thin_stocks_few_bars_are_not_taken_for_long_ones(file, places):
    _, reading = read(file(spelled(PATH.bars(1)[places])))

    assert reading.bar_seconds == 60
    assert "Too few rows" in reading.notes[0]


@pytest.mark.parametrize("name", ["ABC.csv", "ABC.parquet"])
def test_prices_with_sizes_are_trades_even_on_a_regular_clock(file, name):
    assert read(file(PATH.marks(1), name))[1].kind == "marks"
    assert read(file(PATH.marks(1).with_columns(Size=100), name))[1].kind == "trades"


def test_a_last_price_that_may_be_cut_short_is_pointed_out(file):
    text = spelled(PATH.marks()).write_csv()

    assert read(file(text))[1].notes == ()
    assert "no line end" in read(file(text[:-2]))[1].notes[0]


def test_marks_that_lack_the_open_or_the_close_are_pointed_out(file):
    late, early = (PATH.marks().filter(CLOCK.ne(end)) for end in (dt.time(9, 30), dt.time(16)))

    assert "first return is zero" in read(file(spelled(late)))[1].notes[0]
    assert "last return is zero" in read(file(spelled(early)))[1].notes[0]
    assert read(file(spelled(PATH.marks(1).filter(CLOCK.ne(dt.time(9, 30))))))[1].notes == ()
