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
from volbreak.errors import RefusedFileError, SourceError
from volbreak.ingest import raw, reconciliation
from volbreak.ingest.files import FileRecord
from volbreak.ingest.pieces import LISTS
from volbreak.ingest.reading import ReadJob, packed
from volbreak.ingest.removal import (
    KEPT,
    NOT_COVERED,
    TOO_MANY,
    with_large_removal_kept,
    with_uncovered_kept,
)
from volbreak.readers.bar_times import ASSUMED_NOTE
from volbreak.readers.options import Reading
from volbreak.readers.parts import NamedFrame
from volbreak.readers.read import read_file
from volbreak.run.state import Run
from volbreak.sources.tables import NoRowsError, Table, TableReader
from volbreak.utils.batching import in_background
from volbreak.wording.phrases import some_of

_SAMPLE_ROWS = 200_000
_MAX_READINGS = 3
_DAY = dt.timedelta(1)
_DAYS_AROUND = 31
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
    """What was read. ``reading`` is of the whole table if ``is_whole``.

    ``days`` are the stock-days that differed from the stored ones, as ``removal`` has judged them.
    """

    reading: Reading
    is_whole: bool
    days: pl.DataFrame
    notes: tuple[str, ...]

    def kept(self, *reasons: str) -> pl.DataFrame:
        return self.days.filter(KEPT.is_in(reasons))

    @property
    def changed(self) -> pl.DataFrame:
        return self.days.filter(KEPT.is_null())


class _OtherKindError(Exception):
    """The rows are not of the kind as which they were stored."""

    def __init__(self, reading: Reading) -> None:
        self.kind = RowKind.of(reading)


class TableLoad:
    """One job's reading of a table, whose row in ``files`` is ``record``."""

    def __init__(
        self, run: Run, job: ReadJob, table: Table, record: FileRecord, allow_shrink: bool
    ) -> None:
        self._run, self._job, self._table, self._record = run, job, table, record
        self._allow_shrink = allow_shrink
        self._reader = TableReader(table, run.context.scratch, run.settings.timeout_seconds)
        self._time = self._reader.time_column(job.options)

    def store(self, lookback_sessions: int, record: Callable[[TableResult], object]) -> TableResult:
        """Replace the stored rows by the table's. ``record`` is called in the same transaction."""
        db, job, time, file_id = self._run.db, self._job, self._time, self._record.file_id
        # Stored dates are counted, so that a stray row ahead of the others hides none before it.
        recent = raw.last_full_dates(db, file_id, max(lookback_sessions, 1))
        reconciles = job.reconciles or (not recent and job.selection.is_everything)
        months = self._reader.months(job.options, time) if time and reconciles else []
        selection, stored = job.selection, None
        if time and recent and job.only_changes:
            since = recent[-1] if lookback_sessions else recent[0] + _DAY
            if reconciles:
                selection = reconciliation.months_to_read(db, file_id, months, since)
            elif self._table.signature():
                changed = self._table.changed_dates(self._record.signature or "", time)
                selection = Selection(*changed or ())
            else:
                selection, stored = Selection(since), raw.stock_spans(db, file_id, since)
        where = time.where(selection) if time and recent else ""
        kind = RowKind.of(self._record) if recent else self._sampled_kind()
        for _ in range(_MAX_READINGS):
            try:
                with db.transaction():
                    result = self._replace(where, selection, kind)
                    if stored is not None and not selection.is_everything:
                        result = self._with_late_stocks(result, stored, selection, recent[0], kind)
                    if reconciles:
                        differing = result.kept(NOT_COVERED, TOO_MANY)["date"]
                        reconciliation.remember(db, file_id, months, differing)
                    record(result)
            except _OtherKindError as other:
                kind, selection = other.kind, job.selection
            except NoRowsError:
                if not where:
                    raise
            else:
                return result
            where = ""  # only the whole table can say what its rows are, or that a range is empty
        raise RefusedFileError(self._table.key, "its rows changed while it was read. Run again.")

    def _with_late_stocks(
        self,
        result: TableResult,
        stored: pl.DataFrame,
        lookback: Selection,
        last_stored: dt.date,
        kind: RowKind | None,
    ) -> TableResult:
        """Read further back for the stocks whose first day in the look-back has come late."""
        date = pl.col("date")
        late = (
            result.days.filter(pl.col("n_stored") == 0, date <= last_stored)
            .join(stored, on="symbol", how="left")
            .filter(date < pl.col("first").fill_null(dt.date.max))
        )
        if late.is_empty():
            return result
        assert self._time
        symbols = tuple(sorted(set(late["symbol"])))
        earlier = Selection(
            min(late["before"].fill_null(dt.date.min)), lookback.start - _DAY, symbols
        )
        try:
            more = self._replace(self._time.where(earlier), earlier, kind)
        except NoRowsError:
            return result
        n_rows = result.reading.rows_read + more.reading.rows_read
        found = some_of(sorted(set(more.changed["symbol"])))
        note = f"its earlier rows were read too, for late or new stocks: {found}."
        return TableResult(
            replace(result.reading, rows_read=n_rows),
            is_whole=False,
            days=pl.concat([result.days, more.days]),
            notes=(*result.notes, note) if found else result.notes,
        )

    def _sampled_kind(self) -> RowKind | None:
        try:
            rows = self._reader.rows(f"LIMIT {_SAMPLE_ROWS}")
            return RowKind.of(self._read(rows, lambda _: None))
        except SourceError:
            raise
        except RefusedFileError:  # all the rows may show what a few do not
            return None

    def _replace(self, where: str, selection: Selection, kind: RowKind | None) -> TableResult:
        record, is_asked = self._record, self._job.is_asked
        readings: list[Reading] = []
        seen: list[pl.DataFrame] = []

        def chunks() -> Iterator[pl.DataFrame]:
            for pieces in self._pieces(where, selection, kind, readings, seen):
                yield pieces.with_columns(file_id=record.file_id, precedence=record.precedence)
            readings[0] = _like_the_rest(readings[0], kind) if where and kind else readings[0]
            if RowKind.of(readings[0]) != kind:
                raise _OtherKindError(readings[0])

        def decide(days: pl.DataFrame) -> pl.DataFrame:
            if is_asked and self._allow_shrink:
                return days.with_columns(kept=pl.lit(None, pl.String))
            judged = with_uncovered_kept(days, pl.concat(seen), is_asked)
            if where and self._time and judged["kept"].count():
                # The table may have those stocks on the days around the ones that were read.
                around = self._time.where(selection, _DAYS_AROUND)
                list(self._pieces(around, Selection(symbols=()), kind, [], seen))
                judged = with_uncovered_kept(days, pl.concat(seen), is_asked)
            return judged if self._allow_shrink else with_large_removal_kept(judged)

        days = raw.replace_days(self._run.db, record.file_id, selection, chunks(), decide)
        notes = (*readings[0].notes, *(() if self._time else (_NO_FILTER_NOTE,)))
        return TableResult(readings[0], not where and selection.is_everything, days, notes)

    def _pieces(
        self,
        where: str,
        selection: Selection,
        kind: RowKind | None,
        readings: list[Reading],
        seen: list[pl.DataFrame],
    ) -> Iterator[pl.DataFrame]:
        """The selected pieces. Adds to ``readings``, and all stock-days fetched to ``seen``."""

        def parse(emit: Callable[[pl.DataFrame], None]) -> None:
            readings.append(self._read(self._reader.rows(where), emit))

        def pack(emit: Callable[[pl.DataFrame], None]) -> None:
            with closing(in_background(parse)) as chunks:
                for rows in chunks:
                    if kind and rows.height:
                        pieces = packed(rows, *kind, self._run.context)
                        seen.append(pieces.select("symbol", "date"))
                        if (pieces := selection.apply(pieces)).height:
                            emit(_with_fingerprints(pieces))

        with closing(in_background(pack)) as found:
            yield from found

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
