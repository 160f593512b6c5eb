"""The grid rules, on days small enough to work out by hand."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

from volbreak.pipeline.in_memory import grids_from_files, options_and_settings

LAX = {"max_empty_share": 1, "max_gap_minutes": 9999, "max_stale_minutes": 9999, "max_jump": 9}


@pytest.fixture
def build(tmp_path):
    def grids(*files, **flags):
        paths = [tmp_path / f"{number}.csv" for number in range(len(files))]
        for path, text in zip(paths, files, strict=True):
            path.write_text(text)
        return grids_from_files(paths, *options_and_settings({"symbol": "X", **flags}))

    return grids


def bars(*rows, day="2021-03-01"):
    return "time,open,close\n" + "".join(f"{day}T{t}:00-05:00,{o},{c}\n" for t, o, c in rows)


def marks(prices, day="2021-03-01"):
    opening = dt.datetime.fromisoformat(f"{day}T09:30-05:00")
    return "time,price\n" + "".join(
        f"{(opening + dt.timedelta(minutes=5 * k)).isoformat()},{price}\n"
        for k, price in enumerate(prices)
        if not np.isnan(price)
    )


def zigzag():
    return 100.0 + np.arange(79) % 2


def test_bars_count_only_if_wholly_inside_the_session(build):
    text = bars(
        ("09:29", 1, 2),
        ("09:30", 10, 11),
        ("09:34", 11, 12),
        ("09:35", 12, 13),
        ("15:59", 14, 15),
        ("16:00", 3, 4),
    )
    grids = build(text, stamp="start", checks=LAX)
    assert grids.days["prices"][0].to_list() == [10, 12, *[13] * 76, 15]
    assert (grids.row_counts["kept"], grids.row_counts["outside_session"]) == (4, 2)


def test_marks_count_at_the_open_and_the_close(build):
    assert build(marks(zigzag())).days["prices"][0].to_list() == zigzag().tolist()


def test_nothing_is_carried_overnight(build):
    late_start = np.r_[[np.nan] * 3, zigzag()[3:] / 2]
    second = build(marks(zigzag()), marks(late_start, "2021-03-02")).days["prices"][1]
    assert second.to_list()[:5] == [50.5, 50.5, 50.5, 50.5, 50]


def test_the_later_row_and_the_later_file_win(build):
    first = bars(("09:30", 10, 11), ("09:31", 11, 12), ("09:31", 11, 13), ("09:35", 13, 14))
    second = bars(("09:35", 13, 15), ("09:36", 15, 0), ("09:37", "", 17))
    grids = build(first, second, stamp="start", checks=LAX)
    assert grids.days["prices"][0].to_list()[:3] == [10, 13, 15]
    assert {k: n for k, n in grids.row_counts.items() if n} == {
        "kept": 3,
        "merged": 2,
        "bad_price": 2,
    }


def test_a_later_file_cancels_an_earlier_files_trade(build):
    trades = "time,price,correction\n" + "".join(
        f"2021-03-01T{t}-05:00,{price},{{}}\n"
        for t, price in [("09:30:00.5", 10), ("09:33:07.25", 10.01), ("09:34:01.5", 10.02)]
    )
    grids = build(trades.format(0, 0, 0), trades.format(0, 0, 8), checks=LAX)
    assert grids.days["prices"][0].to_list()[:2] == [10, 10.01]


def spoiled(where, value):
    prices = zigzag()
    prices[where] = value
    return prices


@pytest.mark.parametrize(
    ("prices", "reason"),
    [
        (zigzag(), None),
        (spoiled(slice(20, 32), np.nan), None),
        (spoiled(slice(20, 33), np.nan), "gap"),
        (spoiled(slice(0, 14), np.nan), "gap"),
        (spoiled(slice(66, 79), np.nan), "gap"),
        (np.where(np.arange(79) % 2, np.nan, 100 + np.arange(79) / 10), None),
        (np.where(np.arange(79) % 3 == 0, 100 + np.arange(79) / 10, np.nan), "sparse"),
        (spoiled(slice(20, 45), 102), None),
        (spoiled(slice(20, 46), 102), "stale"),
        (spoiled(slice(41, None), zigzag()[41:] * np.exp(0.349) / 1.01), None),
        (spoiled(slice(41, None), zigzag()[41:] * np.exp(0.351) / 1.01), "jump"),
        (spoiled(slice(41, None), zigzag()[41:] * np.exp(-0.351) / 1.01), "jump"),
        (spoiled(slice(None), 0), "missing"),
    ],
)
def test_a_day_is_left_out_just_past_each_limit(build, prices, reason):
    # A second, whole day shows the file's clock, whatever was done to the first.
    days = build(marks(prices) + marks(zigzag(), "2021-03-02").split("\n", 1)[1]).days
    assert days["reason"].to_list() == [reason, None]


def test_the_first_reason_applies(build):
    after_thanksgiving = marks(spoiled(slice(5, 40), np.nan), "2021-11-26")
    assert build(after_thanksgiving).days["reason"].to_list() == ["short_session"]


def test_a_flat_day_is_left_out_however_lax_the_limits(build):
    assert build(marks([100.0] * 79), checks=LAX).days["reason"].to_list() == ["stale"]


def test_a_lunch_break_is_no_trading_time(build):
    clock = ["09:30", "10:30", "11:30", "12:00", "13:00", "13:30", "15:00"]
    text = "time,price\n" + "".join(
        f"2021-03-01T{t}:00+08:00,{10 + n / 10}\n" for n, t in enumerate(clock)
    )
    grids = build(text, calendar="XSHG", minutes=60, kind="marks", checks=LAX)
    assert grids.days["prices"][0].to_list() == [10, 10.1, 10.2, 10.5, 10.6]
    assert grids.row_counts["outside_session"] == 1


def test_a_midnight_mark_closes_one_day_and_opens_the_next(build):
    times = pl.datetime_range(
        dt.datetime(2021, 3, 6), dt.datetime(2021, 3, 8), "1h", time_zone="UTC", eager=True
    )
    text = pl.DataFrame({"time": times, "price": 100 + np.arange(49)}).write_csv()
    grids = build(text, calendar="24/7", minutes=60)
    assert grids.days["prices"].drop_nulls().to_list() == [
        list(range(100, 125)),
        list(range(124, 149)),
    ]
    assert sum(grids.row_counts.values()) == 49
