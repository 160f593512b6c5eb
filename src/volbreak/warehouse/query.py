"""Users' own SQL, read-only."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb

from volbreak.errors import SettingsError, VolbreakError
from volbreak.warehouse.connection import open_to_read

# The file is opened read-only; these are the statements that could write elsewhere.
_WRITING_STATEMENTS = {"ATTACH", "COPY", "COPY_DATABASE", "DETACH", "EXPORT", "EXTENSION", "LOAD"}
_FETCH_ROWS = 10_000


@dataclass(frozen=True)
class Answer:
    """A query's columns, and its rows as they come."""

    columns: list[str]
    rows: Iterator[tuple[Any, ...]]


@contextmanager
def ask(path: Path, sql: str) -> Iterator[Answer]:
    """The answer of the database at ``path`` to the last statement of ``sql``."""
    with open_to_read(path) as db:
        try:
            statements = db.connection.extract_statements(sql)
            for statement in statements:
                if statement.type.name in _WRITING_STATEMENTS:
                    raise VolbreakError(
                        f"`volbreak sql` only reads, and does not run {statement.type.name} "
                        "statements. To export rows, add --csv or --json and redirect the output."
                    )
            if not statements:
                raise SettingsError("The query is empty.")
            cursor = db.connection.execute(sql)
            yield Answer([column[0] for column in cursor.description or ()], _rows(cursor))
        except duckdb.Error as error:
            raise VolbreakError(f"{path}: {error}") from error


def _rows(cursor: duckdb.DuckDBPyConnection) -> Iterator[tuple[Any, ...]]:
    while rows := cursor.fetchmany(_FETCH_ROWS):
        yield from rows
