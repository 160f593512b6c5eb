"""The user's file of events, which are marked on the histogram."""

import datetime as dt
import re
from contextlib import closing
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import polars as pl

from volbreak.readers.errors import UnreadableError, shown
from volbreak.readers.formats.tables import Body, Row
from volbreak.readers.lookups import as_settings_error, filled_rows, tables_in
from volbreak.readers.values.dates import possible_dates
from volbreak.readers.values.timestamps import dates_in

_LABEL_HEADERS = ("label", "event", "name", "title", "description")
_EXAMPLE = "Save the events as CSV, one a line, such as: 2020-03-16,Trading halted"
_MAX_SEPARATORS_IN_A_LABEL = 20


class Mark(NamedTuple):
    date: dt.date
    label: str


def read_marks(path: Path) -> list[Mark]:
    """The events of a table with a date and a label, in time order. A header is optional."""
    with as_settings_error(path):
        header, rows, separator = _read_table(path)
        first = rows[0].cells
        named = [place for place, name in enumerate(header) if "date" in name]
        date_at = next(iter(named + [p for p, cell in enumerate(first) if _is_date(cell)]), 0)
        labelled = (header.index(name) for name in _LABEL_HEADERS if name in header)
        label_at = next(labelled, 0 if date_at else 1)
        # A label in the last column may hold the separator without quotes.
        is_last = separator and date_at < label_at >= len(header) - 1
        label = slice(label_at, None if is_last else label_at + 1)
        labels = [f"{separator} ".join(filter(None, row.cells[label])) for row in rows]

        texts = _date_texts([row.cells[date_at] for row in rows])
        for row, text in zip(rows, texts, strict=True):
            if not possible_dates([text]):
                cause = f"{shown(row.cells[date_at])} is not a date. {_EXAMPLE}"
                raise UnreadableError(cause, row.line)
        if len(readings := possible_dates(texts)) != 1:
            raise UnreadableError(
                "its dates do not show whether the day or the month comes first. "
                "Write them as YYYY-MM-DD."
            )
    return sorted(set(map(Mark, readings.pop(), (" ".join(text.split()) for text in labels))))


def _read_table(path: Path) -> tuple[list[str], list[Row], str | None]:
    """The header in lower case, the rows under it, and the separator if the table is text."""
    try:
        with closing(tables_in(path, None, lambda row: any(map(_is_date, row)), [])) as tables:
            if (table := next(tables, None)) is None:
                raise UnreadableError("the workbook is empty.")
            head = [row for row in table.head if not row.cells[0].startswith("#")]
            named = [n for n, row in enumerate(head, 1) if "date" in map(str.lower, row.cells)]
            above = head[: named[0]] if named else list(takewhile(_has_no_figures, head))
            width = max((len(row.cells) for row in head), default=1)
            width += _MAX_SEPARATORS_IN_A_LABEL if table.separator else 0
            body = Body(above[-1].line + 1 if above else 1, width, (), may_be_short=True)
            rows = list(filled_rows(table, body, {f"cell {n}": n for n in range(width)}))
    except UnreadableError as error:
        cause = f"it holds no events that can be read: {error.cause} {_EXAMPLE}"
        raise UnreadableError(cause, error.line) from None
    if not rows:
        raise UnreadableError(f"it holds no events. {_EXAMPLE}")
    if table.separator == " ":  # one column, of dates such as 16 March 2020
        return [], [Row(line, [" ".join(cells).strip()]) for line, cells in rows], None
    return [name.lower() for row in above[-1:] for name in row.cells], rows, table.separator


def _has_no_figures(row: Row) -> bool:
    return not any(re.search(r"\d{4}|\d[/.-]\d", cell) for cell in row.cells)


def _date_texts(cells: list[str]) -> list[str]:
    """The cells without their times of day. A month stands for its first day."""
    texts = dates_in(pl.Series(cells, dtype=pl.String)).fill_null("")
    texts = texts.str.replace(r"^\d{4}[-/. ]\d\d?$", "$0-01")
    return texts.str.replace(r"^\pL+[-/., ]+\d{4}$", "1 $0").to_list()


def _is_date(cell: str) -> bool:
    return bool(possible_dates(_date_texts([cell])))
