"""Run a user's SQL so that it can read any file and write none.

Opening the database read-only protects only that file. DuckDB's own switch,
``enable_external_access``, would also stop a join with the user's CSV.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import duckdb

from volbreak.errors import SettingsError, VolbreakError
from volbreak.utils.atomic import draft_of
from volbreak.warehouse.connection import Database, literal, open_to_read

_FETCH_ROWS = 10_000
_RUNNING: set[Database] = set()

_WRITING_KEYWORDS = {"ATTACH", "COPY", "DETACH", "EXPORT", "IMPORT", "INSTALL", "LOAD", "UPDATE"}
# This one runs the statements in a file, where they could not be checked.
_IMPORT_PRAGMA = "IMPORT_DATABASE"
# Settings that name a place to write to, or that would lift these limits.
_UNSAFE_SETTINGS = "director|log|profil|extension|secret|^allow|^lock_|external"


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
            _refuse_writing(db, sql)
            db.run(f"SET temp_directory = {literal(spill)}")
            _lock_settings(db)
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


def _refuse_writing(db: Database, sql: str) -> None:
    """Fail if ``sql`` holds a statement that writes, also inside EXPLAIN, PREPARE or WITH."""
    tokens = _tokens(sql)
    for position, token in enumerate(tokens):
        word = token.strip().upper()
        if word.strip('"') == _IMPORT_PRAGMA or (
            word in _WRITING_KEYWORDS and _starts_statement(db, tokens, position)
        ):
            raise VolbreakError(
                f"`volbreak sql` only reads, and does not run {word} statements. To export rows, "
                "add --parquet FILE, or add --csv or --json and redirect the output."
            )


def _lock_settings(db: Database) -> None:
    """From now on, refuse the settings through which a query writes logs, profiles or secrets."""
    db.run("SET allow_persistent_secrets = false")
    harmless = db.column(
        "SELECT name FROM duckdb_settings() WHERE NOT regexp_matches(name, "
        f"{literal(_UNSAFE_SETTINGS)})"
    )
    db.run(f"SET allowed_configs = [{', '.join(map(literal, harmless))}]")
    db.run("SET lock_configuration = true")


def _tokens(sql: str) -> list[str]:
    """The tokens of ``sql`` without its comments. DuckDB gives their offsets in bytes."""
    text = sql.encode()
    starts = [*duckdb.tokenize(sql), (len(text), None)]
    return [
        text[start:end].decode()
        for (start, kind), (end, _) in pairwise(starts)
        if kind != duckdb.token_type.comment
    ]


def _starts_statement(db: Database, tokens: list[str], position: int) -> bool:
    """Most keywords can also be names, as in ``FROM load l``. Only a name can be put in quotes."""
    quoted = [*tokens[:position], '"name"', *tokens[position + 1 :]]
    statement = _statement(tokens[position:])
    return _parses(db, " ".join(statement)) and not _parses(db, " ".join(quoted))


def _statement(tokens: list[str]) -> Iterator[str]:
    """The tokens up to the end of the statement, or of the parentheses, that they start in."""
    depth = 0
    for token in tokens:
        depth += {"(": 1, ")": -1}.get(token.strip(), 0)
        if depth < 0 or token.strip() == ";":
            return
        yield token


def _parses(db: Database, sql: str) -> bool:
    try:
        db.connection.extract_statements(sql)
    except duckdb.ParserException:
        return False
    return True
