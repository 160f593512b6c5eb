"""When `volbreak serve` runs the pipeline."""

import datetime as dt
import subprocess
import sys

import polars as pl
import pytest

from support.markets import between, market_rows, save
from volbreak.calendars.calendar import load_calendar
from volbreak.errors import SettingsError
from volbreak.home import Home
from volbreak.orchestration.serving import after_the_close, calendar_of, next_run
from volbreak.settings import Settings

WRITER = "import duckdb, sys; held = duckdb.connect(sys.argv[1]); print(flush=True); input()"


@pytest.mark.parametrize(
    ("calendar", "cron"),
    [
        ("XNYS", "0 17 * * 1-5"),
        ("XLON", "30 17 * * 1-5"),
        ("XSAU", "0 16 * * 0-4"),  # Riyadh trades from Sunday to Thursday
        ("24/7", "0 1 * * *"),
        ("24/5", "0 1 * * 2-6"),  # Friday's session ends on Saturday's first instant
    ],
)
def test_an_hour_after_each_close(calendar, cron):
    assert after_the_close(load_calendar(calendar)) == cron


def test_the_next_run_is_on_the_exchanges_clock():
    due = next_run("0 17 * * 1-5", "Asia/Tokyo")
    assert (due.hour, due.utcoffset()) == (17, dt.timedelta(hours=9))
    assert due.weekday() < 5
    assert dt.timedelta(0) < due - dt.datetime.now(dt.UTC) <= dt.timedelta(days=3)


@pytest.mark.parametrize("cron", ["", "nightly", "61 * * * *", "0 17 * *", "0 0 31 2 *"])
def test_a_schedule_that_never_comes_due_is_refused(cron):
    with pytest.raises(SettingsError, match="not a cron string"):
        next_run(cron, "UTC")


def test_the_calendar_is_the_one_named_or_else_the_one_remembered(home):
    here = Home.at(home.root)
    assert calendar_of(here, Settings()).name == "XNYS"
    london = between(market_rows(1), "2019-01-01", "2019-01-31").with_columns(
        pl.col("time").dt.replace_time_zone("Europe/London")
    )
    home.run(save(london, home.root / "prices.parquet"), calendar="XLON")
    assert calendar_of(here, Settings()).name == "XLON"
    assert calendar_of(here, Settings(calendar="XNYS")).name == "XNYS"

    command = [sys.executable, "-c", WRITER, here.warehouse]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        assert writer.stdout.readline()
        assert calendar_of(here, Settings()).name == "XLON"
        writer.communicate(b"\n")
