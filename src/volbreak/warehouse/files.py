"""The record of the files that a home has seen."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import polars as pl

from volbreak.market.selection import Selection
from volbreak.warehouse.connection import Database


@dataclass(frozen=True)
class FileRecord:
    """A row of the table ``files``, which describes the fields."""

    file_id: int
    path: str
    status: str = "ok"
    error: str | None = None
    format: str | None = None
    kind: str | None = None
    timezone: str | None = None
    stamp: str | None = None
    bar_seconds: int | None = None
    symbol_from: str | None = None
    notes: str | None = None
    options: str = "{}"
    flags: str = "{}"
    signature: str | None = None
    digest: str | None = None
    precedence: int | None = None
    run_id: int = 0


def known_files(db: Database) -> dict[str, FileRecord]:
    """Every file seen so far, by path, in the order in which they were ingested."""
    rows = db.frame("FROM files ORDER BY precedence, file_id").iter_rows(named=True)
    return {row["path"]: FileRecord(**row) for row in rows}


def save_files(db: Database, records: Sequence[FileRecord]) -> None:
    if records:
        rows = pl.DataFrame([asdict(record) for record in records], infer_schema_length=None)
        db.run("DELETE FROM files WHERE file_id IN (SELECT file_id FROM saved)", saved=rows)
        db.insert("files", rows)


def files_with_rows_in(db: Database, selection: Selection) -> set[int]:
    condition, params = selection.as_sql()
    return set(db.column(f"SELECT DISTINCT file_id FROM pieces WHERE {condition}", **params))


def last_precedence(db: Database) -> int:
    """A file that was read in part has pieces with a higher precedence than its record's."""
    last: int = db.value("SELECT coalesce(max(precedence), 0) FROM files")
    # With the bound as a constant, DuckDB skips nearly all the pieces.
    return db.value("SELECT max(precedence) FROM pieces WHERE precedence > $n", n=last) or last
