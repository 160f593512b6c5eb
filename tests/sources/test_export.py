"""The results in a folder, a bucket or a database, and as views."""

import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import polars as pl
import pytest
from click.testing import CliRunner
from polars.testing import assert_frame_equal

from support import servers
from support.homes import COMMAND, TestHome
from support.markets import market_rows, save
from volbreak.cli import main
from volbreak.warehouse.connection import packaged_sql
from volbreak.warehouse.tables import PUBLISHED_TABLES

ROWS = market_rows(3)


@pytest.fixture(scope="module")
def homes(tmp_path_factory):
    """A home after its first run, and a copy after a second with more stocks."""
    first = TestHome(tmp_path_factory.mktemp("export") / "first")
    first.run(save(ROWS.filter(symbol=ROWS["symbol"][0]), first.root.parent / "one.parquet"))
    second = TestHome(shutil.copytree(first.root, first.root.with_name("second")))
    second.run(save(ROWS, first.root.parent / "all.parquet"))
    return first, second


@pytest.fixture(scope="module")
def stranger(tmp_path_factory):
    """A home that shares no run with those."""
    home = TestHome(tmp_path_factory.mktemp("export") / "stranger")
    home.run(save(ROWS.filter(symbol=ROWS["symbol"][-1]), home.root.parent / "other.parquet"))
    return home


class Folder:
    def __init__(self, path):
        self.target = str(path)

    def read(self, table):
        return pl.read_parquet(f"{self.target}/{table}.parquet", glob=False)

    def add(self, table):
        save(pl.DataFrame({"theirs": [1]}), Path(self.target, f"{table}.parquet"))


class Bucket:
    def __init__(self, server):
        self._client, self._bucket = server.client(), server.new_bucket()
        self.target = f"s3://{self._bucket}/out/"

    def read(self, table):
        found = self._client.get_object(Bucket=self._bucket, Key=f"out/{table}.parquet")
        return pl.read_parquet(found["Body"].read())

    def add(self, table):
        pl.DataFrame({"theirs": [1]}).write_parquet(content := io.BytesIO())
        key = f"out/{table}.parquet"
        self._client.put_object(Bucket=self._bucket, Key=key, Body=content.getvalue())


class Database:
    schema = "volbreak"

    def add(self, table):
        self.sql("CREATE SCHEMA IF NOT EXISTS volbreak")
        self.sql(f"CREATE TABLE volbreak.{table} AS SELECT 1 AS theirs")


class InDuckDB(Database):
    def __init__(self, path):
        self.target = str(path)

    def sql(self, statement):
        with duckdb.connect(self.target) as connection:
            connection.execute(statement)

    def read(self, table):
        with duckdb.connect(self.target, read_only=True) as connection:
            return connection.sql(f"FROM {self.schema}.{table}").pl()


class InPostgreSQL(Database):
    def __init__(self, store):
        self._store, self.target, self.sql = store, store.path, store.sql

    def read(self, table):
        store = self._store
        with store.server.connect(store.database) as connection, connection.cursor() as cursor:
            cursor.execute(f"SELECT * FROM {self.schema}.{table}")
            return pl.DataFrame(cursor.fetch_arrow_table())


@pytest.fixture(
    params=["folder", "duckdb", *(pytest.param(n, marks=pytest.mark.slow) for n in ("s3", "pg"))]
)
def place(request, tmp_path):
    return {
        "folder": lambda: Folder(tmp_path / "it's [out]"),
        "duckdb": lambda: InDuckDB(tmp_path / "it's.duckdb"),
        "s3": lambda: Bucket(request.getfixturevalue("s3")),
        "pg": lambda: InPostgreSQL(request.getfixturevalue("postgres")),
    }[request.param]()


def command(home, *arguments):
    return CliRunner().invoke(main, [*arguments, "--home", str(home.root)])


def export(home, *arguments):
    return command(home, "export", *arguments)


def assert_exported(home, place):
    for table in PUBLISHED_TABLES:
        published = home.query(f"FROM {table}")
        assert_frame_equal(place.read(table), published, check_exact=True, check_row_order=False)


def test_an_export_replaces_its_own_tables_and_no_others(homes, place):
    place.add("positions")
    for home in homes:
        result = export(home, place.target)
        assert result.exit_code == 0, result.output
        assert_exported(home, place)
    assert place.read("positions")["theirs"].to_list() == [1]


def test_another_s_table_of_the_same_name_stops_it(homes, place):
    place.add("news")
    result = export(homes[0], place.target)
    assert result.exit_code == 1
    assert "that volbreak did not" in result.stderr
    assert place.read("news")["theirs"].to_list() == [1]


def test_a_second_home_is_refused_unless_it_is_to_replace_the_first(homes, stranger, place):
    export(homes[0], place.target)
    result = export(stranger, place.target)
    assert result.exit_code == 1
    assert f"the home {homes[0].root}" in result.stderr
    assert "export_schema" in result.stderr
    assert place.read("runs").equals(homes[0].query("FROM runs"))
    assert export(stranger, place.target, "--replace").exit_code == 0
    assert place.read("runs").equals(stranger.query("FROM runs"))


def test_a_home_that_was_restored_from_a_backup_keeps_its_target(homes, tmp_path):
    home, place = TestHome(tmp_path / "home"), Folder(tmp_path / "out")
    for backup in reversed(homes):
        shutil.copytree(backup.root, home.root, dirs_exist_ok=True)
        assert export(home, place.target).exit_code == 0
    assert place.read("runs").height == 1


@pytest.mark.parametrize(
    "place", ["duckdb", pytest.param("pg", marks=pytest.mark.slow)], indirect=True
)
def test_two_homes_share_a_database_in_schemas_of_their_own(homes, stranger, place, tmp_path):
    second = TestHome(shutil.copytree(stranger.root, tmp_path / "second"))
    second.configure("""export_schema = "It's \\"NYSE\\"; --" """)
    for home in (homes[0], second, second):
        assert export(home, place.target).exit_code == 0
    assert place.read("runs").equals(homes[0].query("FROM runs"))
    place.schema = '''"It's ""NYSE""; --"'''
    assert_exported(second, place)


@pytest.mark.slow
def test_an_export_changes_no_table_that_refers_to_its_own(homes, postgres):
    export(homes[0], postgres.path)
    postgres.sql("ALTER TABLE volbreak.stock_summary ADD PRIMARY KEY (symbol)")
    postgres.sql("CREATE TABLE heir () INHERITS (volbreak.sessions)")
    postgres.sql("INSERT INTO heir (date) VALUES ('2000-01-03')")
    postgres.sql("CREATE TABLE positions AS SELECT symbol FROM volbreak.stock_summary")
    outcomes = {
        "ON DELETE CASCADE": "would change those of positions",
        "ON DELETE SET NULL": "would change those of positions",
        "": "make it DEFERRABLE",
        "DEFERRABLE": "Exported to",
    }
    for action, said in outcomes.items():
        postgres.sql(
            "ALTER TABLE positions DROP CONSTRAINT IF EXISTS held, ADD CONSTRAINT held "
            f"FOREIGN KEY (symbol) REFERENCES volbreak.stock_summary {action}"
        )
        assert said in export(homes[0], postgres.path).output
        assert postgres.sql("SELECT symbol FROM positions") == [(ROWS["symbol"][0],)]
    assert postgres.sql("SELECT count(*) FROM heir") == [(1,)]


@pytest.mark.slow
@pytest.mark.parametrize("n_exports_before", [0, 1])
def test_a_database_that_publishes_all_its_tables(homes, postgres, n_exports_before):
    for home in homes[:n_exports_before]:
        export(home, postgres.path)
    postgres.sql("CREATE PUBLICATION everything FOR ALL TABLES")
    assert [export(home, postgres.path).stderr for home in homes] == ["", ""]
    assert_exported(homes[1], InPostgreSQL(postgres))


@pytest.mark.slow
def test_an_export_that_is_killed_in_mid_write_leaves_the_last_one(homes, place):
    export(homes[0], place.target)
    script = """
import os, signal, sys
from volbreak.home import Home
from volbreak.export import stage
from volbreak.export.job import Export
from volbreak.warehouse.results import open_published

home, place = Home.at(sys.argv[1]), stage.place_of(sys.argv[2], None)
with open_published(home) as results:
    for table in stage.written_tables(Export(home, results, "volbreak", 60), place):
        if table == "daily_volatility":
            os.kill(os.getpid(), signal.SIGKILL)
"""
    killed = subprocess.run(
        [sys.executable, "-c", script, homes[1].root, place.target], check=False
    )
    assert killed.returncode == -9
    assert_exported(homes[0], place)
    assert export(homes[1], place.target).exit_code == 0
    assert_exported(homes[1], place)


@pytest.mark.slow
def test_postgresql_s_readers_and_views_outlast_an_export_that_is_cut_off(homes, postgres):
    place = InPostgreSQL(postgres)
    export(homes[0], place.target)
    postgres.sql("CREATE VIEW mine AS SELECT symbol FROM volbreak.stock_summary")
    postgres.sql("ALTER TABLE volbreak.sources DROP COLUMN address")  # as an older release made it
    postgres.sql(
        "CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql AS "
        "'BEGIN PERFORM pg_sleep(60); RETURN NULL; END'"
    )
    postgres.sql("CREATE TRIGGER pause AFTER INSERT ON volbreak.sessions EXECUTE FUNCTION pause()")
    command = [*COMMAND, "export", place.target, "--home", homes[1].root]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        sleeping = "FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
        servers.wait_until(lambda: postgres.sql(f"SELECT 1 {sleeping}"))
        assert len(postgres.sql("SELECT * FROM mine")) == 1
        postgres.sql(f"SELECT pg_terminate_backend(pid) {sleeping}")
        assert "the connection was lost" in process.communicate()[1]
    assert len(postgres.sql("SELECT * FROM mine")) == 1

    postgres.sql("DROP FUNCTION pause CASCADE")
    assert export(homes[1], place.target).exit_code == 0
    assert len(postgres.sql("SELECT * FROM mine")) == 3
    assert_exported(homes[1], place)


def test_a_failed_export_is_reported_and_the_next_run_tries_again(homes, tmp_path):
    home = TestHome(shutil.copytree(homes[0].root, tmp_path / "home"))
    home.configure('export = ["out", "research.duckdb"]')
    (home.root / "out").write_text("in the way")
    summary = home.run(save(ROWS, tmp_path / "all.parquet"))
    [failure] = summary.not_exported
    assert f"The export to {home.root / 'out'} failed" in failure
    assert home.query("FROM stock_summary").height == 3
    assert_exported(home, InDuckDB(home.root / "research.duckdb"))

    status = command(home, "status", "--check")
    assert (status.exit_code, failure in status.stdout) == (1, True)
    assert export(home, str(tmp_path / "elsewhere")).exit_code == 0
    assert command(home, "status", "--check").exit_code == 1

    (home.root / "out").unlink()
    idle = CliRunner().invoke(main, ["run", "--home", str(home.root)])
    assert idle.exit_code == command(home, "status", "--check").exit_code == 0
    assert_exported(home, Folder(home.root / "out"))
    manifest = json.loads((home.root / "out" / "_volbreak.json").read_text())
    assert (manifest["run_id"], manifest["complete"]) == (3, True)
    assert not list((home.root / "out").glob(".*"))


@pytest.mark.parametrize("target", ["results.duckdb", "warehouse.duckdb", "landing/out", "report"])
def test_the_home_s_own_files_are_no_target(homes, target):
    result = export(homes[0], str(homes[0].root / target))
    assert (result.exit_code, "the home's own" in result.stderr) == (1, True)


def test_the_ready_made_queries_are_views_that_any_client_has(homes):
    home, queries = homes[1], packaged_sql("queries")
    del queries["market_events"]  # the name of a table
    assert home.query("FROM current_regimes").height == 3
    for name, sql in queries.items():
        assert_frame_equal(home.query(f"FROM {name}"), home.query(sql))
    with duckdb.connect() as connection:
        connection.execute(f"ATTACH '{home.root}/results.duckdb' AS any_name (READ_ONLY)")
        assert len(connection.sql("FROM any_name.current_regimes").fetchall()) == 3
