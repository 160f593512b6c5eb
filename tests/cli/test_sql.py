import csv
import io
import json

import polars as pl
import pytest
from click.testing import CliRunner

from support.homes import TestHome
from support.markets import market_rows, save
from volbreak.cli import main
from volbreak.warehouse.connection import packaged_sql


@pytest.fixture(scope="module")
def loaded(tmp_path_factory, prefect_server):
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
    assert json.loads(sql(name, "--json").stdout)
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


def test_status_shows_freshness_and_what_was_left_out(loaded):
    text = CliRunner().invoke(main, ["status", "--home", str(loaded.root)]).stdout
    assert "2020-06-30" in text
    assert "36 short_session" in text
    assert text.splitlines()[-1].split()[:3] == ["1", "run", "completed"]
