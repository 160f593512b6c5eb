"""Which files a run has to read, and with which options."""

import json
import os
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from glob import escape
from pathlib import Path
from typing import Any

from volbreak.calendars.selection import Selection
from volbreak.errors import VolbreakError
from volbreak.pipeline.ingest import renames
from volbreak.pipeline.ingest.unfinished import WriteCheck
from volbreak.pipeline.ingest.worker import ReadJob
from volbreak.pipeline.run.lifecycle import Run
from volbreak.readers.options import ReadingOptions
from volbreak.settings import given, validate
from volbreak.sources.discovery import find_files, is_partial_download
from volbreak.sources.files import by_key, digest, path_of, signature
from volbreak.warehouse import raw
from volbreak.warehouse.files import FileRecord, files_with_rows_in, known_files, n_moved_files


class FileCatalog:
    """The files that a home knows, and the reading options that apply to each."""

    def __init__(self, run: Run, flags: Mapping[str, Any]) -> None:
        self.run = run
        self.flags = given(validate(ReadingOptions, flags).model_dump())
        self.known = known_files(run.db)
        self._restored: set[tuple[int, Selection]] = set()
        self._partial_sources: list[Path] = []
        self._configured: dict[Path, dict[str, Any]] = {}
        for source in run.settings.sources:
            options = given(source.model_dump(exclude={"path"}))
            for path in self._matches(source.path):
                self._configured.setdefault(path, options)
        self._source_options = {k: self._configured[p] for k, p in by_key(self._configured).items()}

    def find(self, patterns: Sequence[str]) -> dict[str, Path]:
        """The files that ``patterns`` name, or else the configured sources and ``landing/``."""
        partial = [] if patterns else list(self._partial_sources)
        paths = find_files(patterns or [self.run.home.landing], partial.append)
        for path in dict.fromkeys(partial):
            self.defer(path, "still being written")
        paths = paths if patterns else [*self._configured, *sorted(paths)]
        return {key: path for key, path in by_key(paths).items() if not self._is_internal(key)}

    def new_or_changed(self, patterns: Sequence[str]) -> list[ReadJob]:
        """Jobs for those of the files that ``find`` gives which need reading and are complete."""
        run, files = self.run, self.find(patterns)
        renames.follow_naming_rules(run, self.known.values())
        if new_paths := [path for key, path in files.items() if key not in self.known]:
            renames.follow_moves(run, self.known.values(), new_paths)
        self.known = known_files(run.db)
        run.summary.files["moved"] += n_moved_files(run.db)

        jobs = {}
        named = by_key(Path(os.path.expanduser(pattern)) for pattern in patterns).keys()  # noqa: PTH111
        for key, path in (self._outdated() | files).items():
            if job := self._job(key, path, key in named):
                jobs[key] = job if key in named else replace(job, may_wait=True)
                if is_partial_download(path.name):
                    run.summary.note("read as it was named, but it looks incomplete.", path.name)
        run.summary.files["unchanged"] += len(files.keys() - jobs.keys())
        at_once = {files[key] for key in named & files.keys()}
        return self._complete(list(jobs.values()), must_settle=not patterns, exempt=at_once)

    def to_reprocess(self, selection: Selection) -> list[ReadJob]:
        """Jobs for the files that are still there and that have, or may have, selected rows."""
        with_rows = files_with_rows_in(self.run.db, selection)
        jobs = []
        for record in self.known.values():
            path = path_of(record.path)
            now = signature(path)
            if record.status == "withdrawn":
                continue
            if now is None:
                self.run.summary.files["gone, so stored rows used"] += record.file_id in with_rows
            elif record.file_id in with_rows or now != record.signature:
                jobs.append(ReadJob(path, self._options(record.path), selection))
        return self._complete(jobs, must_settle=False)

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
            and digest(path := path_of(record.path)) == record.digest
        ]

    def configured_options(self, key: str) -> dict[str, Any]:
        """The reading options that ``volbreak.toml`` gives the file recorded as ``key``."""
        return given(self.run.settings.reading.model_dump()) | self._source_options.get(key, {})

    def flags_of(self, record: FileRecord | None) -> dict[str, Any]:
        stored: dict[str, Any] = json.loads(record.flags if record else "{}")
        return stored | self.flags

    def defer(self, path: Path, why: str) -> None:
        self.run.summary.files["waiting"] += 1
        self.run.summary.note(
            f"{why}, so left for the next run. A file named on the command line is read at once.",
            about=path.name,
        )

    def _options(self, key: str) -> ReadingOptions:
        """The file's stored options, overridden by ``volbreak.toml``, overridden by its flags."""
        record = self.known.get(key)
        stored = json.loads(record.options if record else "{}")
        return ReadingOptions(**stored | self.configured_options(key) | self.flags_of(record))

    def _outdated(self) -> dict[str, Path]:
        """Files that were marked to be read again. A run with reading flags is not about them."""
        return {
            key: Path(key)
            for key, record in self.known.items()
            if not self.flags and record.is_outdated and signature(Path(key))
        }

    def _job(self, key: str, path: Path, is_named: bool) -> ReadJob | None:
        record, options = self.known.get(key), self._options(key)
        if record is None or record.status in ("refused", "missing") or record.is_outdated:
            return ReadJob(path, options)
        if record.status == "withdrawn":
            if is_named:
                return ReadJob(path, options)
            if record.digest is None and not _is_modified(path, record):
                return None
        elif options != ReadingOptions.model_validate_json(record.options):
            return ReadJob(path, options)
        if signature(path) != record.signature:
            return ReadJob(path, options, skip_if=record.digest)
        return None

    def _complete(
        self, jobs: Sequence[ReadJob], must_settle: bool, exempt: Container[Path] = ()
    ) -> list[ReadJob]:
        """The jobs whose files are not being written."""
        check = WriteCheck(self.run.settings.settle_seconds)
        ready = []
        for job in jobs:
            if job.path not in exempt and (why := check.reason_to_wait(job.path, must_settle)):
                self.defer(job.path, why)
            else:
                ready.append(job)
        return ready

    def _matches(self, pattern: str) -> list[Path]:
        path = self.run.home.root / Path(pattern).expanduser()
        as_glob = Path(escape(str(self.run.home.root))) / Path(pattern).expanduser()
        try:
            return find_files([path if path.exists() else as_glob], self._partial_sources.append)
        except VolbreakError as error:
            self.run.summary.note(f"A source in volbreak.toml gave no files. {error}")
            return []

    def _is_internal(self, key: str) -> bool:
        real = path.resolve() if (path := Path(key)).is_symlink() else path
        return real in self._lookup_files or self.run.home.owns(real)

    @cached_property
    def _lookup_files(self) -> set[Path]:
        settings = self.run.settings
        return {path.resolve() for path in (settings.symbol_map, settings.groups) if path}


def _is_modified(path: Path, record: FileRecord) -> bool:
    """Whether the size or modification time differs. A copy of the home changes neither."""
    then, now = ((stamps or "").split(":")[:2] for stamps in (record.signature, signature(path)))
    return record.signature is not None and then != now
