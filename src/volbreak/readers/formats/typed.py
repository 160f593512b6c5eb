"""Tables with named and typed columns: Parquet, Arrow and frames. Only needed columns are read."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from volbreak.readers.errors import UnreadableError
from volbreak.readers.formats.containers import is_transient
from volbreak.readers.formats.tables import HEAD_ROWS, Body, Cells, Row, check_width, role_of

if TYPE_CHECKING:
    import pyarrow as pa

# Polars takes an offset for a zone only if it is whole hours. India's is not.
_ODD_OFFSET = re.compile(r"[+-]\d\d:(?!00)\d\d")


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


def _from_arrow(table: "pa.Table") -> pl.LazyFrame:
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
