import csv
import datetime as dt
import io
import json
import os
import re
import shutil
import signal
import time
from pathlib import Path

import duckdb
import polars as pl
import pytest
from click.testing import CliRunner

from support.homes import COMMAND, TestHome
from support.markets import market_rows, save
from support.processes import Background
from volbreak.cli import main
from volbreak.warehouse.connection import packaged_sql

# They run, but this market gives them nothing to list.
NO_ROWS_HERE = {"feed_events", "last_60_sessions", "market_events"}


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    home = TestHome(tmp_path_factory.mktemp("home"))
    rows = market_rows(12).with_columns(pl.col("symbol").replace("SIMAAA", "=cmd|'/c calc'!A1"))
    home.run(save(rows, home.root / "prices.parquet"))
    return home


@pytest.fixture
def sql(loaded):
    def run(*arguments, **options):
        command = ["sql", *arguments, "--home", str(loaded.root)]
        return CliRunner().invoke(main, command, catch_exceptions=False, **options)

    return run


@pytest.mark.parametrize("name", packaged_sql("queries"))
def test_every_ready_made_query_answers(sql, name):
    assert json.loads(sql(name, "--json").stdout) or name in NO_ROWS_HERE
    assert name in sql().stdout


def test_the_opening_share_is_that_of_the_first_six_intervals(sql, loaded):
    top = json.loads(sql("opening_share", "--json").stdout)[0]
    regimes = loaded.query("SELECT symbol, last_date::TEXT AS day, profile FROM regimes")
    [profile] = regimes.filter(symbol=top["symbol"], day=top["change_date"])["profile"]
    assert top["share_before"] == pytest.approx(profile[:6].sum())


def test_a_table_aligns_numbers_right_and_spells_out_control_characters(sql):
    query = "FROM (VALUES ('[b]A', 1234.56789, true), ('B' || chr(27), 1e-30, NULL)) t(s, x, ok)"
    assert sql(query).stdout.splitlines() == [
        "s            x  ok",
        "-----  -------  ----",
        "[b]A   1234.57  true",
        "B\\x1b    1e-30",
    ]


def test_no_text_in_csv_is_a_formula_but_numbers_stay_numbers(sql):
    query = """SELECT min(symbol) AS "=a", '+1', ' @x', '-2', -2.5, 'a,"b"' FROM stock_summary"""
    header, row = csv.reader(io.StringIO(sql(query, "--csv").stdout))
    assert header[0] == "'=a"
    assert row == ["'=cmd|'/c calc'!A1", "'+1", "' @x", "'-2", "-2.5", 'a,"b"']


def test_json_is_an_array_of_objects(sql):
    query = "SELECT DATE '2020-02-19' AS d, 'nan'::DOUBLE AS x, 1.5 AS y, [1, 2] AS l, 2 AS x"
    assert json.loads(sql("-", "--json", input=query).stdout) == [
        {"d": "2020-02-19", "x": None, "y": 1.5, "l": [1, 2], "x_1": 2}
    ]
    assert json.loads(sql("FROM runs LIMIT 0", "--json").stdout) == []


def test_an_export_has_all_rows_and_a_table_says_when_it_does_not(sql):
    assert len(sql("FROM range(25000)", "--csv").stdout.splitlines()) == 25_001
    assert "first 1,000 rows" in sql("FROM range(25000)").stdout


def test_the_warehouse_has_the_grids(sql):
    assert sql("FROM price_grid").exit_code == 1
    answer = sql("SELECT DISTINCT len(prices) AS n FROM price_grid", "--warehouse", "--json")
    assert json.loads(answer.stdout) == [{"n": 79}]


@pytest.mark.parametrize(
    "statement",
    [
        "DELETE FROM stock_summary",
        "SELECT 1; DROP TABLE runs",
        "COPY runs TO 'runs.csv'",
        "ATTACH 'other.duckdb'",
        "SELEC 1",
        "WITH load AS (SELECT 1) FROM load l; LOAD json",
        "EXPLAIN ANALYZE COPY (SELECT 1) TO 'out.csv'",
        "/* é */ explain (analyze, format json) copy runs to 'out.csv'",
        "PREPARE p AS COPY (SELECT 1) TO 'out.csv'; EXECUTE p",
        "WITH written AS (COPY (SELECT (1)) TO 'out.csv') SELECT 1",
        "COPY (PIVOT runs ON flow USING count(*)) TO 'out.csv'",
        "EXPLAIN ANALYZE EXPORT DATABASE 'out'",
        "EXPLAIN ANALYZE ATTACH 'other.duckdb'",
        "FROM enable_logging(storage = 'file', storage_path = 'log'); SELECT 1",
        "PRAGMA enable_profiling = 'json'; SET profiling_output = 'out.json'; FROM runs",
        "SET log_query_path = 'out.log'; SELECT 1",
        "SET secret_directory = 'out'; CREATE PERSISTENT SECRET (TYPE http)",
    ],
)
def test_nothing_is_written(sql, loaded, statement, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = (loaded.root / "results.duckdb").read_bytes()
    result = sql(statement)
    assert (result.exit_code, result.stdout) == (1, "")
    assert result.stderr.startswith("Error: ")
    assert (loaded.root / "results.duckdb").read_bytes() == before
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "query",
    [
        "SELECT count(*) AS n FROM stock_summary JOIN 'mine.csv' USING (symbol)",
        "CREATE TEMP TABLE mine AS FROM 'mine.csv'; SELECT count(*) AS n FROM mine",
        "PREPARE p AS SELECT $1 AS n; EXECUTE p(2)",
        "SET TimeZone = 'Asia/Tokyo'; SET VARIABLE n = 2; SELECT getvariable('n') AS n",
        "SELECT copy + load AS n FROM (SELECT 1 AS copy, 1 AS load, 'COPY a TO b' AS export)",
        "WITH load AS (SELECT 2 AS n) SELECT l.n FROM load l",
        "WITH install AS (SELECT 2 AS n), detach AS (FROM install i) SELECT n FROM detach d",
        "PIVOT (SELECT 'n' AS name, 2 AS x) ON name USING first(x) -- COPY runs TO 'out.csv'",
    ],
)
def test_what_only_reads_still_works(sql, query, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.csv").write_text("symbol,weight\nSIMAAB,0.5\nSIMAAC,0.5\n")
    assert json.loads(sql(query, "--json").stdout) == [{"n": 2}]
    assert sql("EXPLAIN ANALYZE FROM 'mine.csv'").exit_code == 0


def test_parquet_keeps_types_and_all_rows(sql, tmp_path):
    file = tmp_path / "it's [1].parquet"
    query = """SELECT '=A1' AS "a""b", DATE '2020-02-19' d, [5e-1] l, sum(9007199254740993) n"""
    assert sql(query, "--parquet", str(file)).exit_code == 0
    assert pl.read_parquet(file, glob=False).to_dicts() == [
        {'a"b': "=A1", "d": dt.date(2020, 2, 19), "l": [0.5], "n": 2**53 + 1}
    ]
    sql("SET threads = 1; FROM range(25000)", "--parquet", str(file))
    assert sql("SELECT error('no') FROM range(9)", "--parquet", str(file)).exit_code == 1
    assert pl.read_parquet(file, glob=False).height == 25_000
    assert list(tmp_path.iterdir()) == [file]


def test_parquet_replaces_no_other_kind_of_file(sql, loaded, tmp_path):
    result = sql("FROM runs", "--parquet", str(loaded.root / "warehouse.duckdb"))
    assert (result.exit_code, "not a Parquet file" in result.stderr) == (2, True)
    assert "folder does not exist" in sql("FROM runs", "--parquet", f"{tmp_path}/a/b").stderr
    assert sql("FROM runs", "--parquet", f"{tmp_path}/b", "--csv").exit_code == 2


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_ends_a_long_query_without_a_traceback(loaded, tmp_path, number):
    # The query waits for this pipe, so it has begun by the time that the pipe opens.
    os.mkfifo(pipe := tmp_path / "pipe")
    query = f"FROM read_csv('{pipe}'); SELECT sum(hash(range)) FROM range(1_000_000_000_000)"
    command = Background([*COMMAND, "sql", query, "--home", loaded.root], tmp_path)
    try:
        pipe.write_text("a\n1\n")
        time.sleep(0.3)
        assert (command.stop(number), command.output) == (128 + number, "Stopped.\n")
    finally:
        command.kill()


def test_the_documented_way_to_reconnect_sees_new_results(loaded, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "tables.md").read_text(encoding="utf-8")
    recipe = re.search(r"```python\n(.*?)```", page, re.S)[1]
    monkeypatch.chdir(tmp_path)
    home = TestHome(shutil.copytree(loaded.root, tmp_path / "data" / "demo"))
    with duckdb.connect("data/demo/results.duckdb", read_only=True) as forgotten:
        before = {}
        exec(recipe, before)
        home.run()
        after = {}
        exec(recipe, after)
        runs = "SELECT count(*) FROM runs"
        reconnected = duckdb.connect("data/demo/results.duckdb", read_only=True)
        for stale in (forgotten, before["connection"], reconnected):
            assert stale.sql(runs).fetchall() == [(1,)]
        assert after["connection"].sql(runs).fetchall() == [(2,)]


def test_status_shows_freshness_and_what_was_left_out(loaded):
    text = CliRunner().invoke(main, ["status", "--home", str(loaded.root)]).stdout
    assert "2020-06-30" in text
    assert "36 short_session" in text
    assert text.splitlines()[-1].split()[:3] == ["1", "run", "completed"]
