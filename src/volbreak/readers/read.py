"""One file to rows of symbol, time and price.

The steps are the subpackages: ``formats`` turns bytes into tables of cells, ``layout`` says which
column is what, ``values`` parses the cells, and ``inference`` finds the zone, bar length and stamp.
"""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import polars as pl

from volbreak.errors import RefusedFileError
from volbreak.market.calendar import Calendar
from volbreak.readers.errors import UnreadableError, inside
from volbreak.readers.inference.activity import ActivityLog
from volbreak.readers.inference.infer import TableReading, combine, infer_reading
from volbreak.readers.metadata import Reading
from volbreak.readers.options import ReadingOptions
from volbreak.readers.parts import Part, parts
from volbreak.readers.values.rows import RowReader


def read_file(
    path: Path,
    options: ReadingOptions,
    calendar: Calendar,
    emit: Callable[[pl.DataFrame], object],
    *,
    minutes: int = 5,
    chunk_rows: int = 2_000_000,
) -> Reading:
    """Pass the file's rows to ``emit`` in order, at most ``chunk_rows`` at a time.

    A chunk has ``symbol``, ``time`` (UTC, as stamped) and ``price``; bars have ``open`` and
    perhaps ``volume``, and trades may have ``condition`` and ``correction``. Missing prices are
    passed on.

    Raises ``RefusedFileError`` if the file cannot be read with certainty, perhaps only after the
    last chunk: what was emitted must then be discarded. An ``OSError`` is worth a retry.
    """
    notes: list[str] = []

    def read_part(part: Part) -> TableReading:
        with inside(part.name):
            reader, log = RowReader(part, options, calendar, notes), ActivityLog(calendar)
            for rows, volume in reader.chunks(chunk_rows):
                log.add(rows, volume)
                emit(rows)
            return infer_reading(part, reader, log.activity(), options, calendar, minutes)

    try:
        with closing(parts(path, options, notes)) as found:
            return combine([read_part(part) for part in found], notes)
    except UnreadableError as error:
        raise RefusedFileError(path, error.cause, error.line) from None


def first_rows(
    path: Path, options: ReadingOptions, calendar: Calendar, n_rows: int
) -> pl.DataFrame:
    """The start of what ``read_file`` emits, for a file that it accepts."""
    with closing(parts(path, options, [])) as found:
        rows, _ = next(RowReader(next(found), options, calendar, []).chunks(n_rows))
    return rows
