"""Files whose columns, times or paths are not what they seem."""

import datetime as dt
import json
import shutil

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

import volbreak
from support.price_paths import TIME, grid_of, price_path, read, spelled, write
from volbreak import RefusedFileError
from volbreak.cli.inspect import inspect_command as inspect

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PATH = price_path(n_days=4)
BARS = PATH.bars()
CLOSE, DATE = pl.col("close"), TIME.dt.date()


@pytest.fixture
def file(tmp_path):
    return lambda rows, name="ABC.csv": write(rows, tmp_path / name)


def notes_of(path, **options):
    return " ".join(read(path, **options)[1].notes)


@pytest.mark.parametrize(
    ("day", "hour_in_utc"),
    [
        ("20180105", 17),
        ("20180315", 16),  # only America is on summer time, which the vendor followed then
        ("20190315", 17),
        ("20190701", 16),
        ("20191030", 17),
    ],
)
def test_histdata_follows_summer_time(file, day, hour_in_utc):
    text = "".join(f"{day} 120{minute}00;1.1;1.1;1.1;1.1;0\n" for minute in range(5))
    rows, reading = read(file(text, f"DAT_ASCII_EURUSD_M1_{day[:6]}.csv"))

    assert (rows["time"][0].hour, reading.timezone) == (hour_in_utc, "HistData")


@pytest.mark.parametrize("offset", ["-04:56", "-0456", "-04:56:02"])
def test_an_offset_of_local_mean_time_is_ignored(file, offset):
    path = file(spelled(BARS, f"%Y-%m-%d %H:%M:%S{offset}"))

    assert grid_of(path) == PATH.grid()
    assert f"No exchange has the offset '{offset}'" in notes_of(path)


def test_an_offset_of_three_quarters_of_an_hour_stands(file):
    assert grid_of(file(spelled(BARS, "%Y-%m-%d %H:%M:%S%:z", "Asia/Kathmandu"))) == PATH.grid()


@pytest.mark.parametrize("form", ["parquet", "feather", "frame"])
@pytest.mark.parametrize(
    ("zone", "minutes"), [("Asia/Kolkata", 330), ("America/New_York", -296)], ids=["true", "false"]
)
def test_an_offset_in_a_columns_type_is_judged_too(tmp_path, form, zone, minutes):
    source = BARS.with_columns(TIME.dt.convert_time_zone(zone).dt.replace_time_zone(None))
    source = source.to_pandas()
    source["time"] = source["time"].dt.tz_localize(dt.timezone(dt.timedelta(minutes=minutes)))
    if form != "frame":
        getattr(source, f"to_{form}")(source := tmp_path / f"acme.{form}")

    assert list(grids_by_symbol(source).values()) == [PATH.grid()]


def round_the_clock(first, n_days):
    """An index contract on New York's clock: 23 hours, busiest just after 09:30."""
    start = dt.datetime.fromisoformat(first)
    times = pl.datetime_range(start, start + dt.timedelta(n_days), "5m", eager=True)
    since_open = 60 * TIME.dt.hour().cast(int) + TIME.dt.minute() - 570
    busy = pl.when(since_open.is_between(0, 389)).then(4 + 4 * (-since_open / 60).exp())
    rows = pl.DataFrame({"time": times}).filter(
        TIME.dt.offset_by("7h").dt.weekday() <= 5, TIME.dt.hour() != 17
    )
    # An early close on Fridays, so that the weekend does not tell the zone.
    rows = rows.remove(TIME.dt.weekday() == 5, TIME.dt.hour() == 16)
    prices = 100 + np.random.default_rng(0).normal(0, 0.05, rows.height + 1).cumsum()
    busy = busy.otherwise(pl.when(since_open.is_between(-60, 0)).then(3).otherwise(1))
    return rows.with_columns(
        TIME.dt.replace_time_zone("America/New_York"),
        open=prices[:-1],
        close=prices[1:],
        volume=(100 * busy).cast(int),
    )


def on_clock(rows, zone, hours=0):
    return spelled(
        rows.with_columns(
            TIME.dt.convert_time_zone(zone).dt.replace_time_zone(None) + dt.timedelta(hours=hours)
        )
    )


@pytest.mark.parametrize(
    ("first", "zone", "hours", "advice"),
    [
        ("2024-05-06", "America/New_York", 7, r"America/New_York\+7"),
        ("2024-05-06", "Europe/Berlin", 0, "Europe/Berlin"),
        ("2024-02-19", "America/New_York", 7, r"America/New_York\+7"),
        ("2024-02-19", "Europe/Athens", 0, "Europe/Athens"),
        ("2024-02-19", "Etc/GMT-2", 0, "Etc/GMT-2"),
    ],
)
def test_the_zone_that_is_advised_fits_every_day(file, first, zone, hours, advice):
    with pytest.raises(RefusedFileError, match=f"give --timezone {advice}\\. If .*calendar.$"):
        read(file(on_clock(round_the_clock(first, 53), zone, hours)))


def test_a_clock_that_changes_within_the_file_is_said_to(file):
    halves = [on_clock(round_the_clock(f"2024-0{m}-03", 20), "UTC", m - 4) for m in (6, 7)]

    with pytest.raises(RefusedFileError, match="No one zone fits every day"):
        read(file(pl.concat(halves)))


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_stray_rows_leave_the_bars_their_length(file, stamp):
    bars = PATH.bars(stamp=stamp)
    strays = bars[[20, 21, 100, 200]].with_columns(
        TIME + pl.duration(seconds=pl.Series([199, 60, 7, 241]), time_unit="ns"), CLOSE + 0.5
    )
    path = file(spelled(pl.concat([bars, strays]).sort("time")))

    assert (read(path)[1].bar_seconds, grid_of(path)) == (300, PATH.grid())
    assert "A few rows lie between" in notes_of(path)


def test_one_day_of_shorter_bars_is_no_stray(file):
    path = price_path(n_days=60)
    is_last = DATE.max() == DATE
    both = pl.concat([path.bars().remove(is_last), path.bars(1).filter(is_last)])

    assert grid_of(file(spelled(both))) == path.grid()


@pytest.mark.parametrize("missing", [0.0, None])
def test_days_without_opens_start_at_their_first_close(file, missing):
    opens = pl.when(DATE.max() == DATE).then("open").otherwise(missing)
    path = file(spelled(BARS.with_columns(open=opens)))
    *earlier, last = PATH.grid().items()

    assert grid_of(path) == dict([*((day, [p[1], *p[1:]]) for day, p in earlier), last])
    assert "open that is zero or missing" in notes_of(path)


@pytest.mark.parametrize(("sign", "word"), [(1, "above"), (-1, "below")])
def test_quotes_under_the_names_of_bars_are_noted(file, sign, word):
    quotes = BARS.with_columns(open=CLOSE - 0.02 * sign)

    assert f"every close is {word} its open" in notes_of(file(spelled(quotes)))


@pytest.mark.parametrize("chunk_rows", [100, 10_000])
def test_snapshots_are_noted_with_the_flags_that_read_them(file, chunk_rows):
    rows = PATH.marks(1).rename({"price": "last"}).with_columns(open=pl.first("last").over(DATE))
    with_close = file(spelled(rows.with_columns(close=pl.col("open") - 1)))
    without = file(spelled(rows), "DEF.csv")

    assert "--columns price=last --kind marks" in notes_of(with_close, chunk_rows=chunk_rows)
    assert "open keeps one value all day" in notes_of(without, chunk_rows=chunk_rows)
    assert grid_of(with_close, columns="price=last", kind="marks") == PATH.grid()
    assert grid_of(without, kind="marks") == PATH.grid()


def test_sound_bars_get_none_of_these_notes(file):
    assert notes_of(file(spelled(BARS)), chunk_rows=50) == ""


@pytest.mark.parametrize("size", [{}, {"size": 100}])
def test_trades_timed_to_the_minute_are_read_as_bars(file, size):
    prices = pl.concat_list("open", pl.col("high") + 0.01, pl.col("low") - 0.01, "close")
    trades = spelled(PATH.bars(1).select("time", price=prices, **size).explode("price"))

    assert grid_of(file(trades)) == PATH.grid()
    assert read(file(trades), kind="trades")[1].kind == "trades"
    assert "late and too smooth" in notes_of(file(trades.with_columns(cond=pl.lit("@"))))


@pytest.mark.parametrize("newest_first", [False, True])
def test_evenings_dated_by_their_trading_day_are_refused(file, newest_first):
    rows = round_the_clock("2024-05-05", 13).with_columns(TIME.dt.replace_time_zone(None))
    misdated = rows.with_columns(TIME + pl.duration(days=(TIME.dt.hour() >= 18).cast(int)))
    rows, misdated = (spelled(r.reverse() if newest_first else r) for r in (rows, misdated))
    futures = {"calendar": "24/5", "session_hours": "18:00-17:00 America/New_York"}

    with pytest.raises(RefusedFileError, match="dated by their trading day"):
        grid_of(file(misdated), **futures)
    assert len(grid_of(file(rows), **futures)) >= 8
    # New York's own session has no evening, so there the dates do no harm.
    assert grid_of(file(misdated)) == grid_of(file(rows))


STOCKS = {"ACME": PATH, "WIDG": price_path(n_days=4, seed=1, level=40)}


def lake(folder, pattern):
    for name, path in STOCKS.items():
        for (date,), bars in path.bars().group_by(DATE):
            write(spelled(bars), folder / pattern.format(name, name.lower(), date=date))
    return folder


def grids_by_symbol(path, **flags):
    stocks = volbreak.read_grids(path, **flags).partition_by("symbol", as_dict=True)
    return {name: dict(days.select("date", "prices").rows()) for (name,), days in stocks.items()}


@pytest.mark.parametrize(
    "pattern",
    [
        "{0}/nasdaq/{date}.csv",
        "{1}/regular/5min/{date}.csv",
        "Equity/{0}/BID/{date}.csv",
        "{0}/candles_{date}.csv",
        "{date}/{0}/candles.csv",
        "ts_code={0}/{date.day}.csv",
        "{0}/data_{date.day}.csv",
        "{1}/trades/{date.year}_{date.month}_{date.day}.csv",
        "isin={0}/session=rth/{date}.csv",
    ],
)
def test_the_symbol_is_the_folder_that_tells_the_stocks_apart(tmp_path, pattern):
    expected = {name: path.grid() for name, path in STOCKS.items()}

    assert grids_by_symbol(lake(tmp_path, pattern)) == expected
    seen = json.loads(CliRunner().invoke(inspect, [str(tmp_path), "--json"]).stdout)
    assert {symbol for file in seen for symbol in file["symbols"]} == set(STOCKS)


@pytest.mark.parametrize(
    "other",
    [
        BARS.with_columns(pl.col("open", "close") / 4),
        BARS.with_columns(pl.col("open", "close").shift(-1).forward_fill()),
    ],
    ids=["adjusted", "a bar off"],
)
def test_two_sources_of_one_stock_stay_one(file, tmp_path, other):
    file(spelled(BARS), "IEX/acme.csv")
    file(spelled(other), "SIP/acme.csv")

    assert list(grids_by_symbol(tmp_path)) == ["ACME"]


def test_a_symbol_in_doubt_is_refused(tmp_path):
    lake(tmp_path, "X{0}/{0}/rth/{date}.csv")

    with pytest.raises(RefusedFileError, match="which folder names the stock: symbol_folder=2"):
        volbreak.read_grids(tmp_path)
    assert list(grids_by_symbol(tmp_path, symbol_folder=2)) == list(STOCKS)


def test_stocks_that_share_no_day_are_in_doubt(file, tmp_path):
    is_first = DATE.eq(DATE.min())
    file(spelled(BARS.filter(is_first)), "ACME/nasdaq/2024-01.csv")
    file(spelled(STOCKS["WIDG"].bars().filter(~is_first)), "WIDG/nasdaq/2024-02.csv")

    with pytest.raises(RefusedFileError, match="symbol_folder=2"):
        volbreak.read_grids(tmp_path)
    assert list(grids_by_symbol(tmp_path, symbol_folder=1)) == ["NASDAQ"]


def test_an_archive_never_merges_two_stocks(tmp_path):
    merged, apart = (
        shutil.make_archive(tmp_path / name, "zip", lake(tmp_path / name, pattern))
        for name, pattern in (("a", "{0}/nasdaq/{date}.csv"), ("b", "nasdaq/{0}/{date}.csv"))
    )

    with pytest.raises(RefusedFileError, match="Unpack the archive"):
        volbreak.read_grids(merged)
    assert list(grids_by_symbol(apart)) == list(STOCKS)


def test_warnings_name_files_by_enough_of_their_path(file, tmp_path):
    for name in STOCKS:
        file(spelled(BARS.drop("open")), f"{name}/2024.csv")

    with pytest.warns(UserWarning, match="no open") as caught:
        volbreak.read_grids(tmp_path)
    assert [str(w.message).split(":")[0] for w in caught[:2]] == ["ACME/2024.csv", "WIDG/2024.csv"]
    assert {w.filename for w in caught} == {__file__}


@pytest.mark.parametrize("function", [volbreak.read_grids, volbreak.find_changes])
def test_the_python_functions_name_arguments(file, function):
    with pytest.raises(RefusedFileError, match='give timezone="UTC"'):
        function(file(spelled(BARS, zone="UTC")))
