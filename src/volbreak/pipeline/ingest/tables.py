"""Stream a table into the warehouse: all of it, a range of dates, or what may have changed.

One query gives the rows, so they are of one moment, and one transaction stores them, so a lost
connection changes nothing. Fetching, parsing and storing run side by side on threads.

Rows are stored before the last has shown whether a bar's time is its start or its end. So that is
first taken from the table's last reading or its first rows, and the table is read again in the
rare case that all its rows say otherwise.
"""

import datetime as dt
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from volbreak.calendars.selection import Selection
from volbreak.cleaning.pieces import LISTS
from volbreak.errors import RefusedFileError, SourceError
from volbreak.pipeline.ingest.worker import ReadJob, packed
from volbreak.pipeline.run.state import Run
from volbreak.readers.bar_times import ASSUMED_NOTE
from volbreak.readers.options import Reading
from volbreak.readers.parts import NamedFrame
from volbreak.readers.read import read_file
from volbreak.sources.tables import NoRowsError, Table, TableReader, TimeColumn
from volbreak.utils.background import in_background
from volbreak.warehouse import raw
from volbreak.warehouse.files import FileRecord
from volbreak.wording.phrases import some_of

_SAMPLE_ROWS = 200_000
_MAX_READINGS = 3
_NO_FILTER_NOTE = (
    "SQL cannot compare its times, so every run reads all its rows. A view or a query that gives "
    "them as timestamps would let a run read only the latest."
)


class RowKind(NamedTuple):
    """What a row is: the part of a reading on which its pieces depend."""

    kind: str
    stamp: str | None
    bar_seconds: int

    @classmethod
    def of(cls, reading: Reading | FileRecord) -> Self:
        return cls(reading.kind or "", reading.stamp, reading.bar_seconds or 0)


@dataclass(frozen=True)
class TableResult:
    """What was read. ``reading`` is of the whole table if ``is_whole``."""

    reading: Reading
    is_whole: bool
    n_days_changed: int
    notes: tuple[str, ...]


class _OtherKindError(Exception):
    """The rows are not of the kind as which they were stored."""

    def __init__(self, reading: Reading) -> None:
        self.kind = RowKind.of(reading)


class TableLoad:
    """One job's reading of a table, whose row in ``files`` is ``record``."""

    def __init__(self, run: Run, job: ReadJob, table: Table, record: FileRecord) -> None:
        self._run, self._job, self._table, self._record = run, job, table, record
        self._reader = TableReader(table, run.context.scratch, run.settings.timeout_seconds)
        self._last_dates = raw.last_dates(run.db, record.file_id)

    def store(self, lookback_sessions: int, record: Callable[[TableResult], object]) -> TableResult:
        """Replace the stored rows by the table's. ``record`` is called in the same transaction."""
        job, time = self._job, self._reader.time_column(self._job.options)
        selection, where, notes = job.selection, "", () if time else (_NO_FILTER_NOTE,)
        if time and self._last_dates:
            if job.only_changes:
                selection = self._may_have_changed(time, lookback_sessions)
            where = time.where(selection.start, selection.end)
        kind = RowKind.of(self._record) if self._last_dates else self._sampled_kind()
        for _ in range(_MAX_READINGS):
            try:
                with self._run.db.transaction():
                    result = self._replace(where, selection, kind, notes)
                    if time and where and job.only_changes and not self._table.signature():
                        result = self._with_late_stocks(result, selection.start, time, kind)
                    record(result)
            except _OtherKindError as other:
                kind = other.kind
            except NoRowsError:
                if not where:
                    raise
            else:
                return result
            # Only the whole table can say what its rows are, or that a range is truly empty.
            selection, where = job.selection, ""
        raise RefusedFileError(self._table.key, "its rows changed while it was read. Run again.")

    def _may_have_changed(self, time: TimeColumn, lookback: int) -> Selection:
        if self._table.signature():
            dates = self._table.changed_dates(self._record.signature or "", time)
            return Selection(*dates or ())
        # Stored dates are counted, so that a stray row ahead of the others hides none before it.
        first = raw.last_full_dates(self._run.db, self._record.file_id, max(lookback, 1))[-1]
        return Selection(first if lookback else first + dt.timedelta(1))

    def _with_late_stocks(
        self, result: TableResult, start: dt.date, time: TimeColumn, kind: RowKind | None
    ) -> TableResult:
        """Read further back for the stocks whose new rows reach back to the lookback's start."""
        if start > max(self._last_dates.values()):
            return result
        ends = {
            symbol: end
            for symbol, last in raw.last_dates(self._run.db, self._record.file_id, start).items()
            if last == start and (end := self._last_dates.get(symbol, dt.date.min)) < start
        }
        if not ends:
            return result
        late = Selection(min(ends.values()), start - dt.timedelta(1), tuple(sorted(ends)))
        try:
            earlier = self._replace(time.where(late.start, late.end), late, kind, ())
        except NoRowsError:
            return result
        n_rows = result.reading.rows_read + earlier.reading.rows_read
        note = f"its earlier rows were read too, for late or new stocks: {some_of(sorted(ends))}."
        return TableResult(
            replace(result.reading, rows_read=n_rows),
            is_whole=False,
            n_days_changed=result.n_days_changed + earlier.n_days_changed,
            notes=(*result.notes, note),
        )

    def _sampled_kind(self) -> RowKind | None:
        try:
            rows = self._reader.rows(f"LIMIT {_SAMPLE_ROWS}")
            return RowKind.of(self._read(rows, lambda _: None))
        except SourceError:
            raise
        except RefusedFileError:  # all the rows may show what a few do not
            return None

    def _replace(
        self, where: str, selection: Selection, kind: RowKind | None, notes: tuple[str, ...]
    ) -> TableResult:
        db, record, context = self._run.db, self._record, self._run.context
        readings: list[Reading] = []

        def parse(emit: Callable[[pl.DataFrame], None]) -> None:
            readings.append(self._read(self._reader.rows(where), emit))

        def pack(emit: Callable[[pl.DataFrame], None]) -> None:
            with closing(in_background(parse)) as chunks:
                for rows in chunks:
                    if kind and rows.height:
                        pieces = selection.apply(packed(rows, *kind, context))
                        if pieces.height:
                            emit(_with_fingerprints(pieces))

        def chunks() -> Iterator[pl.DataFrame]:
            with closing(in_background(pack)) as found:
                for pieces in found:
                    yield pieces.with_columns(file_id=record.file_id, precedence=record.precedence)
            readings[0] = _like_the_rest(readings[0], kind) if where and kind else readings[0]
            if RowKind.of(readings[0]) != kind:
                raise _OtherKindError(readings[0])

        n_days_changed = raw.replace_days(db, record.file_id, selection, chunks())
        return TableResult(readings[0], not where, n_days_changed, (*readings[0].notes, *notes))

    def _read(self, rows: NamedFrame, emit: Callable[[pl.DataFrame], object]) -> Reading:
        context = self._run.context
        try:
            return read_file(
                rows,
                self._job.options,
                context.calendar,
                emit,
                minutes=context.settings.minutes,
                chunk_rows=context.batch_rows // 2,  # twice as many chunks are under way
            )
        except RefusedFileError as error:
            raise error.about(self._table.key) from None


def _like_the_rest(reading: Reading, rest: RowKind) -> Reading:
    """A few days' reading, with the whole table's where the days leave room for it."""
    if reading.stamp_basis == "assumed" and rest.stamp in ("start", "end"):
        notes = tuple(note for note in reading.notes if note != ASSUMED_NOTE)
        reading = replace(reading, stamp="end" if rest.stamp == "end" else "start", notes=notes)
    # A bar that is taken to be shorter than it is still falls in the right interval.
    if rest.bar_seconds and reading.bar_seconds % rest.bar_seconds == 0:
        reading = replace(reading, bar_seconds=rest.bar_seconds)
    return reading


def _with_fingerprints(pieces: pl.DataFrame) -> pl.DataFrame:
    """A sum of hashes does not depend on how a day's rows are cut into pieces."""
    lists = (pieces[name] for name in LISTS if pieces[name].null_count() < pieces.height)
    hashes = pl.DataFrame([values.explode() for values in lists]).hash_rows().to_numpy()
    n_rows = pieces["n_rows"].to_numpy()
    return pieces.with_columns(fingerprint=np.add.reduceat(hashes, n_rows.cumsum() - n_rows))
