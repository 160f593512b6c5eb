"""Which files a run has to read, and with which options."""

import json
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from glob import escape
from pathlib import Path
from typing import Any

import psutil

from volbreak.errors import VolbreakError
from volbreak.market.selection import Selection
from volbreak.pipeline.ingest.worker import ReadJob, digest, signature
from volbreak.pipeline.run.lifecycle import Run
from volbreak.readers.discovery import find_files
from volbreak.readers.options import ReadingOptions
from volbreak.settings import given, validate
from volbreak.warehouse import raw
from volbreak.warehouse.files import FileRecord, files_with_rows_in, known_files, save_files

_PARTIAL_DOWNLOADS = (".part", ".partial", ".filepart", ".crdownload", ".download", ".tmp")


def path_key(path: Path) -> str:
    """The name under which a file is recorded; DuckDB takes only valid UTF-8."""
    return os.fsencode(path.parent.resolve() / path.name).decode(errors="backslashreplace")


class FileCatalog:
    """The files that a home knows, and the reading options that apply to each."""

    def __init__(self, run: Run, flags: Mapping[str, Any]) -> None:
        self.run = run
        self.flags = given(validate(ReadingOptions, flags).model_dump())
        self.known = known_files(run.db)
        self._restored: set[tuple[int, Selection]] = set()
        self._configured: dict[Path, dict[str, Any]] = {}
        for source in run.settings.sources:
            options = given(source.model_dump(exclude={"path"}))
            for path in self._matches(source.path):
                self._configured.setdefault(path, options)
        self._source_options = {
            path_key(path): options for path, options in self._configured.items()
        }

    def new_or_changed(self, patterns: Sequence[str]) -> list[ReadJob]:
        """Jobs for the files named, or else for the configured sources and ``landing/``."""
        is_default = not patterns
        landed = set(find_files([self.run.home.landing]) if is_default else [])
        paths = [*self._configured, *sorted(landed)] if is_default else find_files(patterns)
        files = {path_key(path): path for path in paths if not self._is_internal(path)}
        self._follow_moves([path for key, path in files.items() if key not in self.known])

        by_name = {path_key(Path(pattern).absolute()) for pattern in patterns}
        jobs = [job for key, path in files.items() if (job := self._job(path, key in by_name))]
        self.run.summary.files["unchanged"] += len(files) - len(jobs)
        if is_default:
            return [replace(job, may_wait=True) for job in self._finished(jobs, settling=landed)]
        return jobs

    def to_reprocess(self, selection: Selection) -> list[ReadJob]:
        """Jobs for the files that are still there and that have, or may have, selected rows."""
        with_rows = files_with_rows_in(self.run.db, selection)
        jobs = []
        for record in self.known.values():
            path = Path(record.path)
            now = signature(path)
            if record.status == "withdrawn":
                continue
            if now is None:
                self.run.summary.files["gone, so stored rows used"] += record.file_id in with_rows
            elif record.file_id in with_rows or now != record.signature:
                jobs.append(ReadJob(path, self.options(path), selection))
        return self._finished(jobs, settling=set())

    def to_restore(self) -> list[ReadJob]:
        """Jobs that bring back dropped rows of pending stock-days from files that are unchanged."""
        # Each is asked for once: a rolling download no longer holds its older days.
        wanted = set(raw.dropped_but_needed(self.run.db).items()) - self._restored
        self._restored |= wanted
        needed = dict(wanted)
        return [
            ReadJob(
                path, ReadingOptions.model_validate_json(record.options), needed[record.file_id]
            )
            for record in self.known.values()
            if record.file_id in needed
            and record.status == "ok"
            and digest(path := Path(record.path)) == record.digest
        ]

    def options(self, path: Path) -> ReadingOptions:
        """The file's stored options, overridden by ``volbreak.toml``, overridden by its flags."""
        key = path_key(path)
        record = self.known.get(key)
        return ReadingOptions(
            **json.loads(record.options if record else "{}")
            | given(self.run.settings.reading.model_dump())
            | self._source_options.get(key, {})
            | self.flags_of(record)
        )

    def flags_of(self, record: FileRecord | None) -> dict[str, Any]:
        stored: dict[str, Any] = json.loads(record.flags if record else "{}")
        return stored | self.flags

    def _job(self, path: Path, is_named: bool) -> ReadJob | None:
        record, options = self.known.get(path_key(path)), self.options(path)
        if record is None or record.status == "refused":
            return ReadJob(path, options)
        if record.status == "withdrawn":
            needs_reading = is_named
        else:
            needs_reading = options != ReadingOptions.model_validate_json(record.options)
        if needs_reading:
            return ReadJob(path, options)
        if signature(path) != record.signature:
            return ReadJob(path, options, skip_if=record.digest)
        return None

    def _follow_moves(self, new_paths: Sequence[Path]) -> None:
        """A known file under a new name keeps its rows, and its place among the other files."""
        if not new_paths:
            return
        gone = [r for r in self.known.values() if r.digest and not Path(r.path).exists()]
        sizes = {_size(record.signature) for record in gone}
        by_digest = {record.digest: record for record in gone}
        moved = []
        for path in new_paths:
            record = by_digest.get(digest(path)) if _size(signature(path)) in sizes else None
            # Where the name gives the symbol, another name is another stock.
            if record and (record.symbol_from != "path" or Path(record.path).name == path.name):
                del by_digest[record.digest], self.known[record.path]
                moved.append(replace(record, path=path_key(path), signature=signature(path)))
        with self.run.db.transaction():
            save_files(self.run.db, moved)
        self.known |= {record.path: record for record in moved}

    def _finished(self, jobs: Sequence[ReadJob], settling: set[Path]) -> list[ReadJob]:
        """The jobs whose files are not being written. Those in ``settling`` must have rested."""
        being_written = _open_for_writing() if jobs else set()
        rest = self.run.settings.settle_seconds
        ready = []
        for job in jobs:
            if job.path.suffix.lower() in _PARTIAL_DOWNLOADS or job.path.resolve() in being_written:
                self.defer(job.path, "still being written")
            elif job.path in settling and abs(_age(job.path)) < rest:
                self.defer(job.path, f"changed in the last {rest:g} seconds")
            else:
                ready.append(job)
        return ready

    def defer(self, path: Path, why: str) -> None:
        self.run.summary.files["waiting"] += 1
        self.run.summary.note(
            f"{why}, so left for the next run. A file named on the command line is read at once.",
            about=path.name,
        )

    def _matches(self, pattern: str) -> list[Path]:
        path = self.run.home.root / Path(pattern).expanduser()
        as_glob = Path(escape(str(self.run.home.root))) / Path(pattern).expanduser()
        try:
            return find_files([path if path.exists() else as_glob])
        except VolbreakError as error:
            self.run.summary.note(f"A source in volbreak.toml gave no files. {error}")
            return []

    def _is_internal(self, path: Path) -> bool:
        home = self.run.home
        own = (home.settings_file, home.warehouse, home.results, self.run.settings.symbol_map)
        real = path.resolve()
        return real in own or real == Path(f"{home.warehouse}.wal") or home.report in real.parents


def _size(file_signature: str | None) -> str:
    return (file_signature or "").partition(":")[0]


def _age(path: Path) -> float:
    try:
        return time.time() - path.stat().st_mtime
    except OSError:
        return float("inf")  # the reader will say what is wrong with it


def _open_for_writing() -> set[Path]:
    """The files that a process of this machine is writing, as far as the system tells."""
    found: set[Path] = set()
    processes: Iterable[psutil.Process] = psutil.process_iter()
    for process in processes:
        with suppress(psutil.Error, OSError, KeyError):
            found |= {Path(f.path) for f in process.open_files() if getattr(f, "mode", "r") != "r"}
    return found
