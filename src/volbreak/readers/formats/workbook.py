"""Excel workbooks. A sheet has at most a million rows, so it is read whole."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import fastexcel
import polars as pl

from volbreak.readers.errors import UnreadableError
from volbreak.readers.formats.tables import HEAD_ROWS, Body, Cells, Row, sample_of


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
