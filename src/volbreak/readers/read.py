"""One file or frame to rows of symbol, time and price.

The steps are the subpackages: ``formats`` turns bytes into tables of cells, ``layout`` says which
column is what, ``values`` parses the cells, and ``inference`` finds the zone, bar length and stamp.
"""

import datetime as dt
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import polars as pl

from volbreak.calendars.calendar import Calendar
from volbreak.errors import RefusedFileError
from volbreak.readers.errors import UnreadableError, inside
from volbreak.readers.frames import NamedFrame, frame_part
from volbreak.readers.inference.activity import ActivityLog
from volbreak.readers.inference.infer import TableReading, combine, infer_reading, resolve_doubts
from volbreak.readers.inference.row_checks import RowChecks
from volbreak.readers.metadata import Reading
from volbreak.readers.neighbours import neighbours
from volbreak.readers.options import ReadingOptions
from volbreak.readers.parts import Part, parts
from volbreak.readers.path_symbols import MemberSymbols
from volbreak.readers.values.rows import RowReader

Source = Path | NamedFrame

_N_NEIGHBOURS = 4


class PathFacts(NamedTuple):
    """What one table takes from its file's path. None is for what its cells or a flag give."""

    format: str
    symbol: str | None
    date: dt.date | None


def read_file(
    source: Source,
    options: ReadingOptions,
    calendar: Calendar,
    emit: Callable[[pl.DataFrame], object],
    *,
    minutes: int = 5,
    chunk_rows: int = 2_000_000,
) -> Reading:
    """Pass the rows of a file or frame to ``emit``, at most ``chunk_rows`` at a time.

    A chunk has ``symbol``, ``time`` (UTC, as stamped) and ``price``; bars have ``open`` and
    perhaps ``volume``, and trades may have ``condition`` and ``correction``. Missing prices are
    passed on, and trades that turn out to be timed to the minute are bars without an ``open``.
    Rows of one symbol and time keep their order.

    Raises ``RefusedFileError`` if the file cannot be read with certainty, perhaps only after the
    last chunk: what was emitted must then be discarded. An ``OSError`` is worth a retry.
    """
    notes: list[str] = []

    def read_tables(
        source: Source, emit: Callable[[pl.DataFrame], object], notes: list[str]
    ) -> Iterator[TableReading]:
        symbols = MemberSymbols()
        with closing(_parts(source, options, notes)) as found:
            for part in found:
                with inside(part.name):
                    reader, log = RowReader(part, options, calendar, notes), ActivityLog(calendar)
                    checks = RowChecks(reader.zone, calendar)
                    for rows, volume in reader.chunks(chunk_rows):
                        log.add(rows, volume)
                        checks.add(rows)
                        if not options.symbol:
                            symbols.check(part, rows)
                        emit(rows)
                    activity = log.activity()
                    yield infer_reading(part, reader, activity, checks, options, calendar, minutes)

    def read_neighbours() -> list[TableReading]:
        found: list[TableReading] = []
        for path in neighbours(source, _N_NEIGHBOURS) if isinstance(source, Path) else []:
            with suppress(UnreadableError, OSError):
                found += read_tables(path, lambda _: None, [])
        return found

    try:
        tables = list(read_tables(source, emit, notes))
        resolve_doubts(tables, read_neighbours, notes)
        return combine(tables, notes)
    except UnreadableError as error:
        name = source if isinstance(source, Path) else source.name
        raise RefusedFileError(name, error.cause, error.line) from None


def first_rows(
    source: Source, options: ReadingOptions, calendar: Calendar, n_rows: int
) -> pl.DataFrame:
    """The start of what ``read_file`` emits, for a file that it accepts."""
    with closing(_parts(source, options, [])) as found:
        rows, _ = next(RowReader(next(found), options, calendar, []).chunks(n_rows))
    return rows


def path_facts(
    path: Path, options: ReadingOptions, named: Path | None = None
) -> list[PathFacts] | None:
    """What each of the file's tables takes from its path, or would if it lay at ``named``.

    Only the first rows are read. None if the file would be refused for them.
    """
    try:
        with closing(parts(path, options, [], named)) as found:
            return [
                PathFacts(
                    part.plan.layout.name,
                    None if options.symbol else part.path_symbol,
                    part.path_date,
                )
                for part in found
            ]
    except UnreadableError:
        return None


def _parts(
    source: Source, options: ReadingOptions, notes: list[str]
) -> Generator[Part, None, None]:
    if isinstance(source, Path):
        yield from parts(source, options, notes)
    else:
        yield frame_part(source, options)
