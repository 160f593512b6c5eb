"""Parquet, a slice at a time and only the columns that are needed."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import polars as pl

from volbreak.readers.errors import UnreadableError
from volbreak.readers.formats.tables import HEAD_ROWS, Body, Cells, Row


class ParquetTable:
    has_lines = False
    separator: str | None = None

    def __init__(self, path: Path) -> None:
        self._scan = pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)
        with _damage_refused():
            self._schema = self._scan.collect_schema()
        self._names = self._schema.names()
        self.head = [Row(0, self._names)]

    def sample(self, column: int, first_line: int) -> list[str]:
        with _damage_refused():
            cells = self._scan.select(self._column("time", column)).head(HEAD_ROWS).collect()
            return cells.to_series().drop_nulls().cast(pl.String).to_list()

    def chunks(self, body: Body, columns: Mapping[str, int], n_rows: int) -> Iterator[Cells]:
        wanted = self._scan.select(self._column(role, place) for role, place in columns.items())
        for start in count(0, n_rows):
            with _damage_refused():
                frame = wanted.slice(start, n_rows).collect()
            if frame.height:
                yield Cells(frame, range(start + 1, start + 1 + frame.height))
            if frame.height < n_rows:
                return

    def _column(self, role: str, place: int) -> pl.Expr:
        column, dtype = pl.nth(place).alias(role), self._schema[self._names[place]]
        if role == "condition" and dtype == pl.List:
            return column.cast(pl.List(pl.String)).list.join("")
        if dtype.is_nested():
            raise UnreadableError(
                f"the column {self._names[place]!r} holds {dtype}, not one {role} a row. "
                "Name the right one with --columns."
            )
        if dtype == pl.Duration:  # a time of day, as pandas and kdb+ keep it
            return column.dt.total_nanoseconds().cast(pl.Time, strict=False)
        if role == "symbol" and dtype == pl.String:
            return column.cast(pl.Categorical)  # next to free while the pages are decoded
        return column.cast(pl.String) if dtype == pl.Binary else column


@contextmanager
def _damage_refused() -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        if "(os error" in str(error):  # the system's fault, not the file's
            raise OSError(str(error)) from error
        raise UnreadableError(
            f"the Parquet data is damaged or cut short ({str(error).partition(chr(10))[0]}). "
            "Download or write it again."
        ) from error
