"""Recognise files under new paths, and follow the symbols and dates that their paths give."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

from volbreak.pipeline.run.state import Run
from volbreak.readers.file_names import names_in_path, symbol_in_folder, symbol_in_path
from volbreak.readers.options import ReadingOptions
from volbreak.readers.read import path_facts
from volbreak.readers.vendors import GENERIC, LAYOUTS
from volbreak.sources.files import digest, path_key, path_of, signature
from volbreak.warehouse import raw
from volbreak.warehouse.files import FileRecord, latest_tickers, save_files

# Raise this when a release reads other symbols from the same file names.
_NAMING_RULES = 3
_HAS_MEMBERS = re.compile(r"(?i)\.(zip|xls[xmb]?)")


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


def follow_naming_rules(run: Run, known: Iterable[FileRecord]) -> bool:
    """After an upgrade, rename the stocks for which the same path now gives another symbol.

    Returns whether the rules were new to the home.
    """
    if run.db.recall("naming_rules") == _NAMING_RULES:
        return False
    tickers = latest_tickers(run.db)
    with run.db.transaction():
        for record in known:
            if record.status != "ok" or record.symbol_from != "path":
                continue
            old = tickers.get(record.file_id, set())
            new = _symbols_now(record, old)
            if old == new:
                continue
            is_renamed = len(old) == len(new) == 1 and _rename(run, record, *old, *new)
            if not is_renamed and signature(Path(record.path)):
                save_files(run.db, [replace(record, signature=None)])
        run.db.remember("naming_rules", _NAMING_RULES)
    return True


def follow_folder(run: Run, record: FileRecord, better: ReadingOptions) -> FileRecord:
    """Rename the file's stock after the folder that ``better`` names, and have it read again."""
    level = better.symbol_folder
    assert level
    options = json.dumps(json.loads(record.options) | {"symbol_folder": level})
    record = replace(record, options=options, signature=None)
    with run.db.transaction():
        if len(old := raw.tickers_of(run.db, record.file_id)) == 1:
            _rename(run, record, min(old), symbol_in_folder(Path(record.path), level))
        save_files(run.db, [record])
    return record


def _follow_path(run: Run, record: FileRecord, path: Path) -> bool:
    """Rename the file's stocks as its new path says; returns whether it reads as before."""
    options = ReadingOptions.model_validate_json(record.options)
    before, now = path_facts(path, options, named=Path(record.path)), path_facts(path, options)
    # Reading it again would not reach the rows of its earlier versions.
    for old, new in zip(before or [], now or [], strict=False):
        if old.symbol and new.symbol and old.symbol != new.symbol:
            _rename(run, record, old.symbol, new.symbol)
    return before == now


def _symbols_now(record: FileRecord, stored: set[str]) -> set[str]:
    """The symbols that the file's name gives today; ``stored`` where that cannot be told."""
    path = Path(record.path)
    # A symbol that came from a folder may have come from a link to it, which is not recorded.
    words = (word for ticker in stored for word in re.split(r"[\W_]+", ticker))
    has_members = _HAS_MEMBERS.search(path.name)
    no_names = {*map(str.upper, path.parts)} - {*map(str.upper, names_in_path(path))}
    if not stored or not (stored <= no_names or all(word in path.name.upper() for word in words)):
        return stored
    if not has_members:
        layout = next((one for one in LAYOUTS if one.name == record.format), GENERIC)
        symbol = symbol_in_path(PurePosixPath(path.as_posix()), layout)
        if stored == {symbol} or not signature(path):
            return {symbol}
    options = ReadingOptions.model_validate_json(record.options)
    tables = path_facts(path, options) if signature(path) else None
    return {table.symbol for table in tables or [] if table.symbol} or stored


def _rename(run: Run, record: FileRecord, old: str, new: str) -> bool:
    """Returns whether the file had stored rows to rename."""
    has_rows = raw.rename_ticker(run.db, record.file_id, old, new, run.context.symbol_map)
    if has_rows and old != new:
        run.summary.note("renamed, as the path of its file gives that symbol.", f"{old} to {new}")
    return has_rows


def _size(file_signature: str | None) -> str:
    return (file_signature or "").partition(":")[0]
