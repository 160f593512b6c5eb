"""The tables in a schema of PostgreSQL or DuckDB, replaced in one transaction.

Their rows are deleted and written again, and the tables stay. So do the views, indexes and grants
that others have put on them, and a reader keeps the old rows without waiting.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from volbreak.errors import VolbreakError
from volbreak.export.job import LAST_RUN, Export
from volbreak.sources.address import Address
from volbreak.sources.databases import connect, run_when_unlocked
from volbreak.sources.tables import FETCH_ROWS, identifier
from volbreak.warehouse.connection import literal, open_in_memory
from volbreak.warehouse.results import OLDEST_CLIENT
from volbreak.warehouse.schema import comments

# It lists the tables that are volbreak's to replace.
_REGISTER = "exported_tables"
_IN_POSTGRESQL = {"DOUBLE": "DOUBLE PRECISION", "FLOAT": "REAL", "VARCHAR": "TEXT"}
_TYPE_NAME = re.compile(r"^\w+")  # without the [] of a list
# Foreign keys that would pass the deletion of our rows on to another table.
_CASCADES = """SELECT conname::TEXT, conrelid::REGCLASS::TEXT, confrelid::REGCLASS::TEXT
    FROM pg_constraint WHERE confdeltype IN ('c', 'n', 'd') AND confrelid = ANY({})"""
# PostgreSQL deletes from a table in a publication only if it can identify the rows.
_UNIDENTIFIED = """SELECT oid::REGCLASS::TEXT FROM pg_class c
    WHERE oid = ANY({}) AND relreplident IN ('d', 'n')
    AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary)
    AND (relnamespace::REGNAMESPACE::TEXT, relname) IN (
        SELECT quote_ident(schemaname), tablename FROM pg_publication_tables
    )"""

_Sql = Callable[[str], list[tuple[Any, ...]]]


def write_to_postgresql(export: Export, address: Address) -> Iterator[str]:
    schema = identifier(export.schema)
    with connect(address, export.timeout) as connection, connection.cursor() as cursor:

        def sql(statement: str) -> list[tuple[Any, ...]]:
            cursor.execute(statement)
            return cursor.fetchall() if statement.startswith("SELECT") else []

        # A second export waits for the first, whose rows it could otherwise not see to delete.
        sql("SELECT 1 FROM pg_advisory_xact_lock(hashtext('volbreak export'))")
        sql("SET CONSTRAINTS ALL DEFERRED")
        _make_tables(export, sql, export.schema, schema, _IN_POSTGRESQL)
        names = ", ".join(literal(f"{schema}.{table}") for table in (*export.tables, _REGISTER))
        ours = f"ARRAY[{names}]::REGCLASS[]"
        for key, theirs, table in sql(_CASCADES.format(ours)):
            raise VolbreakError(
                f"replacing the rows of {table} would change those of {theirs}, through its "
                f"foreign key {key}, so nothing was changed. Drop that key, or make it DEFERRABLE "
                "with no ON DELETE action."
            )
        for (table,) in sql(_UNIDENTIFIED.format(ours)):
            sql(f"ALTER TABLE {table} REPLICA IDENTITY FULL")
        for table in export.tables:
            sql(f"DELETE FROM ONLY {schema}.{table}")  # and from no table that inherits from it
            rows = export.results.connection.sql(f"FROM {table}").to_arrow_reader(FETCH_ROWS)
            cursor.adbc_ingest(table, rows, mode="append", db_schema_name=export.schema)
            yield table
        _register(export, sql, schema)
        connection.commit()


def write_to_duckdb(export: Export, path: Path) -> Iterator[str]:
    assert export.results.path
    version = "" if path.exists() else f", STORAGE_VERSION '{OLDEST_CLIENT}'"
    path.parent.mkdir(parents=True, exist_ok=True)
    with open_in_memory() as db:
        db.run(f"ATTACH {literal(export.results.path)} AS results (TYPE duckdb, READ_ONLY)")
        attach = f"ATTACH {literal(path)} AS target (TYPE duckdb{version})"
        run_when_unlocked(db, attach, export.timeout)
        db.run("USE target")

        def sql(statement: str) -> list[tuple[Any, ...]]:
            return db.connection.execute(statement).fetchall()

        # DuckDB's names are the same in any case.
        name = next((s for s in _schemas(sql) if s.lower() == export.schema.lower()), export.schema)
        schema = f"target.{identifier(name)}"
        with db.transaction():
            _make_tables(export, sql, name, schema, {})
            for table in export.tables:
                sql(f"DELETE FROM {schema}.{table}")
                sql(f"INSERT INTO {schema}.{table} BY NAME FROM results.main.{table}")
                yield table
            _register(export, sql, schema)


def _schemas(sql: _Sql) -> list[str]:
    names = "SELECT CAST(schema_name AS TEXT) FROM information_schema.schemata"
    return [name for (name,) in sql(f"{names} WHERE catalog_name = current_database()")]


def _make_tables(export: Export, sql: _Sql, name: str, schema: str, types: dict[str, str]) -> None:
    """Give the schema ``name`` all our tables and columns. ``schema`` is its name in SQL."""
    existing: dict[str, set[str]] = {}
    for table, column in sql(
        "SELECT CAST(table_name AS TEXT), CAST(column_name AS TEXT) "
        "FROM information_schema.columns "
        f"WHERE table_catalog = current_database() AND table_schema = {literal(name)}"
    ):
        existing.setdefault(table.lower(), set()).add(column)
    # Even IF NOT EXISTS needs the right to make schemas, which the schema's owner may lack.
    if name not in _schemas(sql):
        sql(f"CREATE SCHEMA {schema}")
    if _REGISTER not in existing:
        sql(f"CREATE TABLE {schema}.{_REGISTER} (table_name TEXT, run_id INTEGER, home TEXT)")
    elif "home" not in existing[_REGISTER]:
        sql(f"ALTER TABLE {schema}.{_REGISTER} ADD COLUMN home TEXT")
    owners = {row[0]: row[1] for row in sql(f"SELECT table_name, home FROM {schema}.{_REGISTER}")}
    if theirs := [table for table in export.tables if table in existing and table not in owners]:
        raise VolbreakError(
            f"it has a table {name}.{theirs[0]} that volbreak did not make, so nothing was "
            "changed. Rename that table, or set another export_schema."
        )
    last_run = sql(LAST_RUN.format(f"{schema}.runs")) if "runs" in existing else []
    export.check_owner(owners.get("runs"), last_run)

    remarks = comments(export.results)
    for table in export.tables:
        columns = {
            column: f"{identifier(column)} {_TYPE_NAME.sub(lambda m: types.get(m[0], m[0]), kind)}"
            for column, kind, *_ in export.results.rows(f"DESCRIBE {table}")
            if column not in existing.get(table, ())
        }
        if table in existing:
            for column in columns.values():  # those of a later release
                sql(f"ALTER TABLE {schema}.{table} ADD COLUMN {column}")
        else:
            sql(f"CREATE TABLE {schema}.{table} ({', '.join(columns.values())})")
            sql(f"COMMENT ON TABLE {schema}.{table} IS {literal(remarks.get((table, None), ''))}")
        for column in columns:
            remark = literal(remarks.get((table, column), ""))
            sql(f"COMMENT ON COLUMN {schema}.{table}.{identifier(column)} IS {remark}")


def _register(export: Export, sql: _Sql, schema: str) -> None:
    names, origin = [*map(literal, export.tables)], f"{export.run_id}, {literal(export.owner)}"
    sql(f"DELETE FROM {schema}.{_REGISTER} WHERE table_name IN ({', '.join(names)})")
    sql(f"INSERT INTO {schema}.{_REGISTER} VALUES " + ", ".join(f"({n}, {origin})" for n in names))
