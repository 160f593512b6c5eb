"""The tables in the schema ``volbreak`` of PostgreSQL or DuckDB, replaced in one transaction.

Their rows are deleted and written again, and the tables stay. So do the views, indexes and grants
that others have put on them, and a reader keeps the old rows without waiting.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from volbreak.errors import VolbreakError
from volbreak.sources.address import Address
from volbreak.sources.databases import connect, run_when_unlocked
from volbreak.sources.tables import FETCH_ROWS, identifier
from volbreak.warehouse.connection import Database, literal, open_in_memory
from volbreak.warehouse.publish import OLDEST_CLIENT
from volbreak.warehouse.schema import comments

# It lists the tables that are volbreak's to replace.
_REGISTER = "exported_tables"
_IN_POSTGRESQL = {"DOUBLE": "DOUBLE PRECISION", "FLOAT": "REAL", "VARCHAR": "TEXT"}
_TYPE_NAME = re.compile(r"^\w+")  # without the [] of a list

_Sql = Callable[[str], list[tuple[Any, ...]]]


def write_to_postgresql(
    results: Database, tables: Sequence[str], address: Address, timeout: float
) -> Iterator[str]:
    with connect(address, timeout) as connection, connection.cursor() as cursor:

        def sql(statement: str) -> list[tuple[Any, ...]]:
            cursor.execute(statement)
            return cursor.fetchall() if statement.startswith("SELECT") else []

        # A second export waits for the first, whose rows it could otherwise not see to delete.
        sql("SELECT 1 FROM pg_advisory_xact_lock(hashtext('volbreak export'))")
        for table in _emptied(results, tables, sql, _IN_POSTGRESQL):
            rows = results.connection.sql(f"FROM {table}").to_arrow_reader(FETCH_ROWS)
            cursor.adbc_ingest(table, rows, mode="append", db_schema_name="volbreak")
            yield table
        connection.commit()


def write_to_duckdb(
    results: Database, tables: Sequence[str], path: Path, timeout: float
) -> Iterator[str]:
    assert results.path
    version = "" if path.exists() else f", STORAGE_VERSION '{OLDEST_CLIENT}'"
    path.parent.mkdir(parents=True, exist_ok=True)
    with open_in_memory() as db:
        db.run(f"ATTACH {literal(results.path)} AS results (TYPE duckdb, READ_ONLY)")
        run_when_unlocked(db, f"ATTACH {literal(path)} AS target (TYPE duckdb{version})", timeout)
        db.run("USE target")

        def sql(statement: str) -> list[tuple[Any, ...]]:
            return db.connection.execute(statement).fetchall()

        with db.transaction():
            for table in _emptied(results, tables, sql, {}):
                db.run(f"INSERT INTO volbreak.{table} BY NAME FROM results.{table}")
                yield table


def _emptied(
    results: Database, tables: Sequence[str], sql: _Sql, types: dict[str, str]
) -> Iterator[str]:
    """Each table, once the target has it with all its columns and no rows."""
    existing: dict[str, set[str]] = {}
    for table, column in sql(
        "SELECT CAST(table_name AS TEXT), CAST(column_name AS TEXT) "
        "FROM information_schema.columns "
        "WHERE table_catalog = current_database() AND table_schema = 'volbreak'"
    ):
        existing.setdefault(table.lower(), set()).add(column)
    if _REGISTER not in existing:
        # Even IF NOT EXISTS needs the right to make schemas, which the schema's owner may lack.
        if not sql(
            "SELECT 1 FROM information_schema.schemata "
            "WHERE catalog_name = current_database() AND schema_name = 'volbreak'"
        ):
            sql("CREATE SCHEMA volbreak")
        sql(f"CREATE TABLE volbreak.{_REGISTER} (table_name TEXT, run_id INTEGER)")
    ours = {name for (name,) in sql(f"SELECT table_name FROM volbreak.{_REGISTER}")}
    if theirs := [table for table in tables if table in existing and table not in ours]:
        raise VolbreakError(
            f"it has a table volbreak.{theirs[0]} that volbreak did not make, so nothing was "
            "changed. Rename that table, or choose another database."
        )
    run_id, remarks = results.value("SELECT max(run_id) FROM runs"), comments(results)
    for table in tables:
        columns = {
            name: f"{identifier(name)} {_TYPE_NAME.sub(lambda m: types.get(m[0], m[0]), kind)}"
            for name, kind, *_ in results.rows(f"DESCRIBE {table}")
            if name not in existing.get(table, ())
        }
        if table in existing:
            for column in columns.values():  # those of a later release
                sql(f"ALTER TABLE volbreak.{table} ADD COLUMN {column}")
        else:
            sql(f"CREATE TABLE volbreak.{table} ({', '.join(columns.values())})")
            sql(f"COMMENT ON TABLE volbreak.{table} IS {literal(remarks.get((table, None), ''))}")
        for name in columns:
            remark = literal(remarks.get((table, name), ""))
            sql(f"COMMENT ON COLUMN volbreak.{table}.{identifier(name)} IS {remark}")
        sql(f"DELETE FROM volbreak.{table}")
        sql(f"DELETE FROM volbreak.{_REGISTER} WHERE table_name = {literal(table)}")
        sql(f"INSERT INTO volbreak.{_REGISTER} VALUES ({literal(table)}, {run_id})")
        yield table
