"""The real flow on real prices, against an independent implementation."""

import datetime as dt
import json

import polars as pl
import pytest
from click.testing import CliRunner
from polars.testing import assert_frame_equal

from support.homes import assert_rows_add_up
from volbreak.calendars.calendar import load_calendar
from volbreak.cli import main

TESLA = "--symbol TSLA --timezone UTC --stamp start --minutes 15 --until 2021-12-31"
FLAGS = {
    "stocks_1min_2019_2020.parquet": "",
    "etfs_5min_2022_2026.parquet": "",
    "tsla_15min_2017_2023.csv": TESLA,
}


def volbreak(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.parametrize("name", FLAGS)
def test_run_gives_the_expected_tables(home, reference_data, name):
    volbreak("run", reference_data / "market" / name, "--home", home.root, *FLAGS[name].split())
    for table in ("stock_summary", "change_points"):
        expected = pl.read_csv(reference_data / "expected" / f"{table}.csv", try_parse_dates=True)
        expected = expected.filter(file=name.rpartition(".")[0]).drop("file")
        ours = home.query(f"FROM {table}").select(expected.columns)
        assert_frame_equal(ours, expected, check_dtypes=False, rel_tol=0, abs_tol=1e-6)
    assert_rows_add_up(home)


def test_teslas_changes_lie_within_five_sessions_of_the_papers(reference_data):
    path = reference_data / "market" / "tsla_15min_2017_2023.csv"
    [tesla] = json.loads(volbreak("detect", path, "--json", *TESLA.split()))
    sessions = load_calendar().sessions["date"].to_list()
    ours = [change["change_date"] for change in tesla["change_points"]]
    papers = ["2018-02-06", "2019-01-23", "2019-12-20", "2021-03-31"]
    for pair in zip(ours, papers, strict=True):
        found, reported = (sessions.index(dt.date.fromisoformat(day)) for day in pair)
        assert abs(found - reported) <= 5
