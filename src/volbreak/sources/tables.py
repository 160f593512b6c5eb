"""A table that is read with SQL: only the needed columns and dates, a chunk at a time."""

import datetime as dt
import re
from abc import abstractmethod
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl
import pyarrow as pa

from volbreak.calendars.selection import Selection
from volbreak.errors import RefusedFileError, SourceError
from volbreak.readers.dates import UNIX_EPOCH
from volbreak.readers.errors import UnreadableError
from volbreak.readers.options import ReadingOptions
from volbreak.readers.parts import NamedFrame
from volbreak.readers.plan import Plan, make_plan
from volbreak.readers.tables import HEAD_ROWS, Body, Cells, TypedTable
from volbreak.sources.address import cause_in
from volbreak.sources.base import Source
from volbreak.utils.batching import in_background

FETCH_ROWS = 131_072

_FETCHES_AHEAD = 8
_DAY = dt.timedelta(1)
_SECONDS_A_DAY = 86_400
# Text that sorts after all of a day such as 20240102. SQLite would take the digits alone for a
# number, if the column is declared DATETIME, and put all text after it.
_AFTER_DAY = "'%Y%m%dz'"
# The columns that are summed to tell whether a month has changed, in units of one over this.
_SUMMED = dict.fromkeys(("open", "high", "low", "close", "price"), 10**6) | {"volume": 1}


class Month(NamedTuple):
    """The first and last date of a month's rows, and a hash of each stock's counts and sums."""

    first: dt.date
    last: dt.date
    digest: str


class NoRowsError(RefusedFileError):
    """A table has no rows, or none on the dates asked for."""


@dataclass
class Query:
    """One statement. Whoever runs it sets ``cancel`` to a function that interrupts it."""

    sql: str
    scratch: Path
    timeout: float
    cancel: Callable[[], object] = lambda: None


class Table(Source):
    """A table, view or query. ``relation`` is what follows FROM, and ``label`` its short name."""

    relation: str
    label: str

    @abstractmethod
    def answer(self, query: Query) -> Generator[pl.DataFrame, None, None]:
        """The rows of ``query`` in small frames, on a connection of its own that cannot write."""

    def explain(self, error: Exception, query: Query) -> str:
        """The cause of a driver's error, and its fix."""
        return f"{self.address.cause_of(error) if self.address else cause_in(error)}."

    def changed_dates(self, since: str, time: "TimeColumn") -> tuple[dt.date, dt.date] | None:
        """The first and last date that differ from the signature ``since``; None if any may."""
        return None

    def opened(self, scratch: Path, timeout: float) -> nullcontext[NamedFrame]:
        return nullcontext(TableReader(self, scratch, timeout).rows())

    def frames(self, query: Query) -> Generator[pl.DataFrame, None, None]:
        """The answer, fetched ahead on a thread. Any failure is a ``SourceError``."""

        def fetch(emit: Callable[[pl.DataFrame], None]) -> None:
            with closing(self.answer(query)) as frames:
                for frame in frames:
                    emit(frame)

        def cancel() -> None:
            with suppress(Exception):  # the connection has just been closed
                query.cancel()

        try:
            yield from in_background(
                fetch, ahead=_FETCHES_AHEAD, timeout=query.timeout, cancel=cancel
            )
        except SourceError as error:
            raise SourceError(self.key, error.cause) from None
        except TimeoutError:
            raise SourceError(self.key, too_slow(query.timeout)) from None
        except Exception as error:  # each driver has its own classes
            # Not chained: a traceback would show the driver's message, which may hold a password.
            raise SourceError(self.key, self.explain(error, query)) from None


def too_slow(timeout: float) -> str:
    return f"it gave no answer for {timeout:g} seconds. To wait longer, raise timeout_seconds."


class TableReader:
    """Gives the rows of a table to ``read_file``, which finds their layout from the first few."""

    def __init__(self, table: Table, scratch: Path, timeout: float) -> None:
        self._table, self._scratch, self._timeout = table, scratch, timeout
        first = list(self._frames(f"SELECT * FROM {table.relation} LIMIT {HEAD_ROWS}"))
        if not any(frame.height for frame in first):
            raise NoRowsError(table.key, "it has no rows.")
        self._head = _joined(first)

    def time_column(self, options: ReadingOptions) -> "TimeColumn | None":
        """The column by which the database can pick out dates, if there is one."""
        if not (plan := self._plan(options)):
            return None
        shared = plan.stack.shared if plan.stack else plan.columns
        place = shared.get("time", shared.get("date"))
        is_whole = place is not None and "year" not in shared
        return TimeColumn.of(self._head.to_series(place or 0)) if is_whole else None

    def months(self, options: ReadingOptions, time: "TimeColumn") -> list[Month]:
        """The database's counts and sums for each stock and month; none if it cannot make them."""
        plan, names = self._plan(options), list(map(identifier, self._head.columns))
        assert plan
        places: dict[str, tuple[int, ...]] = {role: (at,) for role, at in plan.columns.items()}
        if plan.stack:
            places = {role: (place,) for role, place in plan.stack.shared.items()}
            places |= plan.stack.places
        keys = [time.month, *(names[place] for place in places.get("symbol", ()))]
        sums = ["count(*)"]
        for role, scale in _SUMMED.items():
            for place in places.get(role, ()):
                value = f"CAST({names[place]} AS DOUBLE PRECISION)"
                # Whole numbers have the same sum in any order.
                is_whole = self._head.dtypes[place].is_integer()
                term = value if is_whole else f"round({value} * {scale})"
                sums.append(f"sum(CASE WHEN abs({value}) < 1e30 THEN {term} END)")
        column = identifier(time.name)
        figures = [f"min({column})", f"max({column})", *keys, *sums]
        select = ", ".join(f"{figure} AS c{number}" for number, figure in enumerate(figures))
        query = f"SELECT {select} FROM {self._table.relation} WHERE {column} IS NOT NULL"
        months = []
        try:
            stocks = _joined(list(self._frames(f"{query} GROUP BY {', '.join(keys)}")))
            for month in stocks.sort(stocks.columns).partition_by("c2"):
                first, last = time.date_of(month["c0"].min()), time.date_of(month["c1"].max())
                months.append(Month(first, last, sha256(month.write_csv().encode()).hexdigest()))
        except (SourceError, ValueError):  # a price or a time is text that SQL cannot convert
            return []
        return months

    def _plan(self, options: ReadingOptions) -> Plan | None:
        try:
            path = PurePosixPath("/", self._table.label)
            return make_plan(TypedTable(self._head.lazy(), "frame"), path, options)
        except UnreadableError:
            return None  # read_file will say why

    def rows(self, clauses: str = "") -> NamedFrame:
        """The rows that ``clauses``, such as a WHERE, leave. They are fetched as they are read."""

        def select(names: Sequence[str]) -> Iterator[pl.DataFrame]:
            columns = ", ".join(map(identifier, names))
            n_rows = 0
            for frame in self._frames(f"SELECT {columns} FROM {self._table.relation} {clauses}"):
                n_rows += frame.height
                yield frame
            if not n_rows:
                raise NoRowsError(self._table.key, "it has no rows.")

        return NamedFrame(_StreamedTable(self._head, select), self._table.label)

    def _frames(self, sql: str) -> Iterator[pl.DataFrame]:
        return self._table.frames(Query(sql, self._scratch, self._timeout))


class _StreamedTable(TypedTable):
    def __init__(
        self, head: pl.DataFrame, select: Callable[[Sequence[str]], Iterator[pl.DataFrame]]
    ) -> None:
        super().__init__(head.lazy(), "frame")
        self._columns, self._select = head.columns, select

    def chunks(self, body: Body, columns: Mapping[str, int], n_rows: int) -> Iterator[Cells]:
        places = sorted(set(columns.values()))
        fetched = {key: places.index(place) for key, place in columns.items()}
        start = 1
        for frame in _gathered(self._select([self._columns[place] for place in places]), n_rows):
            for cells in TypedTable(frame.lazy(), "frame").chunks(body, fetched, n_rows):
                yield Cells(cells.frame, range(start, start + cells.frame.height))
                start += cells.frame.height


def _gathered(frames: Iterator[pl.DataFrame], n_rows: int) -> Iterator[pl.DataFrame]:
    held: list[pl.DataFrame] = []
    for frame in frames:
        if held and sum(map(len, held)) + len(frame) > n_rows:
            yield _joined(held)
            held = []
        held.append(frame)
    if held:
        yield _joined(held)


def _joined(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """In SQLite a column's type can differ from row to row."""
    return pl.concat(frames, how="vertical_relaxed", rechunk=True)


@dataclass(frozen=True)
class TimeColumn:
    """A column whose values sort as their dates do.

    A value is the number of ``units_a_second`` since 1970, or else begins like ``spelling``.
    """

    name: str
    spelling: str = ""
    units_a_second: int = 0
    is_temporal: bool = False

    @classmethod
    def of(cls, cells: pl.Series) -> Self | None:
        """None for cells such as 01/02/2024, which SQL cannot compare."""
        name, dtype, cells = cells.name, cells.dtype, cells.drop_nulls()
        if isinstance(dtype, pl.Datetime) and dtype.time_zone:
            return cls(name, "'%Y-%m-%d 00:00:00+00:00'", is_temporal=True)
        if dtype in (pl.Datetime, pl.Date):
            return cls(name, "'%Y-%m-%d'", is_temporal=True)
        if cells.is_empty():
            return None
        if dtype == pl.String:
            for start, spelling in ((r"-\d\d-\d\d", "'%Y-%m-%d'"), (r"\d{4}(\D|$)", _AFTER_DAY)):
                if cells.str.contains(rf"^(19|20)\d\d{start}").all():
                    return cls(name, spelling)
        elif dtype.is_numeric():
            if cells.is_between(19_000_000, 21_000_000).all():
                return cls(name, "%Y%m%d")
            for units in (1, 10**3, 10**6, 10**9):
                if cells.cast(pl.Float64).is_between(4e8 * units, 4e9 * units).all():
                    return cls(name, units_a_second=units)
        return None

    @property
    def month(self) -> str:
        """SQL for a value's month, or for an epoch's span of 30 days."""
        column = identifier(self.name)
        if self.units_a_second:
            return f"round({column} / {30 * _SECONDS_A_DAY * self.units_a_second}e0)"
        if self.is_temporal:
            return f"date_trunc('month', {column})"
        return f"substr(CAST({column} AS VARCHAR), 1, {7 if '-' in self.spelling else 6})"

    def where(self, dates: Selection, spare_days: int = 1) -> str:
        """A WHERE clause for these trading dates, with a day to spare for time zones."""
        column, spare, bounds = identifier(self.name), spare_days * _DAY, []

        def after(date: dt.date) -> str:
            return f"{column} >= {self._literal(date + _DAY - spare)}"

        def before(date: dt.date) -> str:
            return f"{column} < {self._literal(date + spare)}"

        if dates.start > UNIX_EPOCH:
            bounds.append(after(dates.start - _DAY))
        if dates.end < dt.date.today() + _DAY:
            bounds.append(before(dates.end + _DAY))
        bounds += [f"({before(first)} OR {after(last)})" for first, last in dates.gaps]
        return f"WHERE {' AND '.join(bounds)}" if bounds else ""

    def date_of(self, value: Any) -> dt.date:
        """The date of a value, which is within a day of its trading date."""
        if self.units_a_second:
            return UNIX_EPOCH + _DAY * (int(value) // self.units_a_second // _SECONDS_A_DAY)
        return dt.date.fromisoformat(re.sub(r"\D", "", str(value))[:8])

    def _literal(self, date: dt.date) -> str:
        if self.units_a_second:
            return str((date - UNIX_EPOCH).days * _SECONDS_A_DAY * self.units_a_second)
        return (date - _DAY if self.spelling == _AFTER_DAY else date).strftime(self.spelling)


def identifier(name: str) -> str:
    """``name`` as SQL for a table or a column, whatever characters it has."""
    return '"' + name.replace('"', '""') + '"'


def from_arrow(batch: pa.RecordBatch) -> pl.DataFrame:
    """A driver's rows. A column of a type that Polars lacks, such as a union, is left empty."""
    columns = {}
    for field, values in zip(batch.schema, batch.columns, strict=True):
        if isinstance(values, pa.ExtensionArray):
            values = values.storage
        if (field.metadata or {}).get(b"ADBC:postgresql:typname") == b"numeric":  # sent as text
            values = values.cast(pa.float64())
        if values.type == pa.month_day_nano_interval():
            values = _durations(values)
        elif pa.types.is_interval(values.type) or pa.types.is_union(values.type):
            values = pa.nulls(len(values))
        columns[field.name] = pl.Series(values)
    return pl.DataFrame(columns)


def _durations(intervals: pa.Array) -> pa.Array:
    """SQL's intervals, in which a time of day may be kept. Those of months have no length."""
    layout = [("months", "i4"), ("days", "i4"), ("nanos", "i8")]
    parts = np.frombuffer(intervals.buffers()[1] or b"", layout)[intervals.offset :][
        : len(intervals)
    ]
    micros = parts["days"] * np.int64(_SECONDS_A_DAY * 10**6) + parts["nanos"] // 1000
    is_unknown = intervals.is_null().to_numpy(zero_copy_only=False) | (parts["months"] != 0)
    return pa.array(micros, pa.duration("us"), mask=is_unknown)
