"""Recognise files under new paths, and follow the symbols and dates that their paths give."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from volbreak.ingest import raw
from volbreak.ingest.files import FileRecord, save_files
from volbreak.readers.file_names import symbol_in_folder
from volbreak.readers.options import ReadingOptions
from volbreak.readers.read import path_facts
from volbreak.run.state import Run
from volbreak.sources.files import digest, path_key, path_of, signature


def find_moved(
    gone: Iterable[FileRecord], paths: Sequence[Path]
) -> Iterator[tuple[FileRecord, Path]]:
    """Pair the records of files that are gone with those ``paths`` that have their content."""
    by_digest: dict[str | None, list[FileRecord]] = defaultdict(list)
    sizes = set()
    for record in gone:
        if record.digest:
            by_digest[record.digest].append(record)
            sizes.add(_size(record.signature))
    for path in paths if by_digest else ():
        may_match = "" in sizes or _size(signature(path)) in sizes
        if may_match and (alike := by_digest.get(digest(path))):
            record = max(alike, key=lambda record: Path(record.path).name == path.name)
            alike.remove(record)
            yield record, path


def follow_moves(run: Run, known: Iterable[FileRecord], new_paths: Sequence[Path]) -> None:
    """Give moved files their new paths. Each keeps its options and its precedence.

    One whose path now gives another symbol or date is marked to be read again.
    """
    gone = (record for record in known if signature(path_of(record.path)) is None)
    moved = []
    with run.db.transaction():
        for record, path in find_moved(gone, new_paths):
            is_current = record.status == "withdrawn" or (
                _follow_path(run, record, path) and record.signature
            )
            stamps = signature(path) if is_current else None
            moved.append(replace(record, path=path_key(path), signature=stamps))
        save_files(run.db, moved)


def follow_folder(run: Run, record: FileRecord, better: ReadingOptions) -> FileRecord:
    """Rename the file's stock after the folder that ``better`` names, and have it read again."""
    level = better.symbol_folder
    assert level
    options = json.dumps(json.loads(record.options) | {"symbol_folder": level})
    record = replace(record, options=options, signature=None)
    with run.db.transaction():
        if len(old := raw.tickers_of(run.db, record.file_id)) == 1:
            rename_stock(run, record, min(old), symbol_in_folder(Path(record.path), level))
        save_files(run.db, [record])
    return record


def _follow_path(run: Run, record: FileRecord, path: Path) -> bool:
    """Rename the file's stocks as its new path says; returns whether it reads as before."""
    options = ReadingOptions.model_validate_json(record.options)
    before, now = path_facts(path, options, named=Path(record.path)), path_facts(path, options)
    # Reading it again would not reach the rows of its earlier versions.
    for old, new in zip(before or [], now or [], strict=False):
        if old.symbol and new.symbol and old.symbol != new.symbol:
            rename_stock(run, record, old.symbol, new.symbol)
    return before == now


def rename_stock(run: Run, record: FileRecord, old: str, new: str) -> bool:
    """Returns whether the file had stored rows to rename."""
    has_rows = raw.rename_ticker(run.db, record.file_id, old, new, run.context.symbol_map)
    if has_rows and old != new:
        run.summary.note("renamed, as the path of its file gives that symbol.", f"{old} to {new}")
    return has_rows


def _size(file_signature: str | None) -> str:
    return (file_signature or "").partition(":")[0]
