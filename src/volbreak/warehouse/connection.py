"""Open DuckDB files, and turn DuckDB's errors into messages that say what to do."""

import json
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import duckdb

from volbreak.errors import VolbreakError
from volbreak.home import Home

if TYPE_CHECKING:
    import polars as pl

# Left on, a query that names a URL or an unknown function would download an extension.
_OFFLINE: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
}
# Rows here are lists of up to a thousand prices. The default of 122,880 rows to a group would
# take gigabytes to write, and leave a batch of stocks no way to skip the others.
_ROW_GROUP_SIZE = 8192
_VACUUM_TASKS_PER_RUN = 16

# What DuckDB says of a damaged file, and what that means. It has no error class for these.
_DAMAGE = {
    "not a valid DuckDB database file": "it is empty, or was overwritten",
    "Could not read enough bytes": "it is truncated",
    "Corrupt database file": "part of it was overwritten",
    "Serialization Error": "part of it was overwritten",
    "Failure while replaying WAL": "the .wal file beside it does not fit it",
    "WAL does not match database file": "the .wal file beside it does not fit it",
}
# On POSIX systems, and on Windows.
_IN_USE = re.compile(r"Could not set lock|Conflicting lock|used by another process|already open in")
_HOLDER = re.compile(r"(?:held|already open) in\s+(.+?\(PID \d+\))")

DATABASE_ERRORS = (duckdb.OperationalError, duckdb.FatalException)


class BusyError(VolbreakError):
    """Another process has the file open with a conflicting lock."""


class DamagedError(VolbreakError):
    """A DuckDB file was truncated or overwritten."""


class Database:
    """A connection whose queries take Polars frames and parameters alike, by keyword."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, path: Path | None = None) -> None:
        self.connection = connection
        self.path = path

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.connection.close()

    def run(self, sql: str, **arguments: Any) -> None:
        """Run a statement for its effect."""
        with self._relation(sql, arguments):
            pass

    def frame(self, sql: str, **arguments: Any) -> "pl.DataFrame":
        with self._relation(sql, arguments) as relation:
            rows: pl.DataFrame = relation.pl()
            return rows

    def frame_in_chunks(self, sql: str, **arguments: Any) -> "pl.DataFrame":
        """For wide rows. Small chunks reuse memory, where a large one needs fresh pages."""
        with self._relation(sql, arguments) as relation:
            rows: pl.DataFrame = relation.pl(_ROW_GROUP_SIZE)
            return rows

    def rows(self, sql: str, **arguments: Any) -> list[tuple[Any, ...]]:
        with self._relation(sql, arguments) as relation:
            return relation.fetchall()

    def column(self, sql: str, **arguments: Any) -> list[Any]:
        return [row[0] for row in self.rows(sql, **arguments)]

    def value(self, sql: str, **arguments: Any) -> Any:
        """The first value that the query gives, or None."""
        return next(iter(self.column(sql, **arguments)), None)

    def table_names(self) -> set[str]:
        query = "SELECT table_name FROM duckdb_tables() WHERE database_name = current_database()"
        return set(self.column(query))

    def insert(self, table: str, rows: "pl.DataFrame") -> None:
        import pyarrow

        # DuckDB holds on to what is registered until the transaction ends, which for a huge file
        # would be all of it. A stream holds nothing once it has been read.
        batches = rows.to_arrow()
        stream = pyarrow.RecordBatchReader.from_batches(batches.schema, iter(batches.to_batches()))
        self.connection.register("incoming", stream)
        self.run(f"INSERT INTO {table} BY NAME FROM incoming")

    def replace(self, table: str, rows: "pl.DataFrame") -> None:
        self.run(f"DELETE FROM {table}")
        self.insert(table, rows)

    def refresh(self, summary: str, **arguments: Any) -> None:
        """Fill a table afresh from the file of its name in ``sql/summaries``."""
        self.run(f"DELETE FROM {summary}")
        self.run(f"INSERT INTO {summary} BY NAME {packaged_sql('summaries')[summary]}", **arguments)

    def recall(self, name: str) -> Any:
        """The value stored under ``name`` in the table ``facts``, or None."""
        return json.loads(self.value("SELECT value FROM facts WHERE name = $n", n=name) or "null")

    def remember(self, name: str, value: object) -> None:
        self.run("DELETE FROM facts WHERE name = $name", name=name)
        self.run("INSERT INTO facts VALUES ($name, $value)", name=name, value=json.dumps(value))

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self.run("BEGIN")
        try:
            yield
            self.run("COMMIT")
        except BaseException:
            # A failed commit has rolled back already, and the first error is the one to report.
            with suppress(duckdb.Error, DamagedError):
                self.run("ROLLBACK")
            raise

    @contextmanager
    def _relation(self, sql: str, arguments: dict[str, Any]) -> Iterator[duckdb.DuckDBPyRelation]:
        frames = {name: value for name, value in arguments.items() if hasattr(value, "to_arrow")}
        params = {name: value for name, value in arguments.items() if name not in frames}
        for name, frame in frames.items():
            self.connection.register(name, frame.to_arrow())
        try:
            yield self.connection.sql(sql, params=params or None)
        except (duckdb.Error, OSError, RuntimeError) as error:
            # DuckDB raises this in place of what the handler of Ctrl-C or SIGTERM raised.
            if isinstance(error, RuntimeError) and "Query interrupted" in str(error):
                raise KeyboardInterrupt from None
            # Blocks are read as queries need them, so damage can show at any time.
            if self.path:
                _raise_if_damaged(self.path, error)
            raise
        finally:
            for name in frames:
                with suppress(duckdb.Error):
                    self.connection.unregister(name)


def open_to_read(path: Path) -> Database:
    """A read-only connection to a home's results or warehouse."""
    home = Home(path.parent)
    if path == home.warehouse and not path.exists() and home.results.exists():
        raise VolbreakError(f"{path} is missing. Make it again with `volbreak rebuild`.")
    if not path.exists():
        raise VolbreakError(
            f"{path} does not exist yet. Make it with `volbreak run` or `volbreak demo`, "
            "or name another home with --home."
        )
    return _attach(path, "READ_ONLY", {})


def open_to_write(path: Path, *, memory_bytes: int, spill: Path, wait_seconds: float) -> Database:
    """Open or create the warehouse, waiting up to ``wait_seconds`` for readers to close it."""
    config = {"memory_limit": f"{memory_bytes}B", "temp_directory": str(spill)}
    # Vacuuming at every checkpoint would write most new rows a second time. See vacuum_on_close.
    config["max_vacuum_tasks"] = "0"
    deadline = time.monotonic() + wait_seconds
    while True:
        try:
            return _checked(_attach(path, f"ROW_GROUP_SIZE {_ROW_GROUP_SIZE}", config), path)
        except BusyError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.25)


@contextmanager
def detached(db: Database, new_path: Path) -> Iterator[Path]:
    """Let go of the warehouse's file, which the block moves to ``new_path``, and go on there."""
    assert db.path
    db.run("CHECKPOINT; USE memory; DETACH volbreak")
    yield db.path
    options = f"TYPE duckdb, ROW_GROUP_SIZE {_ROW_GROUP_SIZE}"
    db.run(f"ATTACH {literal(new_path)} AS volbreak ({options}); USE volbreak")
    db.path = new_path


def vacuum_on_close(db: Database) -> None:
    """Let the closing checkpoint merge a few row groups that are part empty."""
    db.run(f"SET max_vacuum_tasks = {_VACUUM_TASKS_PER_RUN}")


def open_in_memory() -> Database:
    """A database with no file, for running the summaries on frames."""
    return Database(duckdb.connect(config=_OFFLINE))


def _attach(path: Path, options: str, config: dict[str, Any]) -> Database:
    connection = duckdb.connect(config=_OFFLINE | config)
    try:
        connection.sql("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
        # Otherwise an unknown table name would be looked up among the caller's variables.
        connection.sql("SET python_enable_replacements = false")
        connection.sql(f"ATTACH {literal(path)} AS volbreak (TYPE duckdb, {options}); USE volbreak")
    except duckdb.Error as error:
        connection.close()
        if _IN_USE.search(str(error).replace(str(path), "")):
            holder = _HOLDER.search(str(error))
            raise BusyError(
                f"{path} is open in {holder[1] if holder else 'another process'}. Close it there, "
                "or wait for that run to end. results.duckdb can be queried at any time."
            ) from error
        _raise_if_damaged(path, error)
        raise VolbreakError(f"{path} cannot be opened: {error}") from error
    return Database(connection, path)


def _checked(db: Database, path: Path) -> Database:
    """``db``, unless it is a file of results that was copied over the warehouse."""
    tables = db.table_names()
    if "stock_summary" in tables and "schema_version" in tables and "pieces" not in tables:
        db.connection.close()
        raise _damaged(path, "it holds published results, not prices")
    return db


def _raise_if_damaged(path: Path, error: Exception) -> None:
    for sign, cause in _DAMAGE.items():
        if sign in str(error):
            raise _damaged(path, cause) from error


def _damaged(path: Path, cause: str) -> DamagedError:
    fix = (
        "If the warehouse is whole, move this file away: `volbreak run` publishes it again."
        if path.name == Home(path.parent).results.name
        else "The published results were not touched. `volbreak rebuild` sets this file aside "
        "and makes a new warehouse from the price files."
    )
    return DamagedError(f"{path} is damaged and cannot be opened: {cause}. {fix}")


def literal(text: object) -> str:
    """``text`` as a SQL string, for the statements that take no parameters."""
    return "'" + str(text).replace("'", "''") + "'"


def packaged_sql(folder: str) -> dict[str, str]:
    """The SQL files of one folder of ``sql/``, by name without the ending, in order."""
    found = sorted(files("volbreak.sql").joinpath(folder).iterdir(), key=lambda file: file.name)
    return {
        file.name.removesuffix(".sql"): file.read_text(encoding="utf-8")
        for file in found
        if file.name.endswith(".sql")
    }
