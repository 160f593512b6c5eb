"""Feed changes and suspect changes, on one simulated market with a fault for each stock."""

import json
import warnings

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

import volbreak
from support.bars import (
    CLOSE,
    DAY,
    FLAGS,
    MINUTE,
    as_rows,
    at_random,
    bars,
    date_of,
    repeated,
    scaled,
)
from volbreak.cli import inspect
from volbreak.warehouse.connection import open_in_memory, packaged_sql

N_DAYS, REAL, START, STOP = 300, 70, 150, 230
FAULTY = DAY.is_between(START, STOP, closed="left")


def step(day, factor):
    return np.where(np.arange(N_DAYS) >= day, factor, 1.0)[:, None]


def longer(frame):
    tens = frame.filter(FAULTY).group_by("day", MINUTE // 10 * 10)
    merged = tens.agg(pl.first("open"), pl.last("close"), pl.sum("volume"))
    return pl.concat([frame.remove(FAULTY), merged]).sort("day", "minute")


def extended(frame):
    """With two quiet hours at either end, of which the outermost bars are there at random."""
    before = frame.filter(MINUTE.is_between(150, 265)).with_columns(
        MINUTE - 270, volume=DAY % 7 + 1
    )
    after = before.with_columns(MINUTE + 510)
    rows = pl.concat([before, frame, after]).sort("day", "minute")
    return rows.remove(~MINUTE.is_between(-70, 460), at_random(rows, 0.7))


def mixed(share, factor):
    return lambda frame: scaled(frame, FAULTY & at_random(frame, share), factor)


# Each fault, the cause that it must get, and words of its detail.
FAULTS = {
    "ENDS": (lambda f: f.remove(FAULTY, MINUTE >= 335), "early_end", "from 15:05 to 16:00"),
    "SOMEDAYS": (lambda f: f.remove(FAULTY, DAY % 3 != 1, MINUTE >= 330), "early_end", "15:00"),
    "STARTS": (lambda f: f.remove(FAULTY, MINUTE < 20), "late_start", "from 09:30 to 09:50"),
    "LUNCH": (lambda f: f.remove(FAULTY, MINUTE // 30 == 3), "missing_intervals", "11:00 to 11:30"),
    "PATCHY": (lambda f: f.remove(FAULTY, at_random(f, 0.3)), "missing_intervals", "all through"),
    "ZONE": (lambda f: f.with_columns(MINUTE - 60 * FAULTY), "clock", "60 minutes earlier"),
    "ZONECUT": (
        lambda f: f.with_columns(MINUTE - 30 * FAULTY).filter(MINUTE >= 0),
        "clock",
        "30 minutes earlier",
    ),
    "STAMP": (lambda f: f.with_columns(MINUTE + 5 * FAULTY), "clock", "5 minutes later"),
    "EXTENDED": (lambda f: extended(f).with_columns(MINUTE + 5 * FAULTY), "clock", "--stamp"),
    "LONGER": (longer, "bar_length", "--minutes"),
    "FILLED": (lambda f: repeated(f, FAULTY & (MINUTE < 15)), "filled_bars", "09:30 to 09:45"),
    "FROZEN": (lambda f: repeated(f, FAULTY & (MINUTE > 295), 9), "stale_prices", "14:30 to 16:00"),
    "OPENS": (
        lambda f: f.with_columns(open=pl.when(FAULTY).then(CLOSE.shift()).otherwise("open")),
        "stale_open",
        "overnight",
    ),
    "SPLIT": (lambda f: scaled(f, FAULTY, 1 / 10), "price_step", "decimals"),
    "MIXED": (mixed(0.05, 1.25), "bad_prints", "adjusted"),
    "NOISY": (mixed(0.3, 1.004), "noisy_prices", "adjusted"),
    "AVERAGED": (
        lambda f: f.with_columns(close=CLOSE + FAULTY * (pl.col("open") - CLOSE) / 2),
        "smoothed_prices",
        "last prices",
    ),
}


def thin(frame):
    """Trades are few until the crash."""
    return frame.remove(DAY < START, at_random(frame, 0.2))


@pytest.fixture(scope="module")
def rows():
    stocks = {
        name: spoil(bars(N_DAYS, seed, scale=step(REAL, 1.6)))
        for seed, (name, (spoil, *_)) in enumerate(FAULTS.items())
    }
    crash = step(START, 3)
    return as_rows(
        **stocks,
        CLEAN=bars(N_DAYS, 20, scale=step(REAL, 1.6)),
        LASTING=bars(N_DAYS, 25).remove(DAY >= START, MINUTE < 30),
        CHEAP=bars(N_DAYS, 21, price=5, scale=crash),
        THIN=thin(bars(N_DAYS, 22, scale=crash)),
        BOTH=bars(N_DAYS, 23, scale=crash).remove(DAY >= START, MINUTE >= 360),
        ALWAYS=bars(N_DAYS, 24, scale=crash).remove(MINUTE >= 360),
    )


@pytest.fixture(scope="module", params=["paper", "scan"])
def results(rows, request):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return volbreak.find_changes(rows, method=request.param, **FLAGS)


def suspects_near(results, symbol, day, within=15):
    near = pl.col("change_date").is_between(date_of(day - within), date_of(day + within))
    return results.change_points.filter(near, symbol=symbol)["suspect"].to_list()


@pytest.mark.parametrize("symbol", FAULTS)
def test_a_fault_is_named_once_and_gives_only_suspect_changes(results, symbol):
    _, cause, words = FAULTS[symbol]
    [found] = results.feed_changes.filter(symbol=symbol).to_dicts()
    assert found["cause"] == cause
    assert words in found["detail"]
    assert date_of(START - 5) <= found["first_date"] <= date_of(START + 5)
    assert date_of(STOP - 6) <= found["last_date"] <= date_of(STOP + 4)
    assert {*suspects_near(results, symbol, START), *suspects_near(results, symbol, STOP)} <= {
        cause
    }
    assert not any(suspects_near(results, symbol, REAL))


def test_faults_do_give_changes_and_the_real_ones_are_found(results):
    assert set(suspects_near(results, "LASTING", START)) == {"late_start"}
    if results.settings.method == "paper":
        assert sum(bool(suspects_near(results, symbol, START)) for symbol in FAULTS) >= 10
    assert sum(bool(suspects_near(results, symbol, REAL)) for symbol in FAULTS) >= 12


@pytest.mark.parametrize("symbol", ["CLEAN", "CHEAP", "THIN", "ALWAYS"])
def test_a_change_in_volatility_is_no_change_of_feed(results, symbol):
    assert results.feed_changes.filter(symbol=symbol).is_empty()
    assert set(suspects_near(results, symbol, REAL if symbol == "CLEAN" else START)) == {None}


def test_a_crash_on_the_day_that_the_feed_changes_is_not_blamed_on_it(results):
    assert results.feed_changes.filter(symbol="BOTH")["cause"].to_list() == ["early_end"]
    assert set(suspects_near(results, "BOTH", START, within=3)) == {None}


def test_what_hits_several_stocks_is_said_once(results):
    assert [note.split(":")[0] for note in results.notes if "(clock)" in note] == [
        "EXTENDED, STAMP, ZONE and 1 more"
    ]
    [note] = (note for note in results.notes if "(clock)" in note)
    assert "In EXTENDED, for example: The rows come 5 minutes later" in note
    tables = {"feed_changes": results.feed_changes, "stock_summary": results.stock_summary}
    with open_in_memory() as db:
        events = db.frame(packaged_sql("queries")["feed_events"], **tables)
        doubts = db.frame(
            packaged_sql("queries")["doubtful_changes"], change_points=results.change_points
        )
    assert events.filter(cause="clock").select("date", "edge", "n_stocks").rows() == [
        (date_of(START), "begins", 4),
        (date_of(STOP - 1), "ends", 4),
    ]
    assert doubts["doubt"].str.contains("suspect").sum() == results.change_points["suspect"].count()


def test_read_grids_warns_of_what_inspect_notes(rows, tmp_path):
    rows.filter(symbol="ENDS").write_parquet(path := tmp_path / "ends.parquet")
    seen = CliRunner().invoke(inspect.inspect_command, [str(path), "--json", "--stamp", "start"])
    [note] = json.loads(seen.stdout)[0]["notes"]
    assert f"from {date_of(START)} until {date_of(STOP - 1)} (early_end)" in note
    with pytest.warns(UserWarning, match="early_end") as caught:
        volbreak.read_grids(path, **FLAGS)
    assert [str(warning.message) for warning in caught] == [note]


@pytest.mark.parametrize(
    ("gone", "may_be_auction"),
    [
        ((0, 0), True),
        ((380, 380), True),
        ((380, 385), True),
        ((360, 385), False),
        ((90, 90), False),
    ],
)
def test_a_few_empty_minutes_at_an_end_of_the_session_may_be_an_auction(gone, may_be_auction):
    frame = bars(60).remove(DAY >= 30, MINUTE.is_between(*gone))
    with pytest.warns(UserWarning, match="There are no prices") as caught:
        volbreak.read_grids(as_rows(X=frame), **FLAGS)
    assert ["call auction" in str(warning.message) for warning in caught] == [may_be_auction]


def test_a_note_on_several_stocks_gives_the_range_of_their_dates():
    spans = {"A": (20, 40), "B": (22, 50), "C": (22, 50)}
    stocks = {s: bars(70, ord(s)).remove(DAY.is_between(*d), MINUTE < 30) for s, d in spans.items()}
    with pytest.warns(UserWarning, match="late_start") as caught:
        volbreak.read_grids(as_rows(**stocks), **FLAGS)
    assert (
        f"A, B, C: the feed is different from between {date_of(20)} and {date_of(22)} "
        f"until between {date_of(40)} and {date_of(50)} (late_start)"
    ) in str(caught[0].message)


def currency(written_in):
    """Fourteen months without a change, busy in London's hours and at 08:30 in New York."""
    ends = (pl.datetime(2021, 1, 3, 17), pl.datetime(2022, 2, 25, 16, 45))
    wall = pl.select(time=pl.datetime_range(*ends, "15m"))["time"]
    wall = wall.filter(wall.dt.offset_by("7h").dt.weekday() <= 5)
    minute = (60 * wall.dt.hour().cast(int) + wall.dt.minute()).to_numpy()
    busy = 1 + ((minute >= 180) & (minute < 720)) + 3 * (minute == 510)
    path = np.exp(np.r_[0, np.random.default_rng(0).normal(0, 3e-4 * busy)].cumsum())
    time = wall.dt.replace_time_zone("America/New_York").dt.convert_time_zone(written_in)
    return pl.DataFrame(
        {"time": time.dt.replace_time_zone(None), "open": path[:-1], "close": path[1:]}
    )


FX = {"calendar": "24/5", "session_hours": "17:00-17:00 America/New_York", "minutes": 15, **FLAGS}


@pytest.mark.parametrize(
    ("written_in", "read_in", "direction"),
    [("America/New_York", "Etc/GMT+5", "later"), ("Etc/GMT+5", "America/New_York", "earlier")],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_curve_that_slides_when_clocks_change_is_a_fault_of_the_zone(
    written_in, read_in, direction
):
    wrong = volbreak.find_changes(currency(written_in), timezone=read_in, method="scan", **FX)
    right = volbreak.find_changes(currency(written_in), timezone=written_in, method="scan", **FX)

    [found] = wrong.feed_changes.filter(cause="clock").to_dicts()
    assert (str(found["first_date"]), str(found["last_date"])) == ("2021-03-15", "2021-11-05")
    assert f"60 minutes {direction}" in found["detail"]
    assert "--timezone for the whole file" in found["detail"]
    assert set(wrong.change_points["suspect"]) == {"clock"}
    assert right.feed_changes.is_empty()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_hours_that_go_missing_by_turns_are_all_left_out_of_the_evidence():
    by_turns = (MINUTE >= 120) & ((MINUTE // 30 + DAY) % 2 == 0)
    frame = bars(N_DAYS).remove(FAULTY, by_turns | (MINUTE // 15 == 1))
    results = volbreak.find_changes(as_rows(X=frame), method="scan", **FLAGS)

    assert "more intervals have no prices" in results.feed_changes["detail"][0]
    assert set(results.change_points["suspect"]) == {"missing_intervals"}


def test_finer_bars_from_another_file_are_listed_and_explain_no_real_change(tmp_path):
    frame = bars(N_DAYS, scale=step(START, 1.25))
    minutes = frame.filter(DAY >= START).join(pl.DataFrame({"extra": range(5)}), how="cross")
    as_rows(X=frame.filter(DAY < START)).write_parquet(tmp_path / "1.parquet")
    finer = minutes.with_columns(MINUTE + pl.col("extra")).drop("extra")
    as_rows(X=finer).write_parquet(tmp_path / "2.parquet")
    with pytest.warns(UserWarning, match="The bars are 1 minute long, and at first 5 minutes"):
        results = volbreak.find_changes(tmp_path, **FLAGS)
    assert results.feed_changes.select("first_date", "cause").rows() == [
        (date_of(START), "bar_length")
    ]
    assert set(suspects_near(results, "X", START)) == {None}


@pytest.mark.parametrize("minutes", [15, 30])
def test_a_real_summer_with_a_sharper_open_is_no_slide(reference_data, minutes):
    stocks = pl.scan_parquet(reference_data / "market" / "small_stocks_5min_2013_2018.parquet")
    results = volbreak.find_changes(stocks.filter(symbol="FIVE"), minutes=minutes)

    assert results.stock_summary["status"].to_list() == ["ok"]
    assert results.feed_changes.is_empty()
