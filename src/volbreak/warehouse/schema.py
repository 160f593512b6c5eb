"""The schema's version, and the migrations that bring a warehouse up to it."""

import re
from collections.abc import Iterator
from pathlib import Path

from volbreak.errors import VolbreakError
from volbreak.utils.atomic import draft_of
from volbreak.warehouse.connection import (
    Database,
    literal,
    open_in_memory,
    open_to_write,
    packaged_sql,
)

_VERSION_TABLE = """
-- One row per migration applied. The highest is the version of the schema.
CREATE TABLE schema_version (
    version INTEGER NOT NULL,  -- The number of a file in sql/migrations
    applied_at TIMESTAMP NOT NULL  -- When it was applied, in UTC
);
"""
_DECLARATION = re.compile(r"((?:^-- .*\n)+)CREATE (TABLE|VIEW) (\w+) \(\n((?: .*\n)+)\)", re.M)
_COLUMN = re.compile(r"^ +(\w+).*? -- (.+)$", re.M)
_ADDED_COLUMN = re.compile(r"^ALTER TABLE (\w+) ADD COLUMN (\w+).*? -- (.+)$", re.M)


def open_warehouse(path: Path, *, memory_bytes: int, spill: Path, wait_seconds: float) -> Database:
    """The warehouse at ``path`` for writing, made or migrated as needed."""
    if not path.exists():
        with (
            draft_of(path, spill.parent) as draft,
            open_to_write(draft, memory_bytes=memory_bytes, spill=spill, wait_seconds=0) as db,
        ):
            migrate(db, path)
            db.run("CHECKPOINT")
            Path(f"{path}.wal").unlink(missing_ok=True)
    db = open_to_write(path, memory_bytes=memory_bytes, spill=spill, wait_seconds=wait_seconds)
    try:
        migrate(db, path)
    except BaseException:
        db.run("PRAGMA disable_checkpoint_on_shutdown")  # a refused file is left as it was found
        db.connection.close()
        raise
    return db


def open_empty_warehouse() -> Database:
    """A warehouse in memory, for results that are kept in no home."""
    db = open_in_memory()
    db.run("\n".join(_migrations().values()))
    return db


def migrate(db: Database, path: Path) -> None:
    """Apply the migrations that are due, each one whole or not at all."""
    version = stored_version(db, path)
    for number, script in _migrations().items():
        if number > version:
            with db.transaction():
                _apply(db, _VERSION_TABLE + script if number == 1 else script)
                db.run("INSERT INTO schema_version VALUES ($number, now())", number=number)


def stored_version(db: Database, path: Path) -> int:
    """The schema version of the file, 0 if it is empty. One that this release cannot know fails."""
    tables = db.column(
        "SELECT table_name FROM duckdb_tables() WHERE database_name = current_database()"
    )
    if not tables:
        return 0
    if "schema_version" not in tables:
        raise VolbreakError(f"{path} was not made by volbreak. Move it, or use another --home.")
    version: int = db.value("SELECT max(version) FROM schema_version")
    if version > latest_version():
        raise VolbreakError(
            f"{path} has schema version {version}, from a newer volbreak; this one knows up to "
            f"{latest_version()}. It was left untouched. Upgrade volbreak, or use another --home."
        )
    return version


def latest_version() -> int:
    return max(_migrations())


def comments(db: Database) -> dict[tuple[str, str | None], str]:
    """The comment of each table and column, under its two names. A table's own has no column."""
    rows = db.rows(
        """
        SELECT table_name, column_name, comment FROM (
            SELECT database_name, table_name, column_name, comment FROM duckdb_columns()
            UNION ALL SELECT database_name, table_name, NULL, comment FROM duckdb_tables()
            UNION ALL SELECT database_name, view_name, NULL, comment FROM duckdb_views()
        )
        WHERE database_name = current_database() AND comment IS NOT NULL
        """
    )
    return {(table, column): comment for table, column, comment in rows}


def _migrations() -> dict[int, str]:
    return {int(name.split("_")[0]): sql for name, sql in packaged_sql("migrations").items()}


def _apply(db: Database, script: str) -> None:
    db.run("\n".join([script, *(f"{statement};" for statement in _comment_statements(script))]))


def _comment_statements(script: str) -> Iterator[str]:
    """COMMENT statements for the remarks in ``script``, so that a column is described once."""
    for remark, kind, name, columns in _DECLARATION.findall(script):
        text = " ".join(line.removeprefix("-- ") for line in remark.splitlines())
        yield f"COMMENT ON {kind} {name} IS {literal(text)}"
        for column, text in _COLUMN.findall(columns):
            yield f'COMMENT ON COLUMN {name}."{column}" IS {literal(text)}'
    for name, column, text in _ADDED_COLUMN.findall(script):
        yield f'COMMENT ON COLUMN {name}."{column}" IS {literal(text)}'
