"""The ingest stage: cut the files to read into batches, and store the rows that come back."""

import json
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from volbreak.pipeline.ingest.catalog import FileCatalog
from volbreak.pipeline.ingest.spill import BufferedFrame
from volbreak.pipeline.ingest.worker import ReadJob, ReadResult
from volbreak.sources.files import path_key
from volbreak.utils.batching import batched
from volbreak.warehouse import raw
from volbreak.warehouse.files import FileRecord, last_precedence, rows_by_file, save_files

# About the size of a row in Parquet. Rows beyond the batch size are spilled to disk.
_BYTES_PER_ROW = 8
_MAX_FILES_PER_BATCH = 200

_Part = tuple[BufferedFrame, int, int]  # pieces, their file_id and their precedence


class IngestStage:
    """Hands out the files that ``catalog`` chose, and stores their rows."""

    def __init__(self, catalog: FileCatalog, jobs: Sequence[ReadJob]) -> None:
        self.catalog = catalog
        self.jobs = jobs

    def batches(self) -> list[list[ReadJob]]:
        def size(job: ReadJob) -> int:
            return job.path.stat().st_size if job.path.is_file() else 0

        limit = self.catalog.run.budget.batch_rows * _BYTES_PER_ROW
        return list(batched(self.jobs, size, limit, _MAX_FILES_PER_BATCH))

    def store_files(self, batch: Sequence[ReadResult]) -> None:
        """Store a batch in one transaction: each file is in the warehouse whole, or not at all."""
        catalog, db = self.catalog, self.catalog.run.db
        records: list[FileRecord] = []
        parts: list[_Part] = []
        keys = [path_key(result.job.path) for result in batch]
        with db.transaction():
            next_id = db.value("SELECT coalesce(max(file_id), 0) + 1 FROM files")
            latest = last_precedence(db)
            known_ids = [catalog.known[key].file_id for key in keys if key in catalog.known]
            with_rows = rows_by_file(db, known_ids)
            for number, (key, result) in enumerate(zip(keys, batch, strict=True)):
                record = catalog.known.get(key) or FileRecord(next_id + number, key)
                precedence = _kept_precedence(record, result) or latest + 1 + number
                if result.span and record.file_id in with_rows:
                    raw.remove_replaced(
                        db, record.file_id, precedence, result.span, result.job.selection
                    )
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
    run_id = catalog.run.run_id
    if result.outcome == "refused":
        return replace(
            record, status="refused", error=result.error, signature=result.signature, run_id=run_id
        )
    if result.reading is None:
        return replace(record, signature=result.signature)
    reading = result.reading
    if record.status != "ok" or result.job.selection.is_everything:
        record = replace(
            record,
            status="ok",
            error=None,
            format=reading.format,
            kind=reading.kind,
            timezone=reading.timezone,
            stamp=reading.stamp,
            bar_seconds=reading.bar_seconds,
            symbol_from=reading.symbol_from,
            notes=" ".join(reading.notes) or None,
            options=result.job.options.model_dump_json(exclude_none=True),
            flags=json.dumps(catalog.flags_of(record)),
            signature=None,
            run_id=run_id,
        )
    if not result.job.selection.is_everything:
        # The rest of a changed file is still to be read, so it must go on looking changed.
        is_whole = record.signature and result.digest == record.digest
        return record if is_whole else replace(record, digest=None)
    return replace(record, signature=result.signature, digest=result.digest, precedence=precedence)


def _add_to_summary(catalog: FileCatalog, result: ReadResult) -> None:
    summary, path = catalog.run.summary, result.job.path
    if result.outcome == "refused":
        summary.refused.append(f"{path}: {result.error}")
    elif result.outcome == "waiting":
        catalog.defer(path, "changed while it was being read")
    else:
        summary.files[result.outcome] += 1
    summary.n_rows_read += sum(part.n_rows for part in result.parts)
    for note in result.reading.notes if result.reading else ():
        summary.note(note, about=path.name)
