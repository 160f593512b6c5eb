"""Faults found inside a file. ``read_file`` adds the file's name to them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the flags' help comes this way, and must not wait for Polars
    import polars as pl

_SHOWN_CHARACTERS = 60


class UnreadableError(Exception):
    """The cause of a refusal, with its fix, and the line where there is one."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.line = line


class NoTableError(UnreadableError):
    """Nothing in the first rows looks like prices."""


class BadCellError(Exception):
    """A cell cannot be read. ``row`` counts from the top of its chunk."""

    def __init__(self, cause: str, row: int) -> None:
        super().__init__(cause)
        self.cause = cause
        self.row = row


@contextmanager
def inside(name: str | None) -> Iterator[None]:
    """Says which member of an archive, or which sheet, a fault is in."""
    try:
        yield
    except UnreadableError as error:
        if name is None:
            raise
        raise UnreadableError(f"in {shown(name)}, {error.cause}", error.line) from None


def refuse_first(bad: "pl.Series", cells: "pl.Series", cause: str) -> None:
    """Raise for the first of the ``bad`` cells, if any. ``{}`` in ``cause`` stands for its text."""
    if bad.any():
        row = bad.arg_true()[0]
        raise BadCellError(cause.replace("{}", shown(cells.slice(row, 1).cast(str)[0])), row)


def shown(text: str | None) -> str:
    """A file's text as a message quotes it: short, and with no control characters."""
    text = text or ""
    return repr(text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "…")
