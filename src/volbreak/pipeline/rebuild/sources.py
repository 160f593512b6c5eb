"""Turn the published table ``sources`` back into records of files, and find those files."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from volbreak.pipeline.home.relocation import relocated
from volbreak.pipeline.ingest.catalog import FileCatalog
from volbreak.pipeline.ingest.renames import find_moved
from volbreak.pipeline.ingest.worker import ReadJob
from volbreak.readers.options import ReadingOptions
from volbreak.sources.files import LocalFile, digest, path_key, path_of, signature
from volbreak.warehouse.files import FileRecord, known_files, save_files

Row = dict[str, Any]


@dataclass
class Sources:
    """The files to read, and the paths of those that are missing or have changed.

    ``unranked`` has the published row, by file id, of each file whose precedence is not known.
    """

    jobs: list[ReadJob] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)
    unranked: dict[int, Row] = field(default_factory=dict)


def restore_sources(catalog: FileCatalog, rows: Sequence[Row], places: Sequence[str]) -> Sources:
    """Record the files of ``rows`` in the new warehouse, with their options and precedence."""
    run, sources = catalog.run, Sources()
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
