"""The record of the files that a home has seen, which follows the home when it is moved.

A path inside the home is stored as ``./landing/a.csv``. A ``FileRecord`` has the absolute path.
"""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from volbreak.calendars.selection import Selection
from volbreak.home import Home
from volbreak.sources.files import digest
from volbreak.warehouse.connection import Database

_PATH = pl.col("path")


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
    storage: str = "file"
    address: str | None = None
    attempt: str | None = None

    @property
    def is_outdated(self) -> bool:
        """Whether the file is to be read again although its content is known."""
        return self.status == "ok" and self.digest is not None and self.signature is None


def known_files(db: Database) -> dict[str, FileRecord]:
    """Every file seen so far, by path, in the order in which they were ingested."""
    rows = db.frame("FROM files ORDER BY precedence, file_id")
    if home := db.recall("home"):
        in_home = pl.lit(home) + _PATH.str.slice(1)
        rows = rows.with_columns(
            path=pl.when(_PATH.str.starts_with(".")).then(in_home).otherwise(_PATH)
        )
    return {row["path"]: FileRecord(**row) for row in rows.iter_rows(named=True)}


def save_files(db: Database, records: Sequence[FileRecord]) -> None:
    if records:
        rows = pl.DataFrame([vars(record) for record in records], infer_schema_length=None)
        if home := db.recall("home"):
            relative = pl.lit(".") + _PATH.str.strip_prefix(home)
            is_in_home = _PATH.str.starts_with(home + os.sep)
            rows = rows.with_columns(path=pl.when(is_in_home).then(relative).otherwise(_PATH))
        db.run("DELETE FROM files WHERE file_id IN (SELECT file_id FROM saved)", saved=rows)
        db.insert("files", rows)


def next_file_id(db: Database) -> int:
    return int(db.value("SELECT coalesce(max(file_id), 0) + 1 FROM files"))


def forget_refusals(db: Database, records: Sequence[FileRecord]) -> None:
    """Delete the records of refused files, or their refusal if an earlier version left rows."""
    if records:
        ours = "file_id IN (SELECT unnest($ids))"
        ids = [record.file_id for record in records]
        with db.transaction():
            db.run(f"UPDATE files SET status = 'ok', error = NULL WHERE {ours}", ids=ids)
            unused = "file_id NOT IN (SELECT file_id FROM pieces)"
            db.run(f"DELETE FROM files WHERE {ours} AND {unused}", ids=ids)


def n_forgotten_refusals(db: Database) -> int:
    """How many files the table ``sources`` has as refused, though they no longer are."""
    refused = "SELECT count(*) FROM {} WHERE status = 'refused'"
    return max(
        int(db.value(f"SELECT ({refused.format('sources')}) - ({refused.format('files')})")), 0
    )


def tables_sharing_days(db: Database, file_id: int) -> list[str]:
    """The other tables that hold some of this one's stock-days."""
    return db.column(
        """
        SELECT DISTINCT file_paths.path
        FROM pieces JOIN files USING (file_id) JOIN file_paths USING (file_id)
        SEMI JOIN (FROM pieces WHERE file_id = $file_id) USING (symbol, date)
        WHERE storage IN ('delta', 'database') AND file_id <> $file_id
        ORDER BY 1
        """,
        file_id=file_id,
    )


def files_with_rows_in(db: Database, selection: Selection) -> set[int]:
    condition, params = selection.as_sql()
    return set(db.column(f"SELECT DISTINCT file_id FROM pieces WHERE {condition}", **params))


def rows_by_file(db: Database, file_ids: Sequence[int] | None = None) -> dict[int, int]:
    """The number of rows held from each file that has any: of all, or of ``file_ids``."""
    query = "SELECT file_id, sum(n_rows * (NOT is_echo)::INTEGER) FROM pieces {} GROUP BY file_id"
    if file_ids is None:
        return dict(db.rows(query.format("")))
    if not file_ids:
        return {}
    return dict(db.rows(query.format("WHERE file_id IN (SELECT unnest($ids))"), ids=file_ids))


def n_moved_files(db: Database) -> int:
    """How many files are no longer where the table ``sources`` has them."""
    query = (
        "SELECT count(*) FROM sources ANTI JOIN file_paths USING (path) WHERE status <> 'refused'"
    )
    return int(db.value(query))


def last_precedence(db: Database) -> int:
    """A file that was read in part has pieces with a higher precedence than its record's."""
    last: int = db.value("SELECT coalesce(max(precedence), 0) FROM files")
    # With the bound as a constant, DuckDB skips nearly all the pieces.
    return db.value("SELECT max(precedence) FROM pieces WHERE precedence > $n", n=last) or last


def follow_home(db: Database, home: Home) -> None:
    """Record where the home is now, and store the paths inside it relative to it."""
    if db.recall("home") != str(home.root):
        records = located_files(db, home)
        with db.transaction():
            db.remember("home", str(home.root))
            save_files(db, records)


def located_files(db: Database, home: Home) -> list[FileRecord]:
    """The known files, with the paths that they have now. Nothing is written."""
    former = db.recall("home")
    return relocated(list(known_files(db).values()), Path(former) if former else None, home)


def relocated(records: Sequence[FileRecord], former: Path | None, home: Home) -> list[FileRecord]:
    """``records`` with those that lay in the ``former`` folder of the home moved to ``home``."""
    former = former or _infer_former_root(records, home)
    taken = {record.path for record in records}

    def moved(record: FileRecord) -> FileRecord:
        if not Path(record.path).is_relative_to(former):
            return record
        path = str(home.root / Path(record.path).relative_to(former))
        return record if path in taken else replace(record, path=path)

    return list(records) if former == home.root else [moved(record) for record in records]


def _infer_former_root(records: Sequence[FileRecord], home: Home) -> Path:
    """Where a home was that did not record it, as none did up to schema version 2.

    It is a folder whose recorded files are now in ``home`` under the same relative paths. If
    they are still in that folder too, it must itself be a home, and most of them must be here.
    """
    taken = {Path(record.path) for record in records}
    outside = [record for record in records if not Path(record.path).is_relative_to(home.root)]
    entries = {entry.name for entry in home.root.iterdir()}
    copies: dict[Path, list[tuple[FileRecord, Path]]] = defaultdict(list)
    for record in outside:
        parts = Path(record.path).parts
        for depth in range(1, len(parts)):
            if parts[depth] in entries:
                copy = home.root.joinpath(*parts[depth:])
                if copy not in taken and copy.is_file():
                    copies[Path(*parts[:depth])].append((record, copy))

    def is_former_root(folder: Path) -> bool:
        paths = (Path(record.path) for record in outside)
        n_left = sum(path.is_relative_to(folder) and _exists(path) for path in paths)
        is_home = _exists(Home(folder).landing)
        if n_left and not (is_home and 2 * len(copies[folder]) >= n_left):
            return False
        # A file in landing/ may have been downloaded again since. Elsewhere a name is too little.
        return any(
            copy.is_relative_to(home.landing) or record.digest in (None, digest(copy))
            for record, copy in copies[folder]
        )

    ranked = sorted(copies, key=lambda folder: (-len(copies[folder]), len(folder.parts)))
    return next(filter(is_former_root, ranked), home.root)


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # another user's folder
        return False
