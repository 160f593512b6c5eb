"""The ingest stage: cut the sources to read into batches, and store the rows that come back."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import polars as pl

from volbreak.errors import RefusedFileError, SourceError, VolbreakError
from volbreak.ingest import raw, removal
from volbreak.ingest.catalog import FileCatalog
from volbreak.ingest.files import (
    FileRecord,
    known_files,
    last_precedence,
    next_file_id,
    rows_by_file,
    save_files,
    tables_sharing_days,
)
from volbreak.ingest.reading import BufferedFrame, ReadJob, ReadResult, read_files
from volbreak.ingest.removal import AGED_OUT, NOT_COVERED, TOO_MANY
from volbreak.ingest.reprocessing import settle_session_length
from volbreak.ingest.tables import TableLoad, TableResult
from volbreak.ingest.withdrawal import withdraw
from volbreak.readers.options import Reading
from volbreak.sources.files import LocalFile
from volbreak.sources.tables import Table
from volbreak.utils.batching import batched

# About the size of a row in Parquet. Rows beyond the batch size are spilled to disk.
_BYTES_PER_ROW = 8
_MAX_FILES_PER_BATCH = 200

_Part = tuple[BufferedFrame, int, int]  # pieces, their file_id and their precedence


def ingest(catalog: FileCatalog, jobs: Sequence[ReadJob]) -> None:
    """Store the rows of ``jobs``, and any dropped rows that the pending stock-days need."""
    _read_and_store(catalog, jobs)
    while jobs := catalog.to_restore():
        _read_and_store(catalog, jobs)
    settle_session_length(catalog.run)


def _read_and_store(catalog: FileCatalog, jobs: Sequence[ReadJob]) -> None:
    run, stage = catalog.run, IngestStage(catalog, jobs)
    run.executor.require_files(stage.local_paths())
    with run.progress("Reading files", len(jobs)) as advance:
        for work in stage.batches():
            if isinstance(work, ReadJob):  # a table, whose password stays in this process
                run.executor.call(IngestStage.store_table, stage, work)
                advance(1)
                continue
            for result in run.executor.map(read_files, work, context=run.context):
                run.executor.call(IngestStage.store_files, stage, result)
                advance(len(result))
    stage.finish()


class IngestStage:
    """Hands out the sources that ``catalog`` chose, and stores their rows."""

    def __init__(self, catalog: FileCatalog, jobs: Sequence[ReadJob]) -> None:
        self.catalog = catalog
        self.jobs = jobs

    def local_paths(self) -> list[Path]:
        return [job.source.path for job in self.jobs if isinstance(job.source, LocalFile)]

    def batches(self) -> Iterator[ReadJob | list[list[ReadJob]]]:
        """A table's job, or the batches of the files up to the next table: the later wins."""
        limit = self.catalog.run.budget.batch_rows * _BYTES_PER_ROW
        for is_table, jobs in groupby(self.jobs, lambda job: isinstance(job.source, Table)):
            if is_table:
                yield from jobs
            else:
                yield list(batched(jobs, lambda job: job.source.size, limit, _MAX_FILES_PER_BATCH))

    def store_files(self, batch: Sequence[ReadResult]) -> None:
        """Store a batch in one transaction: each file is in the warehouse whole, or not at all."""
        catalog, db = self.catalog, self.catalog.run.db
        records: list[FileRecord] = []
        parts: list[_Part] = []
        refusals: list[RefusedFileError] = []
        keys = [result.job.source.key for result in batch]
        with db.transaction():
            next_id = next_file_id(db)
            latest = last_precedence(db)
            known_ids = [catalog.known[key].file_id for key in keys if key in catalog.known]
            with_rows = rows_by_file(db, known_ids)
            for number, (key, result) in enumerate(zip(keys, batch, strict=True)):
                record = catalog.known.get(key) or FileRecord(next_id + number, key)
                precedence = _kept_precedence(record, result) or latest + 1 + number
                if result.span and record.file_id in with_rows:
                    refusal = self._remove_replaced(record, precedence, result)
                    if refusal:  # it goes on looking changed, so that the flag finds it
                        result = replace(result, signature=None)
                        refusals.append(refusal)
                parts += [(part, record.file_id, precedence) for part in result.parts]
                if result.outcome != "waiting":
                    records.append(_updated(record, result, precedence, catalog))
            self._store_pieces(parts)
            save_files(db, records)
        catalog.known |= {record.path: record for record in records}
        for part, *_ in parts:
            part.discard()
        for result in batch:
            _add_to_summary(catalog, result)
        for refusal in refusals:
            catalog.refuse(refusal)

    def store_table(self, job: ReadJob) -> None:
        """Read a table, and store it in one transaction. It keeps its first precedence."""
        catalog, run, table = self.catalog, self.catalog.run, job.source
        assert isinstance(table, Table)
        before = catalog.known.get(table.key) or FileRecord(next_file_id(run.db), table.key)
        record = replace(before, precedence=before.precedence or last_precedence(run.db) + 1)

        def save(result: TableResult) -> None:
            saved = replace(_located(record, job), status="ok", error=None)
            if result.is_whole:
                saved = _as_read(saved, job, result.reading, catalog)
            if result.changed.height:
                saved = replace(saved, run_id=run.run_id)
            # After a range was read, the stored rows may be of two versions.
            is_current = job.selection.is_everything or record.signature == table.signature()
            is_current &= result.kept(TOO_MANY).is_empty()
            save_files(
                run.db, [replace(saved, signature=table.signature() if is_current else None)]
            )
            # Older releases read the data files of a Delta table one by one.
            inside = (r for key, r in catalog.known.items() if key.startswith(f"{table.key}/"))
            if loose := [record for record in inside if record.status != "withdrawn"]:
                raw.adopt_days(run.db, saved.file_id, [record.file_id for record in loose])
                withdraw(run, loose)

        try:
            load = TableLoad(run, job, table, record, catalog.allow_shrink)
            result = load.store(catalog.lookback_sessions(table.key), save)
        except RefusedFileError as error:
            with run.db.transaction():
                save_files(run.db, [_refused(before, job, error, run.run_id)])
            catalog.refuse(error)
        else:
            self._report_table(job, record, result)
        catalog.known = known_files(run.db)

    def finish(self) -> None:
        """Fail rather than publish an empty home, if that is because a source gave no answer."""
        if self.catalog.failures and not raw.has_pieces(self.catalog.run.db):
            raise VolbreakError(str(self.catalog.failures[0]))

    def _remove_replaced(
        self, record: FileRecord, precedence: int, result: ReadResult
    ) -> RefusedFileError | None:
        """Remove what a file's new version replaces. Returns the refusal of a large removal."""
        assert result.span
        where = self.catalog.run.db, record.file_id, precedence, result.span, result.job.selection
        stored = raw.days_of_earlier_versions(*where)
        spared = stored.clear()
        if stored.height and result.parts and not self.catalog.allow_shrink:
            read = pl.concat(part.get().select("symbol", "date") for part in result.parts)
            spared = removal.spared_by_file(stored, read.unique())
        raw.remove_replaced(*where, spared)
        return removal.large_removal(str(result.job.source), spared) if spared.height else None

    def _report_table(self, job: ReadJob, record: FileRecord, result: TableResult) -> None:
        run, name, changed = self.catalog.run, self.catalog.name_of(job.source), result.changed
        run.summary.files["read" if changed.height else "unchanged"] += 1
        if changed.height:
            run.summary.n_rows_read += result.reading.rows_read
            for note in result.notes:
                run.summary.note(note, about=name)
        if job.reconciles:
            found = f"{removal.described(changed)} had changed" if changed.height else "no change"
            run.summary.note(f"reconciled: {found}.", about=name)
        # Rows age out every night. That matters only when all were meant to be read again.
        kept = result.kept(NOT_COVERED) if job.only_changes else result.kept(NOT_COVERED, AGED_OUT)
        if kept.height:
            run.summary.note(removal.kept_note(kept), about=name)
        if (spared := result.kept(TOO_MANY)).height:
            n_more = kept.height if job.is_asked else 0
            self.catalog.refuse(removal.large_removal(job.source.key, spared, n_more))
        for other in tables_sharing_days(run.db, record.file_id) if not record.kind else ():
            run.summary.note(
                f"its stock-days are also stored from {other}. If it takes the place of that "
                "source, take that one out with `volbreak withdraw`.",
                about=name,
            )

    def _store_pieces(self, parts: Sequence[_Part]) -> None:
        run = self.catalog.run
        for group in batched(parts, size=lambda part: part[0].n_rows, limit=run.budget.batch_rows):
            pieces = [
                part.get().with_columns(file_id=file_id, precedence=precedence)
                for part, file_id, precedence in group
            ]
            raw.add_pieces(run.db, pl.concat(pieces))


def _kept_precedence(record: FileRecord, result: ReadResult) -> int | None:
    """The same content keeps its precedence. So does a missing file whose hash is not known."""
    is_back = record.status == "missing" and record.digest is None
    is_same = result.digest == record.digest and record.status != "withdrawn"
    return record.precedence if is_back or is_same else None


def _updated(
    record: FileRecord, result: ReadResult, precedence: int, catalog: FileCatalog
) -> FileRecord:
    job = result.job
    if result.error:
        # A store that failed may answer next time, whatever has changed.
        is_final = not isinstance(result.error, SourceError)
        return replace(
            _refused(record, job, result.error, catalog.run.run_id),
            signature=result.signature,
            attempt=catalog.attempt(job, result.signature) if is_final else None,
        )
    if result.reading is None:
        return replace(record, signature=result.signature)
    if record.status != "ok" or job.selection.is_everything:
        record = _as_read(record, job, result.reading, catalog)
    if not result.job.selection.is_everything:
        # The rest of a changed file is still to be read, so it must go on looking changed.
        is_whole = record.signature and result.digest == record.digest
        return record if is_whole else replace(record, digest=None)
    return replace(record, signature=result.signature, digest=result.digest, precedence=precedence)


def _located(record: FileRecord, job: ReadJob) -> FileRecord:
    address = job.source.address
    return replace(
        record, storage=job.source.storage, address=address.storable if address else None
    )


def _refused(record: FileRecord, job: ReadJob, error: RefusedFileError, run_id: int) -> FileRecord:
    """What was stored from it stays. A table that is new needs its name to be found again."""
    named = job.options.model_dump_json(include={"table", "query"}, exclude_none=True)
    options = named if record.options == "{}" else record.options
    record = _located(record, job)
    return replace(record, status="refused", error=error.reason, options=options, run_id=run_id)


def _as_read(
    record: FileRecord, job: ReadJob, reading: Reading, catalog: FileCatalog
) -> FileRecord:
    return replace(
        _located(record, job),
        status="ok",
        error=None,
        attempt=None,
        format=reading.format,
        kind=reading.kind,
        timezone=reading.timezone,
        stamp=reading.stamp,
        bar_seconds=reading.bar_seconds,
        symbol_from=reading.symbol_from,
        notes=" ".join(reading.notes) or None,
        options=job.options.model_dump_json(exclude_none=True),
        flags=json.dumps(catalog.flags_of(record)),
        signature=None,
        run_id=catalog.run.run_id,
    )


def _add_to_summary(catalog: FileCatalog, result: ReadResult) -> None:
    summary, name = catalog.run.summary, catalog.name_of(result.job.source)
    if result.error:
        catalog.refuse(result.error, catalog.known[result.job.source.key].attempt)
    elif result.outcome == "waiting":
        catalog.defer(name, "changed while it was being read")
    else:
        summary.files[result.outcome] += 1
    summary.n_rows_read += sum(part.n_rows for part in result.parts)
    for note in result.reading.notes if result.reading else ():
        summary.note(note, about=name)
