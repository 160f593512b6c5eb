"""What text, Parquet and workbooks have in common once opened: rows of cells."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import polars as pl
from numpy.typing import NDArray

HEAD_ROWS = 60
"""The header, or the first row of a file without one, must be among this many filled rows."""

_REMARK = re.compile(
    r"(?i)end|(grand )?totals?:?|downloaded from .*|```.*|\x1a"
    r"|#(?!#+$|n/a$|\S+[!?]$).*"  # a comment, and not one of a spreadsheet's errors
)


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Body:
    """Where a table's data lies: from ``first_line`` on, ``width`` cells a row, under ``above``."""

    first_line: int
    width: int
    above: tuple[Row, ...]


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


class Table(Protocol):
    """One table of a file."""

    head: list[Row]
    """Its first filled rows. Where columns have names of their own, those are the one row."""
    has_lines: bool
    """False where a place is a row's number, and titles and blank rows cannot occur."""
    separator: str | None

    def sample(self, column: int, first_line: int) -> list[str]:
        """Some of the column's first cells, from that line on, as text."""

    def chunks(self, body: Body, columns: Mapping[str, int], n_rows: int) -> Iterator[Cells]:
        """The body in order, at most ``n_rows`` at a time."""


def sample_of(head: list[Row], column: int, first_line: int) -> list[str]:
    return [cells[column] for line, cells in head if line >= first_line and column < len(cells)]


def is_remark(cell: str) -> bool:
    """Whether a row that starts so is a comment or a closing line, and no data."""
    return _REMARK.fullmatch(cell.strip()) is not None
