"""Tables of cells: what all formats have in common, and Parquet, Arrow, frames and workbooks."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol

import fastexcel
import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.readers.containers import is_transient
from volbreak.readers.errors import UnreadableError
from volbreak.readers.roles import EXTREMES

HEAD_ROWS = 60
"""The header, or the first row of a file without one, must be among this many filled rows."""

_MAX_COLUMNS = 20_000

_REMARK = re.compile(
    r"(?i)end|(grand )?totals?:?|downloaded from .*|```.*|\x1a"
    r"|#(?!#+$|n/a$|\S+[!?]$).*"  # a comment, and not one of a spreadsheet's errors
)

if TYPE_CHECKING:
    import pyarrow as pa

# Polars takes an offset for a zone only if it is whole hours. India's is not.
_ODD_OFFSET = re.compile(r"[+-]\d\d:(?!00)\d\d")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Body:
    """Where a table's data lies: from ``first_line`` on, ``width`` cells a row, under ``above``."""

    first_line: int
    width: int
    above: tuple[Row, ...]
    may_be_short: bool = False
    """Whether a row may leave out its last cells, as in a table that was typed in."""


@dataclass(frozen=True)
class Cells:
    """A chunk of rows as the file has them, with a column for each role, and their lines."""

    frame: pl.DataFrame
    lines: range | NDArray[np.int64]

    def where(self, keep: pl.Series) -> "Cells":
        return Cells(self.frame.filter(keep), np.asarray(self.lines)[keep.to_numpy()])

    def slices(self, n_rows: int) -> Iterator["Cells"]:
        for start in range(0, self.frame.height, n_rows):
            yield Cells(self.frame.slice(start, n_rows), self.lines[start : start + n_rows])


class CellTable(Protocol):
    """One table of a file."""

    head: list[Row]
    """Its first filled rows. Where columns have names of their own, those are the one row."""
    has_lines: bool
    """False where a place is a row's number, and titles and blank rows cannot occur."""
    separator: str | None
    name: str | None
    """A sheet's name."""

    def sample(self, column: int, first_line: int) -> list[str]:
        """Some of the column's first cells, from that line on, as text."""

    def chunks(self, body: Body, columns: Mapping[str, int], n_rows: int) -> Iterator[Cells]:
        """The body in order, at most ``n_rows`` at a time."""


def check_width(n_columns: int) -> None:
    if n_columns > _MAX_COLUMNS:
        raise UnreadableError(
            f"it has {n_columns:,} columns, and the limit is {_MAX_COLUMNS:,}. Save it with only "
            "the symbol, time and price, and name those with --columns; split a table that has "
            "a column for each stock."
        )


def role_of(key: str) -> str:
    """Where several columns have one role, they are asked for as ``price 1``, ``price 2``."""
    return key.partition(" ")[0]


def sample_of(head: list[Row], column: int, first_line: int) -> list[str]:
    return [cells[column] for line, cells in head if line >= first_line and column < len(cells)]


def is_remark(cell: str) -> bool:
    """Whether a row that starts so is a comment or a closing line, and no data."""
    return _REMARK.fullmatch(cell.strip()) is not None


class TypedTable:
    """``source`` is what messages call it. ``is_stored`` is False for a user's own query."""

    has_lines = False
    separator: str | None = None
    name: str | None = None

    def __init__(self, scan: pl.LazyFrame, source: str, *, is_stored: bool = True) -> None:
        self._scan, self._source, self._is_stored = scan, source, is_stored
        with _damage_refused(source):
            self._schema = self._scan.collect_schema()
        self._names = self._schema.names()
        check_width(len(self._names))
        self.head = [Row(0, self._names)]

    def sample(self, column: int, first_line: int) -> list[str]:
        if self._schema[self._names[column]].is_nested():
            return []
        with _damage_refused(self._source):
            cells = self._scan.select(self._column("time", column)).head(HEAD_ROWS).collect()
            return self._decoded(cells.to_series(), column).cast(pl.String).fill_null("").to_list()

    def chunks(self, body: Body, columns: Mapping[str, int], n_rows: int) -> Iterator[Cells]:
        wanted = self._scan.select(self._column(key, place) for key, place in columns.items())
        if not self._is_stored:  # a query may give its rows in another order each time it is run
            with _damage_refused(self._source):
                wanted = wanted.collect().lazy()
        for start in count(0, n_rows):
            with _damage_refused(self._source):
                frame = wanted.slice(start, n_rows).collect()
            if pl.Binary in frame.dtypes:
                frame = pl.DataFrame([self._decoded(frame[key], n) for key, n in columns.items()])
            if frame.height:
                yield Cells(frame, range(start + 1, start + 1 + frame.height))
            if frame.height < n_rows:
                return

    def _column(self, key: str, place: int) -> pl.Expr:
        column, dtype = pl.nth(place).alias(key), self._schema[self._names[place]]
        role = role_of(key)
        if role == "condition" and dtype == pl.List:
            return column.cast(pl.List(pl.String)).list.join(" ")
        if role in EXTREMES and not (dtype.is_numeric() or dtype in (pl.String, pl.Categorical)):
            return pl.repeat(None, pl.len(), dtype=pl.Float64).alias(key)  # no cause for a refusal
        if dtype.is_nested() or dtype == pl.Object:
            raise UnreadableError(
                f"the column {self._names[place]!r} holds {dtype}, not one {role} a row. "
                "Name the right one with --columns."
            )
        if dtype == pl.Duration:  # a time of day, as pandas and kdb+ keep it
            return column.dt.total_nanoseconds().cast(pl.Time, strict=False)
        if role == "symbol" and dtype == pl.String:
            return column.cast(pl.Categorical)  # next to free while the pages are decoded
        return column

    def _decoded(self, cells: pl.Series, place: int) -> pl.Series:
        """Some writers give text a binary type."""
        try:
            return cells.cast(pl.String) if cells.dtype == pl.Binary else cells
        except pl.exceptions.PolarsError:
            raise UnreadableError(
                f"the column {self._names[place]!r} has the type Binary, and its bytes are not "
                "text. Save it as numbers or text, or name the right one with --columns."
            ) from None


def parquet_table(path: Path) -> TypedTable:
    import pyarrow as pa
    from pyarrow import parquet

    # If the file is damaged, Polars says so below.
    with suppress(pa.ArrowException, ValueError, OSError), path.open("rb") as stream:
        file = parquet.ParquetFile(stream)
        if any(map(_odd_offset, file.schema_arrow.types)):
            return TypedTable(_from_arrow(file.read()), "Parquet data")
    # Polars cannot open a path that is not valid UTF-8, so such a file is read whole.
    is_text = not re.search(r"[\ud800-\udfff]", str(path.absolute()))
    source = path.absolute() if is_text else path.read_bytes()
    scan = pl.scan_parquet(source, glob=False, hive_partitioning=False)
    return TypedTable(scan, "Parquet data")


def arrow_table(path: Path, start: bytes) -> TypedTable:
    """An Arrow file or stream, or Feather of either version. It is read whole.

    PyArrow reads it because it can validate the buffers, and Polars crashes on damaged ones.
    """
    import pyarrow as pa
    from pyarrow import feather

    try:
        with path.open("rb") as file:
            is_stream = start.startswith(b"\xff")
            table = pa.ipc.open_stream(file).read_all() if is_stream else feather.read_table(file)
        table.validate(full=True)
        return TypedTable(_from_arrow(table), "Arrow data")
    except (pa.ArrowException, ValueError, OSError, *_POLARS_ERRORS) as error:
        if is_transient(error):
            raise
        raise _damaged("Arrow data", error) from error


def _odd_offset(dtype: "pa.DataType") -> str | None:
    zone = getattr(dtype, "tz", None)
    return zone if zone and _ODD_OFFSET.fullmatch(zone) else None


def _from_arrow(table: "pa.CellTable") -> pl.LazyFrame:
    """Times with such an offset become text, and the offset is then judged as in a CSV file."""
    import pyarrow as pa

    spelled = []
    for place, field in enumerate(table.schema):
        if offset := _odd_offset(field.type):
            utc = table.column(place).cast(pa.timestamp(field.type.unit))
            table = table.set_column(place, field.name, utc)
            wall = pl.nth(place).dt.offset_by(f"{offset.lstrip('+').replace(':', 'h')}m")
            spelled.append(wall.dt.strftime(f"%F %T%.f{offset}"))
    return pl.DataFrame(table).with_columns(spelled).lazy()


_POLARS_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)


@contextmanager
def _damage_refused(source: str) -> Iterator[None]:
    try:
        yield
    except (*_POLARS_ERRORS, OSError) as error:
        if "(os error" in str(error):  # the system's fault, not the file's
            raise OSError(str(error)) from error
        raise _damaged(source, error) from error


def _damaged(source: str, error: BaseException) -> UnreadableError:
    cause = str(error).partition("\n")[0]
    if source == "frame":
        return UnreadableError(f"Polars cannot compute it: {cause}")
    return UnreadableError(
        f"the {source} is damaged or cut short ({cause}). Download or write it again."
    )


class SheetTable:
    has_lines = True
    separator: str | None = None

    def __init__(self, name: str, text: pl.DataFrame) -> None:
        self.name: str | None = name
        self._text = text
        filled = text.with_row_index(offset=1).filter(pl.any_horizontal(pl.col(pl.String) != ""))
        self.head = [
            Row(line, [(cell or "").strip() for cell in cells])
            for line, *cells in filled.head(HEAD_ROWS).iter_rows()
        ]

    def sample(self, column: int, first_line: int) -> list[str]:
        return sample_of(self.head, column, first_line)

    def chunks(self, body: Body, columns: Mapping[str, int], n_rows: int) -> Iterator[Cells]:
        frame = self._text.select(pl.nth(place).alias(role) for role, place in columns.items())
        lines = range(body.first_line, frame.height + 1)
        return Cells(frame.slice(body.first_line - 1), lines).slices(n_rows)


def sheets(path: Path) -> list[SheetTable]:
    """The sheets that have anything in them."""
    try:
        book = fastexcel.read_excel(path.read_bytes())
        texts = {name: _as_text(book, name) for name in book.sheet_names}
    except (fastexcel.FastExcelError, pl.exceptions.PolarsError) as error:
        raise UnreadableError(
            f"it is no readable workbook ({str(error).partition(chr(10))[0]}). "
            "Save it again as xlsx or CSV, without a password."
        ) from error
    return [SheetTable(name, text) for name, text in texts.items() if text.height and text.width]


def _as_text(book: fastexcel.ExcelReader, sheet: str) -> pl.DataFrame:
    """Every cell as text: left to guess, the library takes the symbols NA and NULL for gaps."""
    text = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string").to_polars()
    numbers = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="float").to_polars()
    # Its text has only nine decimals, so longer numbers are spelled out again.
    return text.with_columns(
        pl.when(words.cast(pl.Float64, strict=False) != number)
        .then(number.cast(pl.String))
        .otherwise(words)
        .alias(words.name)
        for words, number in zip(text, numbers, strict=True)
    )
