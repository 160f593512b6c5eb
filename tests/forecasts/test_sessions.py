"""Forecasts of dated sessions, and the backtest, on a simulated market with known kinds of day."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import volbreak
from support.homes import TestHome
from volbreak.calendars.calendar import load_calendar
from volbreak.forecasts import model
from volbreak.forecasts.sessions import kinds_of_day, session_intervals
from volbreak.readers.events import EVENTS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FLAGS = {"minutes": 15, "stamp": "start", "min_days": 500}
SESSIONS = load_calendar().sessions.filter(
    pl.col("date").is_between(dt.date(2021, 1, 1), dt.date(2022, 12, 2))
)
DATES = SESSIONS["date"].to_list()
HALF_DAY = dt.date(2022, 11, 25)
# Statements make one interval five times as volatile: that from 14:00, and the last from 12:30.
STATEMENTS = dict.fromkeys(range(25, 450, 21), 18) | {466: 12}
# Earnings come after the close, and double the next day's volatility.
EARNINGS = {f"S{n}": range(30 + 7 * n, len(DATES), 62) for n in range(4)}
SYMBOLS = [*EARNINGS, "FAULTY", "LATE"]
DATE = pl.col("date")


def stock(symbol):
    """Returns of 0.2% an interval, twice that in the last. Fridays start twice as volatile."""
    scale = np.full((len(DATES), 26), 0.002)
    scale[np.arange(len(DATES)), SESSIONS["minutes"].to_numpy() // 15 - 1] *= 2
    scale[SESSIONS["date"].dt.weekday().to_numpy() == 5, 0] *= 2
    scale[list(STATEMENTS), list(STATEMENTS.values())] *= 5
    scale[list(EARNINGS.get(symbol, ()))] *= 2
    returns = scale * np.random.default_rng(SYMBOLS.index(symbol)).standard_normal(scale.shape)
    path = 100 * np.exp(np.c_[np.zeros(len(DATES)), returns].cumsum(axis=1))
    rows = SESSIONS.select("date", "open", "minutes", day=pl.row_index(), n=pl.int_ranges(26))
    rows = rows.explode("n").with_columns(
        symbol=pl.lit(symbol),
        time=(pl.col("open") + pl.col("n") * 900 * 10**9).cast(pl.Datetime("ns", "UTC")),
        open=path[:, :-1].ravel(),
        close=path[:, 1:].ravel(),
    )
    day, n = pl.col("day"), pl.col("n")
    lacking = {"FAULTY": day.is_between(400, 429) & (n >= 23), "LATE": day < 420}
    return rows.remove((15 * n >= pl.col("minutes")) | lacking.get(symbol, False))


ROWS = pl.concat(map(stock, SYMBOLS))


def prices(until=DATES[-1]):
    return ROWS.filter(until >= DATE).select("symbol", "time", "open", "close")


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    lines = [f"{DATES[d]},{'14:00' if n == 18 else '12:30'},Fed," for d, n in STATEMENTS.items()]
    lines += [f"{DATES[d - 1]},AMC,earnings,{s.lower()}" for s in EARNINGS for d in EARNINGS[s]]
    path = tmp_path_factory.mktemp("events") / "events.csv"
    path.write_text("\n".join(["date,time,label,symbol", *lines]))
    return path


@pytest.fixture(scope="module", autouse=True)
def _pool_fewer_stocks_than_there_are():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(model, "_POOLED_STOCKS", 5)
        yield


@pytest.fixture(scope="module")
def results(events):
    return volbreak.find_changes(prices(), events=events, **FLAGS)


@pytest.fixture(scope="module")
def past(results):
    return volbreak.backtest(results)


def volatilities(past, symbol, day):
    return past.filter(symbol=symbol, date=DATES[day])["volatility"].to_numpy()


def test_an_event_of_the_market_is_learnt_at_its_time_of_day(past):
    assert volatilities(past, "S0", 445)[18] == pytest.approx(0.01, rel=0.25)
    assert volatilities(past, "S0", 443)[18] == pytest.approx(0.002, rel=0.3)
    earlier = volatilities(past, "S1", 466)
    assert earlier.argmax() == 12
    assert earlier[12] == pytest.approx(0.01, rel=0.35)


def test_earnings_move_only_their_stock_and_a_weekday_only_its_interval(past):
    day = EARNINGS["S0"][-1]
    assert np.median(volatilities(past, "S0", day)) == pytest.approx(0.004, rel=0.2)
    assert np.median(volatilities(past, "S2", day)) == pytest.approx(0.002, rel=0.2)
    late = past.filter(DATES[300] < DATE, pl.col("interval_number") <= 2)
    means = late.group_by(DATE.dt.weekday() == 5, "interval_number").agg(pl.mean("volatility"))
    assert means.sort("date", "interval_number")["volatility"].to_list() == pytest.approx(
        [0.002, 0.002, 0.004, 0.002], rel=0.2
    )


def test_z_is_the_return_over_its_forecast_also_on_a_half_day(past):
    rows = past.filter(symbol="S0", date=HALF_DAY)
    bars = ROWS.filter(symbol="S0", date=HALF_DAY)
    assert rows["interval_start"].to_list()[-2:] == [dt.time(12, 30), dt.time(12, 45)]
    np.testing.assert_allclose(rows["log_return"], np.log(bars["close"] / bars["open"]))
    np.testing.assert_allclose(rows["z"] * rows["volatility"], rows["log_return"])
    assert rows["volatility"].to_list()[-2:] == pytest.approx([0.002, 0.004], rel=0.3)
    assert past.filter(DATES[250] < DATE, symbol="S0")["z"].std() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "day",
    [403, 411, 433, 466, DATES.index(HALF_DAY), DATES.index(HALF_DAY) + 1],
    ids=["unseen fault", "fault", "mended", "event", "half day", "after a half day"],
)
def test_a_row_is_the_forecast_of_the_night_before_and_later_days_change_none(past, events, day):
    night = volbreak.find_changes(prices(DATES[day - 1]), events=events, **FLAGS)
    columns = ["symbol", "date", "interval_number", "interval_start", "volatility"]
    assert_frame_equal(
        past.filter(date=DATES[day])[columns], night.forecasts[columns], rel_tol=1e-10, abs_tol=0
    )
    if day in (411, 466):
        assert night.feed_changes["symbol"].to_list() == ["FAULTY"]
        earlier = past.filter(DATES[day] > DATE)
        assert_frame_equal(volbreak.backtest(night), earlier, rel_tol=1e-10, abs_tol=0)


def test_the_summary_names_the_day_and_notes_say_what_has_run_out(results, events):
    assert any("have run out" in note and f"Fed on {DATES[466]}" in note for note in results.notes)
    night = volbreak.find_changes(prices(), events=events, until=DATES[463], **FLAGS)
    summary = night.forecast_summary.filter(symbol="S0").row(0, named=True)
    assert (summary["date"], summary["kinds"]) == (dt.date(2022, 11, 4), "earnings, first Friday")
    assert summary["volatility_low"] < summary["volatility"] < summary["volatility_high"]
    assert not any("run out" in note for note in night.notes)


def test_symbols_and_since_only_pick_rows(results, past):
    picked = volbreak.backtest(results, symbols="s1", since="2022-11-01")
    assert_frame_equal(picked, past.filter(dt.date(2022, 11, 1) <= DATE, symbol="S1"))
    assert volbreak.backtest(results, since="2030-01-01").schema == past.schema
    with pytest.raises(volbreak.SettingsError, match="no stock NONE"):
        volbreak.backtest(results, symbols=["S1", "NONE"])


def test_the_command_streams_a_homes_rows_and_changes_nothing(tmp_path, events, past):
    home = TestHome(tmp_path / "home")
    prices().write_parquet(tmp_path / "prices.parquet")
    home.run(tmp_path / "prices.parquet", reading={"stamp": "start"}, minutes=15, events=events)
    before = {path: path.read_bytes() for path in home.root.rglob("*") if path.is_file()}

    printed = home.command("backtest", "--output", tmp_path / "rows.parquet").stdout
    assert_frame_equal(pl.read_parquet(tmp_path / "rows.parquet"), past)
    scores = {line.split()[0]: line.split()[1:] for line in printed.splitlines() if line}
    assert float(scores["Fed"][1]) < -100
    assert float(scores["earnings"][2]) < 0.5
    home.command("backtest", "--symbols", "LATE", "--output", tmp_path / "rows.csv")
    written = pl.read_csv(tmp_path / "rows.csv", schema=past.schema)
    assert_frame_equal(written, past.filter(symbol="LATE"))
    assert before == {path: path.read_bytes() for path in home.root.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("date", "label"),
    [
        ("2022-04-14", "monthly expiry"),  # the third Friday was Good Friday
        ("2024-03-15", "quarterly expiry"),
        ("2024-03-28", "month end"),
        ("2024-07-03", "half day"),
        ("2024-11-01", "first Friday"),
    ],
)
def test_the_calendars_kinds(date, label):
    date = dt.date.fromisoformat(date)
    kinds = kinds_of_day(load_calendar(), EVENTS.to_frame(), 5).filter(date=date)
    assert kinds["label"].to_list() == [f"{date:%A}", label]


def test_longer_hours_keep_the_lunch_break_and_move_the_close():
    """Tokyo has closed at 15:30, not 15:00, since 5 November 2024."""
    intervals = session_intervals(load_calendar("XTKS"), 15, pl.Series([dt.date(2024, 11, 5)]))
    assert intervals["position"].to_list() == [*range(18), 17, 17, 18, 19]
    times = intervals.select(pl.col("interval_start", "interval_end").dt.strftime("%H:%M")).rows()
    assert times[9:11] == [("11:15", "11:30"), ("12:30", "12:45")]
    assert times[-1] == ("15:15", "15:30")
