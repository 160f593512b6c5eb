"""Storing what was read from files, and taking it out again."""

import json
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import polars as pl

from volbreak.batching import batched
from volbreak.errors import SettingsError
from volbreak.pipeline.ingest.catalog import Intake, path_key
from volbreak.pipeline.ingest.spill import Shelved
from volbreak.pipeline.ingest.worker import ReadJob, Staged
from volbreak.pipeline.run.lifecycle import Run
from volbreak.warehouse import raw
from volbreak.warehouse.files import FileRecord, known_files, last_precedence, save_files

# Parquet takes about this much a row. Where a batch has more rows, the rest waits on disk.
_BYTES_A_ROW = 8
_MOST_FILES_A_BATCH = 200


def file_batches(run: Run, jobs: Sequence[ReadJob]) -> list[list[ReadJob]]:
    def size(job: ReadJob) -> int:
        return job.path.stat().st_size if job.path.is_file() else 0

    limit = run.budget.batch_rows * _BYTES_A_ROW
    return list(batched(jobs, size, limit, _MOST_FILES_A_BATCH))


def store_files(intake: Intake, batch: Sequence[Staged]) -> None:
    """Store a batch of files in one transaction: each is in the warehouse whole, or not at all."""
    run, db = intake.run, intake.run.db
    records: list[FileRecord] = []
    parts: list[tuple[Shelved, int, int]] = []
    with db.transaction():
        next_id = db.value("SELECT coalesce(max(file_id), 0) + 1 FROM files")
        latest = last_precedence(db)
        for number, staged in enumerate(batch):
            key = path_key(staged.job.path)
            record = intake.known.get(key) or FileRecord(next_id + number, key)
            is_same = staged.digest == record.digest and record.status != "withdrawn"
            precedence = (is_same and record.precedence) or latest + 1 + number
            if staged.span and key in intake.known:
                raw.remove_replaced(
                    db, record.file_id, precedence, staged.span, staged.job.selection
                )
            parts += [(part, record.file_id, precedence) for part in staged.parts]
            if staged.outcome != "waiting":
                records.append(_updated(record, staged, precedence, intake))
        for group in batched(parts, size=lambda part: part[0].n_rows, limit=run.budget.batch_rows):
            pieces = [
                part.get().with_columns(file_id=file_id, precedence=precedence)
                for part, file_id, precedence in group
            ]
            raw.add_pieces(db, pl.concat(pieces))
        save_files(db, records)
    intake.known |= {record.path: record for record in records}
    for part, *_ in parts:
        part.discard()
    for staged in batch:
        _tally(intake, staged)


def _updated(record: FileRecord, staged: Staged, precedence: int, intake: Intake) -> FileRecord:
    run_id = intake.run.run_id
    if staged.outcome == "refused":
        return replace(
            record, status="refused", error=staged.error, signature=staged.signature, run_id=run_id
        )
    if staged.reading is None:
        return replace(record, signature=staged.signature)
    reading = staged.reading
    if record.status != "ok" or staged.job.selection.is_everything:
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
            options=staged.job.options.model_dump_json(exclude_none=True),
            flags=json.dumps(intake.flags_of(record)),
            signature=None,
            run_id=run_id,
        )
    if not staged.job.selection.is_everything:
        # The rest of a changed file is still to be read, so it must go on looking changed.
        is_whole = record.signature and staged.digest == record.digest
        return record if is_whole else replace(record, digest=None)
    return replace(record, signature=staged.signature, digest=staged.digest, precedence=precedence)


def _tally(intake: Intake, staged: Staged) -> None:
    summary, path = intake.run.summary, staged.job.path
    if staged.outcome == "refused":
        summary.refused.append(f"{path}: {staged.error}")
    elif staged.outcome == "waiting":
        intake.waits(path, "changed while it was being read")
    else:
        summary.files[staged.outcome] += 1
    summary.n_rows_read += sum(part.n_rows for part in staged.parts)
    for note in staged.reading.notes if staged.reading else ():
        summary.note(note, about=path.name)


def withdraw_files(run: Run, patterns: Sequence[str]) -> None:
    """Take out all rows of the files that ``patterns`` name. The files need not exist any more."""
    known = known_files(run.db)
    chosen: dict[str, FileRecord] = {}
    for pattern in patterns:
        key = path_key(Path(pattern).expanduser().absolute())
        inside = [path for path in known if Path(path).is_relative_to(key)]
        matches = inside or [path for path in known if fnmatchcase(path, key)]
        if not matches:
            raise SettingsError(
                f"{pattern}: no such file was ingested into {run.home.root}. List those that were "
                'with `volbreak sql "SELECT path FROM sources"`.'
            )
        chosen |= {path: known[path] for path in matches}
    withdrawn = [
        FileRecord(
            r.file_id,
            r.path,
            "withdrawn",
            signature=r.signature,
            digest=r.digest,
            run_id=run.run_id,
        )
        for r in chosen.values()
    ]
    with run.db.transaction():
        raw.remove_files(run.db, [record.file_id for record in withdrawn])
        save_files(run.db, withdrawn)
    run.summary.files["withdrawn"] += len(withdrawn)
