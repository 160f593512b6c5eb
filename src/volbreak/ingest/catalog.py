"""Which sources a run has to read, and with which options."""

import hashlib
import json
import os
import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path, PurePath
from typing import Any

from volbreak.calendars.selection import Selection
from volbreak.errors import RefusedFileError, SourceError, VolbreakError
from volbreak.ingest import files, raw, reconciliation, renames
from volbreak.ingest.files import FileRecord
from volbreak.ingest.reading import ReadJob, told_apart
from volbreak.ingest.unfinished import WriteCheck
from volbreak.readers.options import ReadingOptions
from volbreak.run.state import Run
from volbreak.settings import FILE_SETTINGS, GRID_SETTINGS, LOOKBACK_SESSIONS, given, validate
from volbreak.settings import Source as SourceEntry
from volbreak.sources.address import Address
from volbreak.sources.base import Source
from volbreak.sources.databases import PASSWORD_ADVICE, DatabaseTable, FileTable
from volbreak.sources.discovery import Finder, is_partial_download, recorded_source
from volbreak.sources.files import LocalFile, by_key, digest
from volbreak.sources.tables import Table
from volbreak.wording.phrases import short_names

MOVED, FORGOTTEN = "moved", "refused before and now gone"

# They say which source is meant, so those of one source never apply to another.
_NAMING_OPTIONS = {"table", "query"}
_DATABASE_ENDINGS = ("", ".wal", "-wal", "-shm", "-journal")
# Such a refusal can pass by itself: tomorrow comes, or the files beside it confirm its zone.
_MAY_PASS = re.compile(r"after tomorrow|--timezone")


class FileCatalog:
    """The sources that a home knows, and the reading options that apply to each.

    ``failures`` are the databases and stores that gave no answer in this run.
    """

    def __init__(self, run: Run, flags: Mapping[str, Any], allow_shrink: bool = False) -> None:
        self.run = run
        self.allow_shrink = allow_shrink
        reading = validate(ReadingOptions, flags)
        self.flags = given(reading.model_dump(exclude=_NAMING_OPTIONS))
        self.known = files.known_files(run.db)
        self.failures: list[SourceError] = []
        self._finder = Finder(reading.table, reading.query, run.settings.timeout_seconds)
        self._restored: set[tuple[int, Selection]] = set()
        self._failed_stores: set[Address | None] = set()
        self._found: dict[str, Source] = {}
        self._partial_sources: list[Path] = []
        self._refused_sources: list[RefusedFileError] = []
        self._configured: dict[str, Source] = {}
        self._entries: dict[str, SourceEntry] = {}
        for entry in run.settings.sources:
            for source in self._matches(entry.path, entry.table, entry.query):
                self._configured.setdefault(source.key, source)
                self._entries.setdefault(source.key, entry)

    def find(self, patterns: Sequence[str]) -> dict[str, Source]:
        """The sources that ``patterns`` name, or else the configured ones and ``landing/``."""
        partial = [] if patterns else list(self._partial_sources)
        refused = [] if patterns else list(self._refused_sources)
        finder = self._finder if patterns else Finder()
        finder = replace(finder, on_partial=partial.append, on_refusal=refused.append)
        sources = finder.find(patterns or [self.run.home.landing])
        for path in dict.fromkeys(partial):
            self.defer(path.name, "still being written")
        for error in refused:
            self.refuse(error, attempt=_hash(str(error)))
        if any(source.address and source.address.has_typed_password for source in sources):
            self.run.summary.note(
                "The password in the URL was not stored, and `reprocess` and `rebuild` will need "
                f"it. Next time, {PASSWORD_ADVICE}."
            )
        if not patterns:
            sources = [*self._configured.values(), *sorted(sources, key=lambda s: Path(str(s)))]
        databases = {s.database for s in sources if isinstance(s, FileTable)}
        not_prices = {database + ending for database in databases for ending in _DATABASE_ENDINGS}
        found = {s.key: s for s in sources if not (s.key in not_prices or self._is_internal(s))}
        self._found |= found
        return found

    def new_or_changed(self, patterns: Sequence[str], reconcile: bool = False) -> list[ReadJob]:
        """Jobs for those of the sources that ``find`` gives which need reading and are complete."""
        run, found = self.run, self.find(patterns)
        local = [record for record in self.known.values() if record.storage == "file"]
        new = (source for key, source in found.items() if key not in self.known)
        if new_paths := [source.path for source in new if isinstance(source, LocalFile)]:
            renames.follow_moves(run, local, new_paths)
        self._forget_refusals_of_the_gone()
        self.known = files.known_files(run.db)
        run.summary.files[MOVED] += files.n_moved_files(run.db)
        run.summary.files[FORGOTTEN] += files.n_forgotten_refusals(run.db)

        jobs = {}
        named = {*by_key(Path(os.path.expanduser(pattern)) for pattern in patterns)}  # noqa: PTH111
        if patterns:
            named |= {key for key, source in found.items() if _is_named_alone(source)}
        for key, source in (self._outdated() | found).items():
            if job := self._job(source, key in named):
                jobs[key] = job if key in named else replace(job, may_wait=True)
                if is_partial_download(source.name):
                    run.summary.note("read as it was named, but it looks incomplete.", source.name)
        jobs |= {job.source.key: job for job in self.to_reconcile(None if reconcile else found)}
        self.tell_stocks_apart(jobs)
        run.summary.files["unchanged"] += len(found.keys() - jobs.keys())
        to_read = self._less_refused_as_before(list(jobs.values()))
        return self._complete(to_read, must_settle=not patterns, exempt=named)

    def to_reconcile(self, if_due: Container[str] | None = None) -> list[ReadJob]:
        """Jobs that reconcile every table, or those of ``if_due`` whose turn has come."""
        db, every, jobs = self.run.db, self.run.settings.reconcile_days, []
        for key, record in self.known.items():
            if record.storage not in ("database", "delta") or record.status == "withdrawn":
                continue
            if if_due is None or (
                key in if_due and reconciliation.is_due(db, record.file_id, every)
            ):
                source = self.source_of(record)
                job = ReadJob(source, self._options(source), reconciles=True)
                jobs.append(replace(job, only_changes=_is_as_read(job, record)))
        return jobs

    def to_reprocess(self, selection: Selection) -> list[ReadJob]:
        """Jobs for the sources that are still there and that have, or may have, selected rows."""
        with_rows = files.files_with_rows_in(self.run.db, selection)
        jobs = []
        for record in self.known.values():
            if record.status == "withdrawn":
                continue
            source = self.source_of(record)
            job = ReadJob(source, self._options(source), selection)
            if isinstance(source, Table):
                jobs.append(replace(job, is_asked=not selection.is_everything))
                continue
            now = self._signature(source)
            # The stored rows of an unchanged object are what a download would give.
            is_stored = source.address and not selection.is_everything and _is_as_read(job, record)
            if now is None:
                self.run.summary.files["gone, so stored rows used"] += record.file_id in with_rows
            elif now != record.signature or (record.file_id in with_rows and not is_stored):
                jobs.append(job)
        return self._complete(jobs, must_settle=False)

    def to_restore(self) -> list[ReadJob]:
        """Jobs that bring back dropped rows of pending stock-days, from unchanged files."""
        # Each is asked for once: a rolling download no longer holds its older days.
        wanted = set(raw.dropped_but_needed(self.run.db).items()) - self._restored
        self._restored |= wanted
        needed = dict(wanted)
        return [
            ReadJob(
                source, ReadingOptions.model_validate_json(record.options), needed[record.file_id]
            )
            for record in self.known.values()
            if record.file_id in needed
            and record.status == "ok"
            and self._still_holds(source := self.source_of(record), record)
        ]

    def attempt(self, job: ReadJob, signature: str | None) -> str:
        """A hash of what decides whether a file is refused."""
        run = self.run
        facts = [
            job.source.key,
            signature,
            job.options.model_dump(),
            run.settings.pick(*GRID_SETTINGS),
            run.version,
            *([job.refusal.cause] if job.refusal else []),
        ]
        return _hash(facts)

    def source_of(self, record: FileRecord) -> Source:
        """As this run was given it, perhaps with a password, or else as it was recorded."""
        return (
            self._found.get(record.path)
            or self._configured.get(record.path)
            or recorded_source(
                record.path,
                record.storage,
                record.address,
                json.loads(record.options),
                self._finder.timeout,
            )
        )

    def configured_options(self, key: str) -> dict[str, Any]:
        """The reading options that ``volbreak.toml`` gives the source recorded as ``key``."""
        names = ReadingOptions.model_fields.keys() - _NAMING_OPTIONS
        given_by = filter(None, (self.run.settings.reading, self._entries.get(key)))
        return {k: v for one in given_by for k, v in given(one.model_dump(include=names)).items()}

    def lookback_sessions(self, key: str) -> int:
        return self._entries[key].lookback_sessions if key in self._entries else LOOKBACK_SESSIONS

    def flags_of(self, record: FileRecord | None) -> dict[str, Any]:
        stored: dict[str, Any] = json.loads(record.flags if record else "{}")
        return stored | self.flags

    def name_of(self, source: Source) -> str:
        """What notes call it: its name, after the folders that tell it from others."""
        return self._short_names.get(Path(source.key), source.name)

    def defer(self, name: str, why: str) -> None:
        self.run.summary.files["waiting"] += 1
        self.run.summary.note(
            f"{why}, so left for the next run. A file named on the command line is read at once.",
            about=name,
        )

    def refuse(self, error: RefusedFileError, attempt: str | None = None) -> None:
        """Report a source that was not read. The digest tells of each ``attempt`` only once."""
        self.run.summary.refused.append(str(error))
        if isinstance(error, SourceError):
            self.failures.append(error)
        elif attempt:
            self.run.summary.told_once[str(error)] = attempt

    def _options(self, source: Source) -> ReadingOptions:
        """The stored options, overridden by ``volbreak.toml``, overridden by the source's flags."""
        record = self.known.get(source.key)
        options = json.loads(record.options if record else "{}")
        options |= self.configured_options(source.key) | self.flags_of(record)
        if isinstance(source, DatabaseTable):
            options |= {"table": source.table, "query": source.query}
        return ReadingOptions(**options)

    def tell_stocks_apart(self, jobs: dict[str, ReadJob], check_stored: bool = False) -> None:
        """Amend ``jobs`` where new files, or the stored ones, give several stocks one symbol."""
        read = {key: record for key, record in self.known.items() if record.status == "ok"}
        if not (check_stored or jobs.keys() - read.keys()):
            return
        stored = {key: record for key, record in read.items() if record.symbol_from == "path"}
        parsed = cache(ReadingOptions.model_validate_json)
        options = {self.source_of(r): parsed(r.options) for k, r in stored.items() if k not in jobs}
        options |= {job.source: job.options for job in jobs.values()}
        for source, outcome in told_apart(options, self.run.context).items():
            key = source.key
            if isinstance(outcome, ReadingOptions):
                if key in stored:
                    self.known[key] = renames.follow_folder(self.run, stored[key], outcome)
                if key in jobs:
                    jobs[key] = replace(jobs[key], options=outcome, skip_if=None)
                elif not self.flags and self._signature(source):
                    jobs[key] = ReadJob(source, outcome, may_wait=True)
            elif key not in read:
                jobs[key] = replace(jobs[key], refusal=outcome)
            elif check_stored:
                self.run.summary.note(outcome.cause, about=self.name_of(source))

    def _outdated(self) -> dict[str, Source]:
        """Files that were marked to be read again. A run with reading flags is not about them."""
        marked = (r for r in self.known.values() if r.is_outdated and r.storage == "file")
        sources = map(self.source_of, () if self.flags else marked)
        return {source.key: source for source in sources if source.signature()}

    def _job(self, source: Source, is_named: bool) -> ReadJob | None:
        record = self.known.get(source.key)
        job = ReadJob(source, self._options(source))
        if record is None or record.is_outdated or (record.status == "withdrawn" and is_named):
            return job
        if isinstance(source, Table):
            is_due = record.status != "withdrawn" and not _is_current(source, job, record)
            return replace(job, only_changes=_is_as_read(job, record)) if is_due else None
        if record.status == "withdrawn":
            if record.digest is None and not _is_modified(source, record):
                return None
        elif record.status != "ok" or not _is_as_read(job, record):
            return job
        if source.signature() != record.signature:
            return replace(job, skip_if=record.digest)
        return None

    def _still_holds(self, source: Source, record: FileRecord) -> bool:
        if isinstance(source, LocalFile):
            return digest(source.path) == record.digest
        return isinstance(source, Table) or self._signature(source) == record.signature

    def _signature(self, source: Source) -> str | None:
        """None also if its store fails, which is reported and not asked again."""
        if source.address not in self._failed_stores:
            try:
                return source.signature()
            except SourceError as error:
                self._failed_stores.add(source.address)
                self.refuse(error)
        return None

    def _less_refused_as_before(self, jobs: Sequence[ReadJob]) -> list[ReadJob]:
        """A refused file is reported from its record until it changes.

        If its refusal may pass by itself, it is also tried whenever other files are read.
        """
        before = {
            key: record
            for job in jobs
            if (record := self.known.get(key := job.source.key))
            and record.status == "refused"
            and record.attempt
            and record.attempt == self.attempt(job, job.source.signature())
        }
        has_others, to_read = len(jobs) > len(before), []
        for job in jobs:
            record = before.get(job.source.key)
            if record is None or (has_others and _MAY_PASS.search(record.error or "")):
                to_read.append(job)
            else:
                self.refuse(RefusedFileError(str(job.source), record.error or ""), record.attempt)
        return to_read

    def _forget_refusals_of_the_gone(self) -> None:
        def is_gone(record: FileRecord) -> bool:
            source = self.source_of(record)
            if isinstance(source, Table):  # no row ever came from it, and it is no longer asked for
                return record.precedence is None and record.path not in self._configured
            try:
                return source.address not in silent and source.signature() is None
            except SourceError:
                silent.add(source.address)
                return False

        silent: set[Address | None] = set()
        records = files.known_files(self.run.db).values()
        refused = (r for r in records if r.status == "refused" and r.path not in self._found)
        files.forget_refusals(self.run.db, list(filter(is_gone, refused)))

    def _complete(
        self, jobs: Sequence[ReadJob], must_settle: bool, exempt: Container[str] = ()
    ) -> list[ReadJob]:
        """The jobs whose files are not being written."""
        check = WriteCheck(self.run.settings.settle_seconds)
        ready = []
        for job in jobs:
            source = job.source
            path = (
                source.path if isinstance(source, LocalFile) and source.key not in exempt else None
            )
            if path and (why := check.reason_to_wait(path, must_settle)):
                self.defer(self.name_of(source), why)
            else:
                ready.append(job)
        return ready

    def _matches(self, pattern: str, table: str | None, query: str | None) -> list[Source]:
        partial, refused = self._partial_sources.append, self._refused_sources.append
        finder = Finder(table, query, self._finder.timeout, partial, refused)
        try:
            return finder.find([pattern], self.run.home.root)
        except VolbreakError as error:
            self.run.summary.note(f"A source in volbreak.toml gave no files. {error}")
            return []

    def _is_internal(self, source: Source) -> bool:
        if not isinstance(source, LocalFile):
            return False
        real = path.resolve() if (path := Path(source.key)).is_symlink() else path
        return real in self._lookup_files or self.run.home.owns(real)

    @cached_property
    def _lookup_files(self) -> set[Path]:
        paths = (getattr(self.run.settings, name) for name in FILE_SETTINGS)
        return {path.resolve() for path in paths if path}

    @cached_property
    def _short_names(self) -> dict[PurePath, str]:
        return short_names(map(Path, self.known.keys() | self._found.keys()))


def _hash(facts: object) -> str:
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


def _is_named_alone(source: Source) -> bool:
    """Whether a table or an object was named itself, and not through a folder or a glob."""
    return isinstance(source, Table) or str(source.address) == source.key


def _is_as_read(job: ReadJob, record: FileRecord) -> bool:
    return job.options == ReadingOptions.model_validate_json(record.options)


def _is_current(table: Table, job: ReadJob, record: FileRecord) -> bool:
    """Whether the table is known to hold what was stored from it."""
    if record.status != "ok" or not record.signature or not _is_as_read(job, record):
        return False
    try:
        return table.signature() == record.signature
    except SourceError:
        return False  # reading it will say why


def _is_modified(source: Source, record: FileRecord) -> bool:
    """Whether the size or modification time differs. A copy of the home changes neither."""
    then, now = ((stamps or "").split(":")[:2] for stamps in (record.signature, source.signature()))
    return record.signature is not None and then != now
