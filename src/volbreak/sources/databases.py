"""Tables, views and queries in DuckDB, SQLite, PostgreSQL, and any database with an ADBC driver."""

import csv
import hashlib
import re
import sqlite3
import time
from collections.abc import Generator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import polars as pl

from volbreak.errors import SettingsError, SourceError
from volbreak.sources.address import Address, driver
from volbreak.sources.files import path_key, signature
from volbreak.sources.tables import FETCH_ROWS, Query, Table, from_arrow, identifier
from volbreak.warehouse.connection import Database, literal, open_in_memory
from volbreak.wording.phrases import some_of

POSTGRESQL = re.compile(r"(?i)postgres(ql)?(\+\w+)?(?=://|$)")
PASSWORD_ADVICE = (
    "put it in an environment variable and name that in the URL, in single quotes at a shell, as "
    "in 'postgresql://quant:${PGPASSWORD}@db/market'"
)

# How long a connection or a lock is waited for, unless timeout_seconds is less.
_PATIENCE_SECONDS = 10
_DUCKDB_MEMORY = "256MB"
_TABLES_NAMED = 12
_NO_SUCH_TABLE = re.compile(r"(?i)no such table|(relation|table|schema) .* does not exist")
_LOCKED = r"lock timeout|database is locked|[Cc]onflicting lock|[Cc]ould not set lock"
_MEANINGS = {
    _LOCKED: "another program holds a lock on it. Try again when that has finished",
    "foreign key constraint": "a table of yours refers to rows that an export replaces. Drop its "
    "foreign key, or in PostgreSQL make it DEFERRABLE",
    "password|authentication": f"the password is wrong or missing. To give it, {PASSWORD_ADVICE}",
    "failed to connect": "it cannot be reached. Check the address, and that the server is up",
    "terminating connection|closed the connection|connection reset": "the connection was lost",
}
_LISTED_TABLES = (
    "SELECT table_schema || '.' || table_name FROM information_schema.tables "
    "WHERE lower(table_schema) NOT IN ('pg_catalog', 'information_schema') ORDER BY 1"
)


class DatabaseTable(Table):
    """The ``table`` or ``query`` of a database. Its key is the database's, ``#`` and its name."""

    storage = "database"
    tables_sql = _LISTED_TABLES

    def __init__(self, database: str, table: str | None, query: str | None) -> None:
        if table and query:
            raise SettingsError(f"{database}: give a table or a query, not both.")
        self.database, self.table, self.query = database, table, query
        self.key = database + key_ending(table, query)
        if table:
            # As in SQL, a dot parts a schema from a table, unless the name is in double quotes.
            names = next(csv.reader([table], delimiter="."))
            self.relation, self.label = ".".join(map(identifier, names)), names[-1]
        else:
            statement = (query or "").strip().rstrip("; \n")
            self.relation, self.label = f"(\n{statement}\n) AS source_rows", "query"

    def signature(self) -> None:
        """A database does not say when its rows have changed."""

    def check(self, scratch: Path, timeout: float) -> None:
        """Fail unless it can be reached and has the table."""
        list(self.frames(Query(f"SELECT * FROM {self.relation} LIMIT 0", scratch, timeout)))

    def tables(self, query: Query) -> str:
        """A sentence that names the database's tables, or nothing if they cannot be listed."""
        if query.sql != self.tables_sql:
            with suppress(SourceError):
                frames = self.frames(Query(self.tables_sql, query.scratch, query.timeout))
                names = [name for frame in frames for name in frame.to_series()]
                names = [re.sub(r"^(main|public)\.", "", name) for name in names]
                return f" It has {some_of(names, _TABLES_NAMED) or 'no tables'}."
        return ""

    def explain(self, error: Exception, query: Query) -> str:
        cause = super().explain(error, query)
        if _NO_SUCH_TABLE.search(cause):
            lacks = f"the database has no table {self.table!r}." if self.table else cause
            return lacks + self.tables(query)
        return explained(cause.removesuffix("."))


def explained(cause: str) -> str:
    """A driver's message, after what it means and what to do where that is known."""
    for sign, meaning in _MEANINGS.items():
        if re.search(sign, cause, re.IGNORECASE):
            return f"{meaning}. The driver says: {cause}."
    return f"{cause}."


def key_ending(table: str | None, query: str | None) -> str:
    """What follows a database's path in the key of one of its tables or queries."""
    if query:
        return f"#query-{hashlib.sha256(' '.join(query.split()).encode()).hexdigest()[:8]}"
    return f"#{table}"


def engine_of(path: Path) -> str | None:
    """``DuckDB`` or ``SQLite``, if the file's first bytes are those of such a database."""
    try:
        if not path.is_file():  # a pipe can be read only once
            return None
        with path.open("rb") as file:
            start = file.read(16)
    except OSError:
        return None
    if start == b"SQLite format 3\0":
        return "SQLite"
    return "DuckDB" if start[8:12] == b"DUCK" and start[14:] == b"\0\0" else None


class FileTable(DatabaseTable):
    """A table in a DuckDB or SQLite file."""

    def __init__(self, path: Path, table: str | None, query: str | None) -> None:
        super().__init__(path_key(path), table, query)
        self.path = path
        if engine_of(path) == "SQLite":
            self.tables_sql = "SELECT name FROM sqlite_master WHERE type IN ('table', 'view')"

    def answer(self, query: Query) -> Generator[pl.DataFrame, None, None]:
        engine = engine_of(self.path)
        if engine is None:
            what = "no DuckDB or SQLite database" if self.path.exists() else "not there"
            raise SourceError(self.key, f"the file is {what}. Check its path.")
        return self._from_duckdb(query) if engine == "DuckDB" else self._from_sqlite(query)

    def _from_duckdb(self, query: Query) -> Generator[pl.DataFrame, None, None]:
        with open_in_memory() as db:
            query.cancel = db.connection.interrupt
            db.run(
                f"SET memory_limit = '{_DUCKDB_MEMORY}'; SET TimeZone = 'UTC';"
                f"SET temp_directory = {literal(query.scratch / 'source')};"
                "SET enable_progress_bar = false; SET python_enable_replacements = false"
            )
            # Under its own name, which its views may use.
            attach = f"ATTACH {literal(self.path)} (TYPE duckdb, READ_ONLY)"
            run_when_unlocked(db, attach, query.timeout)
            name = db.value("SELECT database_name FROM duckdb_databases() WHERE path IS NOT NULL")
            db.run(f"USE {identifier(name)}")
            if len(db.connection.extract_statements(query.sql)) > 1:
                raise SourceError(self.key, "the query must be one SELECT.")
            yield from map(from_arrow, db.connection.sql(query.sql).to_arrow_reader(FETCH_ROWS))

    def _from_sqlite(self, query: Query) -> Generator[pl.DataFrame, None, None]:
        """SQLite's ADBC driver fails on a column whose later rows have another type."""
        before = signature(self.path)
        connection, is_locked = _open_sqlite(self.path, patience(query.timeout))
        with closing(connection):
            query.cancel = connection.interrupt
            cursor = connection.execute(query.sql)
            names = [column[0] for column in cursor.description]
            while rows := cursor.fetchmany(FETCH_ROWS // 4):
                yield pl.DataFrame(dict(zip(names, map(_series, zip(*rows)), strict=True)))  # noqa: B905
        if not is_locked and signature(self.path) != before:
            raise SourceError(self.key, "it was written to while it was read. Try again.")


def _open_sqlite(path: Path, wait: float) -> tuple[sqlite3.Connection, bool]:
    """A read-only connection, and whether it holds SQLite's locks.

    In WAL mode those are in a file beside the database, which a reader cannot make in a read-only
    folder. If that file is missing, no writer has the database open, so it is read without them.
    """
    uri = f"{path.absolute().as_uri()}?mode=ro"
    connection = sqlite3.connect(uri, wait, uri=True)
    try:
        connection.execute("PRAGMA schema_version").fetchall()
    except sqlite3.Error as error:
        connection.close()
        is_refused = re.match("SQLITE_(READONLY|CANTOPEN)", error.sqlite_errorname)
        beside = {
            end for end in ("-journal", "-shm", "-wal") if Path(f"{path.resolve()}{end}").exists()
        }
        if not is_refused or beside - {"-wal"}:
            raise
        # A log without a writer, as in a backup, holds rows that immutable would pass over.
        connection = sqlite3.connect(
            f"{uri}&{'vfs=unix-none' if beside else 'immutable=1'}", uri=True
        )
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        return connection, False
    return connection, True


def _series(values: tuple[Any, ...]) -> pl.Series:
    """Numbers among text are read as text, with all their digits."""
    types = set(map(type, values)) - {type(None)}
    if types == {int, float}:
        return pl.Series(values, dtype=pl.Float64)
    return pl.Series([v if v is None else str(v) for v in values] if len(types) > 1 else values)


def patience(timeout: float) -> float:
    """The seconds to wait for a connection or a lock, which must end before ``timeout`` does."""
    return min(_PATIENCE_SECONDS, timeout / 2)


def run_when_unlocked(db: Database, attach: str, timeout: float) -> None:
    """DuckDB does not wait for another process's lock on a file."""
    deadline = time.monotonic() + patience(timeout)
    while True:
        try:
            db.run(attach)
        except Exception as error:
            if time.monotonic() > deadline or not re.search(_LOCKED, str(error)):
                raise
            time.sleep(0.2)
        else:
            return


class ServerTable(DatabaseTable):
    """A table that an ADBC driver serves."""

    address: Address

    def __init__(
        self, database: str, address: Address, table: str | None, query: str | None
    ) -> None:
        super().__init__(database, table, query)
        self.address = address

    def answer(self, query: Query) -> Generator[pl.DataFrame, None, None]:
        with connect(self.address, query.timeout) as connection, connection.cursor() as cursor:
            query.cancel = cursor.adbc_cancel
            if POSTGRESQL.match(self.address.scheme):
                cursor.execute("SET TRANSACTION READ ONLY")
                # Either would give trades of one instant in another order each time.
                cursor.execute("SET LOCAL synchronize_seqscans = off")
                cursor.execute("SET LOCAL max_parallel_workers_per_gather = 0")
            cursor.execute(query.sql)
            yield from map(from_arrow, cursor.fetch_record_batch())


def connect(address: Address, timeout: float) -> Any:
    """A DB-API connection in a transaction. ``NAME://…`` and ``NAME+URI`` use adbc_driver_NAME."""
    url = address.with_password()
    if not POSTGRESQL.match(url):
        name, has_uri, _ = address.scheme.partition("+")
        module = driver(f"adbc_driver_{name}.dbapi", address)
        return module.connect(url.partition("+")[2] if has_uri else url)
    url, seconds = POSTGRESQL.sub("postgresql", url, 1), patience(timeout)
    if "connect_timeout=" not in url:
        url += f"{'&' if '?' in url else '?'}connect_timeout={max(int(seconds), 1)}"
    connection = driver("adbc_driver_postgresql.dbapi", address).connect(url)
    with connection.cursor() as cursor:
        cursor.execute(f"SET LOCAL lock_timeout = {max(int(seconds * 1000), 1)}")
    return connection
