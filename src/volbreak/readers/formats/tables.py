"""What all formats have in common once opened: rows of cells."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.readers.errors import UnreadableError

HEAD_ROWS = 60
"""The header, or the first row of a file without one, must be among this many filled rows."""

MAX_COLUMNS = 20_000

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


class Table(Protocol):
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
    if n_columns > MAX_COLUMNS:
        raise UnreadableError(
            f"it has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}. Save it with only "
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
