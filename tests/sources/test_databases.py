"""Tables in a database: what a night reads, odd names and types, and faults."""

import datetime as dt
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
from contextlib import closing, contextmanager
from pathlib import Path

import polars as pl
import pytest
from click.testing import CliRunner
from polars.testing import assert_frame_equal

import volbreak
from support import servers, stores
from support.bars import as_rows, bars, date_of
from support.homes import assert_same_results
from support.markets import DATE, market_rows, save
from volbreak.cli import main
from volbreak.errors import SourceError
from volbreak.flows.rebuild import rebuild
from volbreak.sources.databases import FileTable
from volbreak.sources.tables import Query

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ROWS = market_rows(2, end=dt.date(2019, 2, 28), faults=False)
A, B = sorted(set(ROWS["symbol"]))
NEW_YORK = pl.col("time").dt.convert_time_zone("America/New_York")


def assert_grids_of(home, rows, **flags):
    expected = volbreak.read_grids(rows, **flags).cast({pl.selectors.array(): pl.List(pl.Float64)})
    assert expected.height
    assert_frame_equal(home.grids(extremes=True), expected, check_exact=True)


@pytest.mark.parametrize("keep_raw", [True, False])
def test_a_night_follows_the_last_sessions_and_no_older_ones(home, duck, keep_raw):
    duck.append(ROWS)
    home.configure(f"keep_raw = {str(keep_raw).lower()}\n{duck.toml(lookback_sessions=3)}")
    home.run()
    unchanged = home.run()
    assert (unchanged.files["unchanged"], unchanged.n_days_built) == (1, 0)

    duck.double(f"symbol = '{A}' AND time::DATE IN ('2019-02-25', '2019-02-26')")
    duck.delete(f"symbol = '{B}' AND time::DATE = '2019-02-27'")
    night = home.run()
    assert (night.n_days_built, night.n_rows_read) == (1, 4 * 2 * 79 - 79)
    is_doubled = (pl.col("symbol") == A) & (dt.date(2019, 2, 26) == DATE)
    now = ROWS.filter((pl.col("symbol") != B) | (dt.date(2019, 2, 27) != DATE))
    assert_grids_of(home, now.with_columns(pl.col("price") * (1 + is_doubled.cast(int))))
    lost = home.query("SELECT symbol, date FROM missing_data WHERE problem = 'removed'")
    assert lost.rows() == [(B, dt.date(2019, 2, 27))]


@pytest.mark.parametrize(
    ("columns", "is_filtered"),
    [
        ({"time": NEW_YORK.dt.replace_time_zone(None)}, True),
        ({"time": pl.col("time").dt.epoch("ms")}, True),
        ({"time": NEW_YORK.dt.to_string("%Y-%m-%dT%H:%M:%S%:z")}, True),
        ({"date": DATE.dt.to_string("%Y%m%d").cast(int), "time": NEW_YORK.dt.time()}, True),
        ({"time": NEW_YORK.dt.to_string("%m/%d/%Y %H:%M")}, False),
    ],
    ids=["naive", "epoch", "text", "date and time", "american"],
)
def test_the_database_picks_out_dates_where_sql_can(home, duck, columns, is_filtered):
    duck.append(ROWS.filter(dt.date(2019, 2, 28) > DATE).with_columns(**columns))
    home.configure(duck.toml())
    home.run()
    duck.append(ROWS.filter(dt.date(2019, 2, 28) == DATE).with_columns(**columns))
    night = home.run()
    assert night.n_rows_read == (7 * 2 * 79 if is_filtered else len(ROWS))
    assert ("every run reads all its rows" in str(night)) != is_filtered
    assert night.n_days_built == 2
    assert_grids_of(home, ROWS)


def test_the_stamp_is_that_of_the_whole_table(home, duck):
    """The middle of a day does not show whether bars are stamped at their start or their end."""
    rows = as_rows(X=bars(40)).drop("volume").with_columns(pl.col("time") + dt.timedelta(minutes=5))
    is_middle = NEW_YORK.dt.time().is_between(dt.time(9, 45), dt.time(15, 45))
    rows = rows.filter(is_middle | DATE.is_between(date_of(5), date_of(25)))
    home.configure(duck.toml())
    for first, last, stamp in ((0, 4, "start"), (5, 34, "end"), (35, 39, "end")):
        duck.append(rows.filter(DATE.is_between(date_of(first), date_of(last))))
        night = home.run()
        assert home.query("FROM sources")["stamp"].item() == stamp
    assert night.n_rows_read < len(rows) / 2
    assert_grids_of(home, rows, stamp="end")


@pytest.mark.parametrize("last_on_time", [dt.date(2019, 2, 8), dt.date.min], ids=["late", "new"])
def test_a_stock_s_rows_from_before_the_lookback_are_read_with_it(home, duck, last_on_time):
    is_late = (pl.col("symbol") == B) & (last_on_time < DATE)
    duck.append(ROWS.filter(~is_late))
    home.configure(duck.toml())
    home.run()
    duck.append(ROWS.filter(is_late))
    assert f"late or new stocks: {B}." in str(home.run())
    assert_grids_of(home, ROWS)


def test_a_stray_row_ahead_of_the_others_hides_nothing(home, duck):
    is_early = DATE.dt.month() == 1
    stray = ROWS.head(1).with_columns(pl.col("time").dt.offset_by("3mo"))
    duck.append(pl.concat([ROWS.filter(is_early), stray]))
    home.configure(duck.toml(lookback_sessions=1))
    home.run()
    duck.append(ROWS.filter(~is_early))  # and no run for a month
    home.run()
    assert_grids_of(home, ROWS)

    duck.append(stray.with_columns(pl.col("time").dt.offset_by("80y")))
    assert "the time '2099-04-02" in home.run().refused[0]


def test_an_edited_query_names_the_source_that_it_may_replace(home, duck):
    duck.append(ROWS)
    home.run(duck.path, reading={"query": "SELECT * FROM bars; "})
    [first] = home.query("FROM sources")["path"]
    edited = home.run(duck.path, reading={"query": f"FROM bars WHERE symbol = '{A}' -- only one"})
    assert f"also stored from {first}" in str(edited)
    home.withdraw(first)
    assert_grids_of(home, ROWS.filter(symbol=A))


def test_a_later_file_wins_over_a_table_night_after_night(home, duck, tmp_path):
    duck.append(ROWS)
    home.configure(duck.toml())
    home.run()
    doubled = ROWS.with_columns(pl.col("price") * 2)
    home.run(save(doubled, tmp_path / "corrections.parquet"))
    duck.sql("UPDATE bars SET price = price * 3")
    home.run()
    assert_grids_of(home, doubled)


def test_names_stay_text(duck):
    table, symbol = "b\"; DROP TABLE bars; --'", "O'NEIL'); --"
    rows = ROWS.filter(symbol=A).with_columns(symbol=pl.lit(symbol))
    duck.append(rows.rename({"price": 'la"st'}))
    duck.sql('CREATE SCHEMA s; CREATE VIEW s."b""; DROP TABLE bars; --\'" AS FROM market.bars')
    grids = volbreak.read_grids(duck.path, table=f"s.{table}", columns='price=la"st')
    assert_frame_equal(grids, volbreak.read_grids(rows))


@pytest.mark.parametrize("kind", [stores.DuckDB, stores.SQLite])
def test_a_query_cannot_write(tmp_path, kind):
    store = kind(tmp_path)
    store.append(ROWS)
    for query in (
        "DELETE FROM bars RETURNING *",
        "SELECT 1) a; DELETE FROM bars; SELECT * FROM (SELECT 1",
    ):
        with pytest.raises(SourceError):
            volbreak.read_grids(store.path, query=query)
    assert_frame_equal(volbreak.read_grids(store.path, table="bars"), volbreak.read_grids(ROWS))


def test_columns_of_other_types_are_passed_over(duck):
    duck.append(ROWS)
    others = "INTERVAL 5 MINUTE AS length, uuid() AS id, {'a': [1]} AS more, 1::HUGEINT AS serial"
    query = f"SELECT symbol::ENUM('{A}', '{B}') AS symbol, time, price::DECIMAL(12, 4) AS price"
    grids = volbreak.read_grids(duck.path, query=f"{query}, {others} FROM bars")
    assert_frame_equal(grids, volbreak.read_grids(ROWS))


@pytest.mark.parametrize("store", ["duck", pytest.param("postgres", marks=pytest.mark.slow)])
def test_a_time_of_day_may_be_an_interval(request, store):
    store = request.getfixturevalue(store)
    store.append(ROWS)
    local = "(time AT TIME ZONE 'America/New_York')"
    columns = f"{local}::DATE AS date, {local} - {local}::DATE::TIMESTAMP AS time"
    query = f"SELECT symbol, {columns}, price, INTERVAL '1 month' AS tenor FROM bars"
    assert_frame_equal(volbreak.read_grids(store.path, query=query), volbreak.read_grids(ROWS))


@contextmanager
def read_only(folder):
    """Permissions do not bind root, which therefore becomes another user meanwhile."""
    user = os.geteuid()
    folder.chmod(0o555)
    os.seteuid(user or 65534)
    try:
        yield
    finally:
        os.seteuid(user)
        folder.chmod(0o755)


@pytest.mark.parametrize("state", ["closed", "open", "copied with its log", "written meanwhile"])
def test_sqlite_in_wal_mode_is_read_in_a_read_only_folder(tmp_path, state):
    store = stores.SQLite(tmp_path)
    store.sql("PRAGMA journal_mode = WAL")
    store.append(ROWS)
    with tempfile.TemporaryDirectory() as name, closing(sqlite3.connect(store.path)) as writer:
        folder, n_rows = Path(name), len(ROWS)
        if state in ("open", "copied with its log"):
            n_rows -= writer.execute("DELETE FROM bars WHERE symbol = ?", [B]).rowcount
            writer.commit()
        for file in tmp_path.glob("market.sqlite*"):
            if state == "open" or not file.name.endswith("-shm"):
                shutil.copy(file, folder)
        table = FileTable(folder / "market.sqlite", "bars", None)
        with read_only(folder):
            frames = table.answer(Query("SELECT symbol FROM bars", tmp_path, 10))
            assert len(next(frames)) == n_rows
        if state == "written meanwhile":
            with closing(sqlite3.connect(table.path)) as other, other:
                other.execute("DELETE FROM bars")
            with pytest.raises(SourceError, match="written to while it was read"):
                list(frames)
        assert list(frames) == []


@pytest.mark.slow
def test_the_path_of_a_client_key_is_kept_for_a_reprocess(home, postgres):
    postgres.append(ROWS)
    url = f"{postgres.path}?sslkey=/keys/quant.key"
    assert "was not stored" not in str(home.run(url, reading={"table": "bars"}))
    assert home.query("FROM sources")["address"].item() == url
    assert not home.reprocess().refused


def test_sqlite_may_hold_text_among_its_prices(tmp_path):
    store = stores.SQLite(tmp_path)
    rows = ROWS.with_columns(pl.col("price") + 1e-9)
    store.append(rows)
    store.sql("UPDATE bars SET price = '' WHERE rowid = 100")
    expected = volbreak.read_grids(pl.concat([rows[:99], rows[100:]]))
    assert_frame_equal(volbreak.read_grids(store.path, table="bars"), expected, check_exact=True)


def test_another_adbc_driver_plugs_in_by_its_name(tmp_path):
    store = stores.SQLite(tmp_path)
    store.append(ROWS)
    grids = volbreak.read_grids(f"sqlite+file://{store.path}", table="bars")
    assert_frame_equal(grids, volbreak.read_grids(ROWS))
    with pytest.raises(SourceError, match="`pip install adbc-driver-nosuchbase`"):
        volbreak.read_grids("nosuchbase://127.0.0.1/market", table="bars")


def test_a_missing_extra_is_named_with_its_command(tmp_path, monkeypatch):
    stores.Delta(tmp_path / "bars").append(ROWS)
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(SourceError, match=r"delta extra.*`pip install deltalake`"):
        volbreak.read_grids(tmp_path / "bars")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "it is a DuckDB database. Name its table of prices with --from-table"),
        (["--from-table", "bar"], "the database has no table 'bar'. It has bars."),
    ],
)
def test_a_wrong_table_publishes_nothing(duck, tmp_path, flags, message):
    duck.append(ROWS)
    result = CliRunner().invoke(main, ["run", duck.path, *flags, "--home", str(tmp_path / "home")])
    assert (result.exit_code, message in result.stderr) == (1, True), result.stderr
    assert not (tmp_path / "home" / "results.duckdb").exists()


def assert_kept_through(home, before, message, **settings):
    for summary in (home.run(**settings), home.reprocess(**settings)):
        [refusal] = summary.refused
        assert message in refusal
        assert_same_results(home.results(), before)
        assert home.query("FROM sources").select("status", "rows_read").row(0) == (
            "refused",
            len(ROWS),
        )


def test_a_table_that_is_locked_empty_or_gone_removes_nothing(home, duck):
    home.configure(duck.toml())
    with pytest.raises(volbreak.VolbreakError, match="the file is not there"):
        home.run()
    assert not (home.root / "results.duckdb").exists()
    duck.append(ROWS)
    home.run()
    before = home.results()

    hold = "import duckdb, sys; db = duckdb.connect(sys.argv[1]); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", hold, duck.path], stdin=-1, stdout=-1) as writer:
        writer.stdout.readline()
        assert_kept_through(home, before, "holds a lock on it", timeout_seconds=2)
        writer.communicate(b"\n")
    duck.delete("true")
    assert_kept_through(home, before, "it has no rows")
    duck.append(ROWS)
    assert not home.run().refused
    assert home.query("FROM sources")["status"].item() == "ok"


def test_a_rebuild_without_its_table_changes_nothing(home, duck, tmp_path):
    duck.append(ROWS.filter(symbol=A))
    home.run(duck.path, reading={"table": "bars"})
    home.run(save(ROWS.filter(symbol=B), tmp_path / "other.parquet"))
    before = home.results()
    duck.sql("DROP TABLE bars")
    with pytest.raises(volbreak.VolbreakError, match=r"(?s)nothing was changed.*no table 'bars'"):
        rebuild.fn(str(home.root))
    assert_same_results(home.results(), before)
    assert_grids_of(home, ROWS)


def test_a_locked_or_slow_sqlite_file_says_so(tmp_path):
    store = stores.SQLite(tmp_path)
    store.append(ROWS)
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) FROM n"
    with pytest.raises(SourceError, match=r"no answer for 0\.5 seconds.*timeout_seconds"):
        volbreak.read_grids(store.path, query=endless, timeout_seconds=0.5)
    with closing(sqlite3.connect(store.path)) as writer:
        writer.execute("BEGIN EXCLUSIVE")
        with pytest.raises(SourceError, match="holds a lock on it"):
            volbreak.read_grids(store.path, table="bars", timeout_seconds=2)


@pytest.mark.slow
def test_postgresql_s_faults_remove_nothing(home, postgres, monkeypatch):
    postgres.append(ROWS)
    home.configure(postgres.toml())
    home.run()
    before, server = home.results(), postgres.server

    with server.connect(postgres.database, autocommit=False) as writer, writer.cursor() as cursor:
        cursor.execute("LOCK TABLE bars")
        assert_kept_through(home, before, "holds a lock on it", timeout_seconds=2)
    server.stop()
    try:
        assert_kept_through(home, before, "it cannot be reached")
    finally:
        server.start()
    postgres.sql("ALTER TABLE bars RENAME TO old_bars")
    assert_kept_through(home, before, "has no table 'bars'. It has old_bars.")
    monkeypatch.setenv("BARS_PASSWORD", "another")
    assert_kept_through(home, before, "the password is wrong or missing")
    monkeypatch.delenv("BARS_PASSWORD")
    assert "BARS_PASSWORD is not set" in home.run().refused[0]
    assert_same_results(home.results(), before)


@pytest.mark.slow
def test_postgresql_is_only_read(postgres):
    postgres.append(ROWS)
    postgres.sql("CREATE SEQUENCE counter")
    with pytest.raises(SourceError, match="read-only transaction"):
        volbreak.read_grids(postgres.path, query="SELECT *, nextval('counter') FROM bars")


@pytest.mark.slow
def test_postgresql_s_own_types_are_read(postgres):
    postgres.append(ROWS)
    postgres.sql(f"CREATE TYPE ticker AS ENUM ('{A}', '{B}')")
    query = """
        SELECT symbol::ticker, (time AT TIME ZONE 'America/New_York')::date AS date,
            (time AT TIME ZONE 'America/New_York')::time AS time, price,
            interval '5 min' AS length, gen_random_uuid() AS id, '{}'::jsonb AS more,
            ARRAY[1.5] AS list, 'NaN'::numeric AS spread, inet '127.0.0.1' AS host
        FROM bars
    """
    assert_frame_equal(volbreak.read_grids(postgres.path, query=query), volbreak.read_grids(ROWS))


def test_a_server_that_never_answers_is_given_up_on():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"postgresql://quant@127.0.0.1:{silent.getsockname()[1]}/market"
        with pytest.raises(SourceError, match="it cannot be reached"):
            volbreak.read_grids(url, table="bars", timeout_seconds=4)


@pytest.mark.slow
def test_a_connection_that_is_killed_in_mid_read_loses_nothing(home, postgres):
    rows = market_rows(30, faults=False)
    postgres.append(rows)
    postgres.sql("CREATE TABLE pause AS SELECT 0.0 AS seconds")
    postgres.sql(
        "CREATE VIEW slow AS SELECT * FROM bars UNION ALL SELECT NULL, NULL, NULL FROM pause "
        "WHERE seconds > 0 AND pg_sleep(seconds)::text = 'never'"
    )
    home.configure("memory_gb = 1.5\n" + postgres.toml(table="slow"))
    home.run()
    before = home.results()
    postgres.double("true")
    postgres.sql("UPDATE pause SET seconds = 60")

    def kill():
        sleeping = "FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
        servers.wait_until(lambda: postgres.sql(f"SELECT pg_terminate_backend(pid) {sleeping}"))

    killer = threading.Thread(target=kill)
    killer.start()
    [refusal] = home.reprocess().refused
    killer.join()
    assert "the connection was lost" in refusal
    assert_same_results(home.results(), before)
    assert_grids_of(home, rows)
    assert home.stored("SELECT count(*) FROM raw_prices").item() == len(rows)

    postgres.sql("UPDATE pause SET seconds = 0")
    assert not home.reprocess().refused
    assert_grids_of(home, rows.with_columns(pl.col("price") * 2))
