"""Data that goes missing is in the summary, the digest and `status --check` until it is healed."""

import datetime as dt
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from click.testing import CliRunner

from support.homes import TestHome
from support.markets import between, market_rows, save
from support.stores import DuckDB
from volbreak.cli import main

ROWS = market_rows(6, end=dt.date(2019, 6, 30), faults=False)
MINUTE = pl.col("time").dt.convert_time_zone("America/New_York").dt.strftime("%H:%M")


def day(first, last=None):
    return between(ROWS, f"2019-{first}", f"2019-{last or first}")


@pytest.fixture(scope="module")
def until_may_3(tmp_path_factory):
    home = TestHome(tmp_path_factory.mktemp("missing") / "home")
    files = {"history": day("03-01", "05-01"), "05-02": day("05-02"), "05-03": day("05-03")}
    home.run(*(save(rows, home.root / f"{name}.parquet") for name, rows in files.items()))
    return home


@pytest.fixture
def night(home, until_may_3, listen):
    """Loads a file, and gives the problems, on which summary, digest and status must agree."""
    shutil.copytree(until_may_3.root, home.root, dirs_exist_ok=True)
    hook = listen()
    home.configure(f'max_age_sessions = 100_000\nnotify = "{hook.apprise_url}"')

    def run(name, rows):
        run.summary = home.run(save(rows, home.root / f"{name}.parquet"))
        problems = run.summary.health
        check = CliRunner().invoke(main, ["status", "--check", "--home", str(home.root)])
        sent = "".join(message["message"] for message in hook.take())
        assert (check.exit_code, bool(sent)) == (bool(problems), bool(problems))
        assert all(problem in sent and problem in check.stdout for problem in problems)
        return problems

    return run


def test_a_day_sent_again_with_one_stock(night):
    [problem] = night("05-02", day("05-02").filter(symbol="SIMAAA"))
    assert "5 valid stock-days on 2019-05-02, of 5 stocks (SIMAAB, SIMAAC," in problem
    assert "To get them back" in problem
    assert night("05-06", day("05-06")) == [problem]
    assert night("05-02", day("05-02")) == []


def test_removed_days_are_told_whatever_the_settings(night, home):
    home.configure("")
    [problem] = home.run(
        save(day("05-02").filter(symbol="SIMAAA"), home.root / "05-02.parquet")
    ).health
    assert "5 valid stock-days on 2019-05-02" in problem
    assert "6 valid stock-days on 2019-05-03" in str(home.withdraw(home.root / "05-03.parquet"))


def test_a_session_that_never_arrives_is_told_for_ten_sessions(night):
    [problem] = night("05-07", day("05-07"))
    assert "no data for 2019-05-06, which was expected for 6 stocks" in problem
    assert night("next", day("05-08", "05-17")) == [problem]
    assert night("05-20", day("05-20")) == []


@pytest.mark.parametrize(
    ("is_kept", "text"),
    [(MINUTE <= "15:10", "ends before the close"), (MINUTE >= "10:00", "starts after the open")],
)
def test_a_download_that_is_cut_off(night, is_kept, text):
    [problem] = night("05-06", day("05-06").filter(is_kept))
    assert f"{text} on 2019-05-06, for 6 stocks" in problem
    assert night("05-06", day("05-06")) == []


def test_a_third_of_the_stocks_stop_and_one_is_delisted(night):
    others = pl.col("symbol") > "SIMAAB"
    [problem] = night("05-06", day("05-06").filter(others))
    assert "2 stocks (SIMAAA, SIMAAB) came in the session before, but not on 2019-05-06" in problem
    assert night("05-07", day("05-07").filter(others)) == [problem]
    assert night("late", day("05-06", "05-07").filter(~others)) == []
    assert night("05-08", day("05-08").filter(pl.col("symbol") != "SIMAAF")) == []
    assert "No data on 2019-05-08 for 1 stock (SIMAAF)" in str(night.summary)


def test_thin_stocks_are_judged_by_how_many_usually_drop_out():
    from volbreak.publish.missing_data import find_missing

    sessions = pl.date_range(dt.date(2020, 1, 1), dt.date(2020, 3, 10), eager=True).to_list()
    days = pl.DataFrame({"date": sessions}).join(
        pl.DataFrame({"symbol": [f"S{number:03}" for number in range(300)]}), how="cross"
    )
    days = days.sample(fraction=0.8, seed=1).with_columns(first_minute=0, last_minute=0)
    assert set(find_missing(days, sessions)["problem"]) <= {"stopped"}
    stopped = (pl.col("symbol") < "S100") & (pl.col("date") >= sessions[-2])
    found = find_missing(days.filter(~stopped), sessions).filter(problem="absent")
    assert set(found["date"]) == {sessions[-2]}


@pytest.mark.parametrize("is_noticed_first", [True, False])
@pytest.mark.parametrize("stocks", ["symbol = 'SIMAAB'", "symbol < 'SIMAAE'"])
def test_a_reprocess_accepts_the_days_that_were_deleted(home, tmp_path, stocks, is_noticed_first):
    table = DuckDB(tmp_path)
    table.append(day("04-01", "05-03"))
    home.configure(f"max_age_sessions = 100_000\n{table.toml()}")
    home.run()
    table.delete(f"{stocks} AND time::DATE = '2019-05-01'")
    if is_noticed_first:
        [problem] = home.run().health
        assert "`volbreak reprocess --start 2019-05-01 --end 2019-05-01`" in problem
        assert home.reprocess(dt.date(2019, 5, 2)).health == [problem]
    summary = home.reprocess(dt.date(2019, 5, 1), dt.date(2019, 5, 1))
    assert (summary.health, "Removed, as asked" in str(summary)) == ([], True)
    table.append(day("05-06"))
    assert home.run().health == []
    assert home.query("FROM missing_data").is_empty()


@pytest.mark.slow
def test_a_run_that_is_killed_while_it_exports_leaves_its_alerts_to_the_next(
    home, until_may_3, listen
):
    shutil.copytree(until_may_3.root, home.root, dirs_exist_ok=True)
    hook = listen()
    home.configure(f'export = "out"\nnotify = "{hook.apprise_url}"')
    file = save(day("05-02").filter(symbol="SIMAAA"), home.root / "05-02.parquet")
    # The process ends at once, as in a kill, when the export writes its first file.
    script = """
import os, pathlib, sys, fsspec
from support.homes import TestHome
type(fsspec.filesystem("file")).put_file = lambda *_: os._exit(9)
TestHome(pathlib.Path(sys.argv[1])).run(sys.argv[2])
"""
    tests = Path(__file__).parents[1]
    killed = subprocess.run([sys.executable, "-c", script, home.root, file], cwd=tests, check=False)
    assert (killed.returncode, hook.take()) == (9, [])
    check = CliRunner().invoke(main, ["status", "--check", "--home", str(home.root)])
    assert (check.exit_code, "out did not finish" in check.stdout) == (1, True)

    [problem] = home.run().health
    assert "5 valid stock-days on 2019-05-02" in problem
    assert home.run().health == []
    assert [problem in message["message"] for message in hook.take()] == [True]
    assert CliRunner().invoke(main, ["status", "--check", "--home", str(home.root)]).exit_code == 0


@pytest.mark.parametrize("path", ["${VENDOR}/*.parquet", "file://${VENDOR}/*.parquet"])
def test_a_source_that_matches_nothing_is_missing_however_it_is_written(
    home, until_may_3, monkeypatch, tmp_path, path
):
    shutil.copytree(until_may_3.root, home.root, dirs_exist_ok=True)
    monkeypatch.setenv("VENDOR", str(tmp_path / "vendor"))
    home.configure(f'max_age_sessions = 100_000\n[[sources]]\npath = "{path}"')
    assert home.run().health == [f"The source {path} is missing: no file or folder matches it."]
    save(day("05-06"), tmp_path / "vendor" / "05-06.parquet")
    assert CliRunner().invoke(main, ["status", "--check", "--home", str(home.root)]).exit_code == 0
