"""Symbols, which stay text whatever they look like."""

import re
import unicodedata

import polars as pl

from volbreak.readers.errors import BadCellError, refuse_first, shown

# ="000001" is how a CSV file keeps Excel from dropping the zeros.
_EXCEL_TEXT = re.compile(r'="(.*)"')


class SymbolReader:
    """Reads one table's symbols.

    ``given`` is the user's, and ``only`` that of a table without a column for them. ``edit`` is
    a pattern and its replacement, which take a vendor's spelling to the usual one.
    """

    def __init__(self, given: str | None, only: str | None, edit: tuple[str, str] | None) -> None:
        self._given = given
        self._only = only
        self._edit = edit
        self._renamed: str | None = None

    def read(self, cells: pl.DataFrame) -> pl.Series:
        if "symbol" not in cells:
            return _repeated(self._given or self._only, cells.height)
        symbols = _as_text(cells["symbol"]).cast(pl.Categorical)
        distinct: list[str | None] = symbols.unique().to_list()
        tidied = [self._tidied(symbol or "") or None for symbol in distinct]
        if tidied != distinct:
            symbols = symbols.cast(pl.String).replace_strict(
                distinct, tidied, return_dtype=pl.String
            )
        if "suffix" in cells:
            suffixes = _as_text(cells["suffix"]).cast(pl.String).str.strip_chars()
            joined = symbols.cast(pl.String) + "." + suffixes.replace("", None)
            symbols = joined.fill_null(symbols.cast(pl.String))
        if self._given:
            self._check_one_stock(symbols.cast(pl.String))
            return _repeated(self._given, cells.height)
        if symbols.has_nulls():
            cause = "the row has no symbol. Fill it in, or give --symbol if the file has one stock."
            refuse_first(symbols.is_null(), symbols, cause)
        return symbols.cast(pl.Categorical)

    def _tidied(self, symbol: str) -> str:
        symbol = unicodedata.normalize("NFKC", symbol).strip()
        if quoted := _EXCEL_TEXT.fullmatch(symbol):
            symbol = quoted[1].strip()
        return re.sub(*self._edit, symbol) if self._edit else symbol

    def _check_one_stock(self, symbols: pl.Series) -> None:
        self._renamed = self._renamed or next(iter(symbols.drop_nulls().head(1)), None)
        others = (symbols != (self._renamed or "")).arg_true()
        if len(others):
            raise BadCellError(
                f"--symbol is for a file of one stock, but this one has {shown(self._renamed)} "
                f"and {shown(symbols[others[0]])}. Leave the flag out.",
                others[0],
            )


def _repeated(symbol: str | None, n_rows: int) -> pl.Series:
    return pl.Series([symbol], dtype=pl.Categorical).new_from_index(0, n_rows)


def _as_text(cells: pl.Series) -> pl.Series:
    if cells.dtype in (pl.String, pl.Categorical):
        return cells
    if cells.dtype.is_float():  # a PERMNO that pandas made a float of
        return cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    texts = cells.cast(pl.String)
    return texts.str.to_uppercase() if cells.dtype == pl.Boolean else texts
