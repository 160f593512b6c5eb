"""Run a user's SQL so that it can read any file and write none."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb

from volbreak.errors import SettingsError, VolbreakError
from volbreak.utils.atomic import draft_of
from volbreak.warehouse.connection import Database, literal, open_to_read
from volbreak.warehouse.read_only import lock_settings, refuse_writing

_FETCH_ROWS = 10_000
_RUNNING: set[Database] = set()


@dataclass(frozen=True)
class Answer:
    """A query's columns, and its rows as they come."""

    columns: list[str]
    rows: Iterator[tuple[Any, ...]]


@contextmanager
def ask(path: Path, sql: str) -> Iterator[Answer]:
    """The answer of the database at ``path`` to the last statement of ``sql``."""
    with _opened_for(path, sql) as db:
        cursor = db.connection.execute(sql)
        yield Answer([column[0] for column in cursor.description or ()], _rows(cursor))


def write_parquet(path: Path, sql: str, target: Path) -> None:
    """Write that answer to ``target``, which is replaced only once the new file is whole."""
    target = Path(os.path.realpath(target.expanduser()))
    if not target.parent.is_dir():
        raise SettingsError(f"--parquet {target}: the folder does not exist. Make it first.")
    if target.exists() and not _is_replaceable(target):
        raise SettingsError(
            f"--parquet {target}: it exists and is not a Parquet file, so it was left as it is. "
            "Choose another name."
        )
    with _opened_for(path, sql) as db, draft_of(target) as draft:
        _with_exact_sums(db.connection.sql(sql)).write_parquet(str(draft))


def cancel_queries() -> None:
    """Interrupt the queries under way, from any thread. DuckDB may not look for signals itself."""
    for db in list(_RUNNING):
        with suppress(duckdb.Error):  # it has just been closed
            db.connection.interrupt()


@contextmanager
def _opened_for(path: Path, sql: str) -> Iterator[Database]:
    with open_to_read(path) as db, tempfile.TemporaryDirectory(prefix="volbreak-sql-") as spill:
        _RUNNING.add(db)
        try:
            if not db.connection.extract_statements(sql):
                raise SettingsError("The query is empty.")
            refuse_writing(db, sql)
            db.run(f"SET temp_directory = {literal(spill)}")
            lock_settings(db)
            yield db
        except duckdb.Error as error:
            raise VolbreakError(f"{path}: {error}") from error
        finally:
            _RUNNING.remove(db)


def _rows(cursor: duckdb.DuckDBPyConnection) -> Iterator[tuple[Any, ...]]:
    while rows := cursor.fetchmany(_FETCH_ROWS):
        yield from rows


def _is_replaceable(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as content:
        return content.read(4) in (b"PAR1", b"")


def _with_exact_sums(answer: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyRelation:
    """A sum of integers is a HUGEINT, which DuckDB would write to Parquet as a rounded double."""
    if "HUGEINT" not in map(str, answer.types):
        return answer
    columns = (
        f"#{position}{'::DECIMAL(38)' if str(kind) == 'HUGEINT' else ''} AS {_quoted(name)}"
        for position, (name, kind) in enumerate(zip(answer.columns, answer.types, strict=True), 1)
    )
    return answer.project(", ".join(columns))


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
