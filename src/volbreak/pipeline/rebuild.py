"""A new warehouse from the published results and the files that they list.

It is built in the scratch folder, takes the old one's place once it holds all the results, and
only then publishes. So a rebuild that fails, is refused or is killed leaves the published results
as they were, beside a warehouse that knows them.
"""

import datetime as dt
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl

from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.ingest.catalog import FileCatalog
from volbreak.ingest.files import FileRecord, known_files, relocated, save_files
from volbreak.ingest.reading import ReadJob
from volbreak.ingest.renames import find_moved
from volbreak.pipeline.lifecycle import open_within_budget
from volbreak.pipeline.upgrades import recover_precedence
from volbreak.readers.options import ReadingOptions
from volbreak.run.state import Run
from volbreak.settings import (
    CLEANING_SETTINGS,
    FILE_SETTINGS,
    GRID_SETTINGS,
    TEST_SETTINGS,
    UNSET,
    Settings,
    load_settings,
)
from volbreak.sources.files import LocalFile, digest, path_key, path_of, signature
from volbreak.utils.atomic import keep_copy, put_in_place, set_aside_name
from volbreak.warehouse.connection import DamagedError, Database, detached
from volbreak.warehouse.results import open_published
from volbreak.warehouse.runs import last_settings
from volbreak.warehouse.schema import stored_version
from volbreak.warehouse.tables import TABLES
from volbreak.wording.phrases import count, first_of, some_of

Row = dict[str, Any]

_MAX_NAMED = 50


@dataclass
class _Sources:
    """The files to read, and the paths of those that are missing or have changed.

    ``unranked`` has the published row, by file id, of each file whose precedence is not known.
    """

    jobs: list[ReadJob] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)
    unranked: dict[int, Row] = field(default_factory=dict)


def _restore_sources(catalog: FileCatalog, rows: Sequence[Row], places: Sequence[str]) -> _Sources:
    """Record the files of ``rows`` in the new warehouse, with their options and precedence."""
    run, sources = catalog.run, _Sources()
    # Up to schema version 2, results have no precedence. The order of runs is the first guess.
    rows = sorted(rows, key=lambda row: (row.get("precedence") or 0, row["run_id"]))
    records = [_record(number, row) for number, row in enumerate(rows, start=1)]
    records = _found(relocated(records, _former_root(rows), run.home), catalog, places)

    restored = []
    for record, row in zip(records, rows, strict=True):
        if record.storage != "file":
            if _has_rows(row):
                sources.jobs.append(_job(record, catalog))
            restored.append(record)
            continue
        path = path_of(record.path)
        content = digest(path)
        is_old_schema = row.get("flags") is None
        if is_old_schema:
            record = replace(record, digest=content, flags=_flags(record, catalog))
        if not _has_rows(row):
            is_same = content == record.digest
            record = replace(record, signature=signature(path) if content and is_same else None)
        elif signature(path) is None:
            record = replace(record, status="missing", error=None, run_id=run.run_id)
            sources.missing.append(record.path)
        else:
            sources.jobs.append(_job(record, catalog))
            if is_old_schema:
                sources.unranked[record.file_id] = row
            elif content != record.digest:
                sources.changed.append(record.path)
        restored.append(record)
    with run.db.transaction():
        save_files(run.db, restored)
    catalog.known = known_files(run.db)
    run.summary.files["not found"] += len(sources.missing)
    return sources


def _job(record: FileRecord, catalog: FileCatalog) -> ReadJob:
    return ReadJob(catalog.source_of(record), ReadingOptions.model_validate_json(record.options))


def _record(number: int, row: Row) -> FileRecord:
    return FileRecord(
        number,
        row["path"],
        row["status"],
        row["error"],
        options=row["options"],
        flags=row.get("flags") or "{}",
        digest=row.get("sha256"),
        precedence=number if _has_rows(row) else None,
        run_id=row["run_id"],
        storage=row.get("storage") or "file",
        address=row.get("address"),
    )


def _has_rows(row: Row) -> bool:
    """A file that is refused now may have rows from an earlier version."""
    return row["status"] in ("ok", "missing") or bool(row["rows_read"])


def _former_root(rows: Sequence[Row]) -> Path | None:
    for row in rows:
        if inside := row.get("path_in_home"):
            return Path(row["path"]).parents[len(Path(inside).parts) - 1]
    return None


def _found(
    records: list[FileRecord], catalog: FileCatalog, places: Sequence[str]
) -> list[FileRecord]:
    """``records`` with the new paths of files that have moved to ``places`` or a source."""
    candidates = catalog.find([]) | (catalog.find(places) if places else {})
    gone = [r for r in records if r.storage == "file" and signature(path_of(r.path)) is None]
    taken = {record.path for record in records}
    free = [s.path for s in candidates.values() if isinstance(s, LocalFile) and s.key not in taken]
    moved = {record.file_id: path for record, path in find_moved(gone, free)}

    # Without a hash, only the path tells: the file whose path ends most like the recorded one.
    new_paths = _by_name(set(free) - set(moved.values()))
    unhashed = {Path(record.path): record.file_id for record in gone if record.digest is None}
    old_paths = _by_name(unhashed)
    for old, file_id in unhashed.items():
        path = _most_alike(old, new_paths[old.name])
        if path and _most_alike(path, old_paths[old.name]) == old:
            moved[file_id] = path
    return [
        replace(r, path=path_key(moved[r.file_id])) if r.file_id in moved else r for r in records
    ]


def _by_name(paths: Iterable[Path]) -> dict[str, list[Path]]:
    found = defaultdict(list)
    for path in paths:
        found[path.name].append(path)
    return found


def _most_alike(path: Path, others: Sequence[Path]) -> Path | None:
    """The one of ``others`` that shares the most trailing parts with ``path``; None on a tie."""
    for depth in range(1, len(path.parts) + 1):
        others = [other for other in others if other.parts[-depth:] == path.parts[-depth:]]
        if len(others) < 2:
            break
    return others[0] if len(others) == 1 else None


def _flags(record: FileRecord, catalog: FileCatalog) -> str:
    """The stored options that ``volbreak.toml`` does not give must have been flags."""
    configured = catalog.configured_options(record.path)
    stored = json.loads(record.options)
    return json.dumps({name: v for name, v in stored.items() if configured.get(name) != v})


class RebuildStage:
    """Carries over what the results know, names the files to read, and checks for losses."""

    def __init__(self, home: Home) -> None:
        self.home = home
        self.set_aside: Path | None = None
        self._sources = _Sources()

    def published_settings(self) -> dict[str, Any]:
        """The settings that gave the published results, so that the rebuild gives the same."""
        with self._published() as results:
            used = json.loads(last_settings(results) or "{}")
        names = (*GRID_SETTINGS, *CLEANING_SETTINGS, *TEST_SETTINGS)
        settings = Settings().pick(*names) | {name: used[name] for name in names if name in used}
        for name in FILE_SETTINGS:
            settings[name] = used.get(name) and str(self._lookup_file(name, Path(used[name])))
        return {name: UNSET if v is None else v for name, v in settings.items()} if used else {}

    @contextmanager
    def new_warehouse(self, home: Home, settings: Settings) -> Iterator[Database]:
        """A warehouse with the published history, in the scratch folder."""
        with open_within_budget(home.scratch / home.warehouse.name, home, settings) as db:
            with self._published() as results:
                history = [table.name for table in TABLES if table.content != "prices"]
                _copy_history(results, db, history)
            yield db

    def take_the_old_ones_place(self, run: Run) -> None:
        """The old warehouse is kept. At no instant is the home without one."""
        warehouse = self.home.warehouse
        with detached(run.db, warehouse) as draft:
            if warehouse.exists():
                self.set_aside = keep_copy(warehouse)
            if (log := Path(f"{warehouse}.wal")).exists():
                log.replace(f"{self.set_aside or set_aside_name(warehouse)}.wal")
            put_in_place(draft, warehouse)

    def files_to_read(self, catalog: FileCatalog, places: Sequence[str]) -> list[ReadJob]:
        """Record the published files. Moved ones are also looked for in ``places``."""
        with self._published() as results:
            rows = results.frame("FROM sources ORDER BY path").to_dicts()
        self._sources = _restore_sources(catalog, rows, places)
        return self._sources.jobs

    def restore_order(self, run: Run) -> None:
        recover_precedence(run, self._sources.unranked)

    def check_losses(self, run: Run, allow_shrink: bool) -> None:
        """Name what was not found, and fail if a stock would have fewer days than published."""
        with self._published() as results:
            spans = results.frame("SELECT symbol, first_date, last_date, n_days FROM stock_summary")
        lost = _lost_days(run.db, spans, run.settings.since, run.settings.until)
        sources = self._sources
        causes = [
            *(f"Not found: {path}" for path in sources.missing),
            *(f"Changed since it was read: {path}" for path in sources.changed),
            *(f"Refused: {reason}" for reason in run.summary.refused),
        ]
        loss = (
            f"{count(sum(lost.values()), 'stock-day')} of {count(len(lost), 'stock')} "
            f"({some_of(list(lost), 5)})"
        )
        if lost and not allow_shrink:
            causes = first_of(causes, _MAX_NAMED) or [
                "All files were found. The days may come from an earlier version of a file, or "
                "fail today's checks."
            ]
            raise VolbreakError(
                f"The results would shrink by {loss}, so nothing was changed.\n"
                + "".join(f"  {cause}\n" for cause in causes)
                + "Put the files back, or name their new folder: `volbreak rebuild FOLDER`. "
                "To publish the smaller results, use `volbreak rebuild --allow-shrink`."
            )
        for cause in first_of(causes[: len(sources.missing) + len(sources.changed)], _MAX_NAMED):
            run.summary.note(cause)
        if lost:
            run.summary.note(f"The results have shrunk by {loss}.")

    @contextmanager
    def _published(self) -> Iterator[Database]:
        start_again = "move warehouse.duckdb away, if any, and load the files with `volbreak run`"
        if not self.home.results.exists():
            raise VolbreakError(
                f"{self.home.results} does not exist, and a rebuild takes its list of files from "
                f"there. Restore it from a backup, or {start_again}."
            )
        try:
            with open_published(self.home) as results:
                if not stored_version(results, self.home.results):
                    raise DamagedError
                yield results
        except DamagedError as error:
            raise VolbreakError(
                f"{self.home.results} is damaged, and a rebuild takes its list of files from "
                "there. If the warehouse is whole, move the results away: `volbreak run` "
                f"publishes them again. If not, restore a backup, or {start_again}."
            ) from error

    def _lookup_file(self, name: str, used: Path) -> Path:
        """The file of a setting that the last run used, which may have moved."""
        configured: Path | None = getattr(load_settings(self.home.settings_file, {}), name)
        if configured and (configured.name == used.name or not used.is_file()):
            return configured
        for path in (used, self.home.root / used.name):
            if path.is_file():
                return path
        raise VolbreakError(
            f"The published results were made with {name} = {used}, which is not there. Put it "
            f"back, or set {name} in {self.home.settings_file}."
        )


def _copy_history(results: Database, db: Database, tables: Sequence[str]) -> None:
    """Copy ``tables``, and make the published changes those that the rebuild is compared with."""
    published = results.table_names()
    with db.transaction():
        for table in tables:
            if table in published:
                db.insert(table, results.frame(f"FROM {table}"))
        # The first release had no change_id.
        columns = "COLUMNS('^(symbol|change_date|change_id)$')"
        changes = results.frame(f"SELECT {columns} FROM change_points")
        db.insert("published_changes", changes)
        db.remember("published_run", results.value("SELECT max(run_id) FROM runs"))


def _lost_days(
    db: Database, spans: pl.DataFrame, since: dt.date | None, until: dt.date | None
) -> dict[str, int]:
    """For stocks that would test fewer days of their ``spans`` than ``n_days``, how many fewer."""
    found = db.rows(
        """
        WITH now AS (
            SELECT symbol, count(*) AS n_grids FROM price_grid JOIN spans USING (symbol)
            WHERE date BETWEEN greatest(first_date, $since::DATE) AND least(last_date, $until::DATE)
            GROUP BY symbol
        )
        SELECT symbol, n_days - coalesce(n_grids, 0) AS n_lost
        FROM spans LEFT JOIN now USING (symbol)
        WHERE n_lost > 0
        ORDER BY n_lost DESC, symbol
        """,
        spans=spans,
        since=since,
        until=until,
    )
    return dict(found)
