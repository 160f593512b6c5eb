"""Publishing: the result tables as a file of their own, put in place by one rename.

A writer locks readers out of a DuckDB file, and a reader the writer. With a separate file,
analysts never wait for a run nor hold one up, and an open connection keeps what it saw.
"""

import shutil
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.utils.atomic import draft_of
from volbreak.warehouse.connection import (
    DamagedError,
    Database,
    literal,
    open_to_read,
    packaged_sql,
)
from volbreak.warehouse.runs import update_run
from volbreak.warehouse.schema import comments

OLDEST_CLIENT = "v1.0.0"


def publish_tables(
    db: Database,
    target: Path,
    scratch: Path,
    tables: Mapping[str, str],
    *,
    run_id: int,
    ending: Mapping[str, object],
    hold_back: Collection[str] = (),
) -> None:
    """Replace ``target`` by the warehouse's ``tables``, each with its rows in the order given.

    In them this run has its ``ending``. Tables in ``hold_back`` stay as they were last published.
    """
    with _draft(db, target, scratch):
        if hold_back and target.exists():
            db.run(f"ATTACH {literal(target)} AS previous (READ_ONLY)")
        previous = db.column(
            "SELECT table_name FROM duckdb_tables() WHERE database_name = 'previous'"
        )
        with db.transaction():
            _create_like(db, tables)
            for table, order in tables.items():
                if table not in hold_back:
                    db.run(f"INSERT INTO draft.{table} FROM {table} ORDER BY {order}")
                elif table in previous:
                    db.run(f"INSERT INTO draft.{table} BY NAME FROM previous.{table}")
            update_run(db, run_id, ending, table="draft.runs")
            _create_views(db, tables)


def publish_run(
    db: Database, target: Path, scratch: Path, *, run_id: int, ending: Mapping[str, object]
) -> None:
    """Replace ``target`` by a copy that has one more row in ``runs``."""
    with _draft(db, target, scratch, as_copy=True), db.transaction():
        db.run("INSERT INTO draft.runs FROM runs WHERE run_id = $run_id", run_id=run_id)
        update_run(db, run_id, ending, table="draft.runs")


@contextmanager
def _draft(db: Database, target: Path, scratch: Path, as_copy: bool = False) -> Iterator[None]:
    """Attach a file as ``draft``, which takes the place of ``target`` at the end."""
    with draft_of(target, scratch) as draft:
        if as_copy:
            shutil.copyfile(target, draft)
        db.run(f"ATTACH {literal(draft)} AS draft (STORAGE_VERSION '{OLDEST_CLIENT}')")
        try:
            yield
            db.run("CHECKPOINT draft")
        finally:
            db.run("DETACH DATABASE IF EXISTS previous")
            db.run("DETACH draft")
        # Left by a client that opened the old file to write, it would be replayed into the new.
        Path(f"{target}.wal").unlink(missing_ok=True)


def _create_like(db: Database, tables: Collection[str]) -> None:
    statements = [f"CREATE TABLE draft.{table} AS FROM {table} LIMIT 0" for table in tables]
    for (table, column), comment in comments(db).items():
        if table in tables:
            place = f'COLUMN draft.{table}."{column}"' if column else f"TABLE draft.{table}"
            statements.append(f"COMMENT ON {place} IS {literal(comment)}")
    db.run(";".join(statements))


def _create_views(db: Database, tables: Collection[str]) -> None:
    """The ready-made queries. One that has the name of a table is only in ``volbreak sql``."""
    for name, sql in packaged_sql("queries").items():
        if name not in tables:
            question = literal(sql.splitlines()[0].lstrip("- "))
            db.run(
                f"CREATE VIEW draft.{name} AS {sql}\n; COMMENT ON VIEW draft.{name} IS {question}"
            )


@contextmanager
def open_published(home: Home) -> Iterator[Database]:
    """The results, or a copy if a viewer that opened them for writing keeps readers out."""
    with ExitStack() as stack:
        try:
            db = open_to_read(home.results)
        except DamagedError:
            raise
        except VolbreakError:
            home.scratch.mkdir(exist_ok=True)
            folder = stack.enter_context(tempfile.TemporaryDirectory(dir=home.scratch))
            db = open_to_read(shutil.copyfile(home.results, Path(folder, home.results.name)))
        yield stack.enter_context(db)
