"""Symbols, which stay text whatever they look like."""

import re
import unicodedata

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.calendars.calendar import NS_PER_DAY
from volbreak.readers.errors import BadCellError, UnreadableError, refuse_first, shown
from volbreak.readers.layout.roles import plain_name
from volbreak.readers.layout.vendors import Layout

MAX_SYMBOLS = 250_000
# One bar of every US stock is a fair file, of some 12,000 symbols with a row each.
MAX_THIN_SYMBOLS = 20_000
MIN_ROWS_A_SYMBOL = 10

_OTHER_COLUMN = (
    "Name the right column with --columns symbol=NAME; if there is none, list the columns in "
    "order with - for this one, as in --columns=-,time,price."
)
# ="000001" is how a CSV file keeps Excel from dropping the zeros.
_EXCEL_TEXT = re.compile(r'="(.*)"')


class SymbolReader:
    """Reads one table's symbols.

    ``given`` is the user's, and ``only`` that of a table without a ``column`` for them.
    """

    def __init__(
        self, given: str | None, only: str | None, column: str, layout: Layout, notes: list[str]
    ) -> None:
        self._given = given
        self._only = only
        self._column = column
        self._edit = layout.symbol_edit
        self._are_daily_ids = plain_name(column) == layout.daily_id
        if self._are_daily_ids and not given:
            notes.append(
                f"The symbols are the numbers in {shown(column)}, which can change from day to "
                "day: one stock may come out as several, or several as one. Download the file "
                "with its symbol column (map_symbols), or give --symbol if it has one stock."
            )
        self._renamed = pl.DataFrame(schema={"period": pl.Int64, "first": pl.String})
        self._seen = pl.Series(dtype=pl.Categorical)
        self._n_rows = 0

    def read(self, cells: pl.DataFrame, times: NDArray[np.int64]) -> pl.Series:
        if "symbol" not in cells:
            return _repeated(self._given or self._only, cells.height)
        symbols = as_text(cells["symbol"]).cast(pl.Categorical)
        unique = symbols.unique()
        self._count(unique, len(symbols))
        distinct: list[str | None] = unique.to_list()
        tidied = [self._tidied(symbol or "") or None for symbol in distinct]
        if tidied != distinct:
            symbols = symbols.cast(pl.String).replace_strict(
                distinct, tidied, return_dtype=pl.String
            )
        if "suffix" in cells:
            suffixes = as_text(cells["suffix"]).cast(pl.String).str.strip_chars()
            joined = symbols.cast(pl.String) + "." + suffixes.replace("", None)
            symbols = joined.fill_null(symbols.cast(pl.String))
        if self._given:
            self._check_one_stock(symbols.cast(pl.String), times)
            return _repeated(self._given, cells.height)
        if symbols.has_nulls():
            cause = "the row has no symbol. Fill it in, or give --symbol if the file has one stock."
            refuse_first(symbols.is_null(), symbols, cause)
        return symbols.cast(pl.Categorical)

    def refuse_thin_symbols(self) -> None:
        """After the last chunk: very many symbols with almost no rows are not symbols."""
        n_symbols = len(self._seen)
        if n_symbols > MAX_THIN_SYMBOLS and self._n_rows < MIN_ROWS_A_SYMBOL * n_symbols:
            raise UnreadableError(
                f"its {self._n_rows:,} rows have {n_symbols:,} different symbols, so the column "
                f"{shown(self._column or 'symbol')} seems to hold something else. Over "
                f"{MAX_THIN_SYMBOLS:,} symbols need {MIN_ROWS_A_SYMBOL} rows each on average. "
                f"{_OTHER_COLUMN}"
            )

    def _count(self, distinct: pl.Series, n_rows: int) -> None:
        self._seen = pl.concat([self._seen, distinct]).unique()
        self._n_rows += n_rows
        if len(self._seen) > MAX_SYMBOLS:
            raise UnreadableError(
                f"it has over {MAX_SYMBOLS:,} symbols, which is the limit. {_OTHER_COLUMN}"
            )

    def _tidied(self, symbol: str) -> str:
        symbol = tidy_symbol(symbol)
        return re.sub(*self._edit, symbol) if self._edit else symbol

    def _check_one_stock(self, symbols: pl.Series, times: NDArray[np.int64]) -> None:
        """Numbers that may change overnight need only be the same within each day."""
        rows = pl.DataFrame({"period": times // NS_PER_DAY * self._are_daily_ids, "first": symbols})
        self._renamed = pl.concat([self._renamed, rows.drop_nulls()]).unique("period", keep="first")
        first = rows.select("period").join(self._renamed, "period", "left", maintain_order="left")
        others = (symbols != first["first"]).arg_true()
        if len(others):
            raise BadCellError(
                f"--symbol is for a file of one stock, but this one has "
                f"{shown(first['first'][others[0]])} and {shown(symbols[others[0]])}. "
                "Leave the flag out.",
                others[0],
            )


def tidy_symbol(symbol: str) -> str:
    symbol = unicodedata.normalize("NFKC", symbol).strip()
    quoted = _EXCEL_TEXT.fullmatch(symbol)
    return quoted[1].strip() if quoted else symbol


def _repeated(symbol: str | None, n_rows: int) -> pl.Series:
    return pl.Series([symbol], dtype=pl.Categorical).new_from_index(0, n_rows)


def as_text(cells: pl.Series) -> pl.Series:
    if cells.dtype in (pl.String, pl.Categorical):
        return cells
    if cells.dtype.is_float():  # a PERMNO that pandas made a float of
        return cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    texts = cells.cast(pl.String)
    return texts.str.to_uppercase() if cells.dtype == pl.Boolean else texts
