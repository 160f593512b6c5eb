"""Symbols, which stay text whatever they look like, and trades' conditions and corrections."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from itertools import chain

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.calendars.calendar import NS_PER_DAY
from volbreak.readers.errors import BadCellError, UnreadableError, refuse_first, shown
from volbreak.readers.prices import is_missing, tidy
from volbreak.readers.roles import plain_name
from volbreak.readers.vendors import Layout

_MAX_SYMBOLS = 250_000
# One bar of every US stock is a fair file, of some 12,000 symbols with a row each.
_MAX_THIN_SYMBOLS = 20_000
_MIN_ROWS_A_SYMBOL = 10

_OTHER_COLUMN = (
    "Name the right column with --columns symbol=NAME; if there is none, list the columns in "
    "order with - for this one, as in --columns=-,time,price."
)
# ="000001" is how a CSV file keeps Excel from dropping the zeros.
_EXCEL_TEXT = re.compile(r'="(.*)"')

# Polygon's numbers for US stocks, and the codes of the consolidated tapes that they stand for.
# 0 is a regular sale, and 41 (exempt from the trade-through rule) says nothing of the price.
_POLYGON_CODES = {
    int(number): code
    for number, code in re.findall(
        r"(\d+)=(.)",
        "0=@ 1=A 2=W 3=E 4=B 5=G 7=C 8=6 9=X 10=4 11=D 12=T 13=U 14=F 15=M 16=Q 17=O 18=5 19=6 "
        "20=N 21=H 22=P 23=K 24=K 25=O 27=1 28=5 29=R 30=L 32=Z 33=Z 34=S 36=Y 37=I 38=9 41=@ "
        "52=V 53=7",
    )
}
_NUMBER = re.compile(r"(\d+)(?:\.0+)?")
_TAPE_DIGITS = set("456789")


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
        if n_symbols > _MAX_THIN_SYMBOLS and self._n_rows < _MIN_ROWS_A_SYMBOL * n_symbols:
            raise UnreadableError(
                f"its {self._n_rows:,} rows have {n_symbols:,} different symbols, so the column "
                f"{shown(self._column or 'symbol')} seems to hold something else. Over "
                f"{_MAX_THIN_SYMBOLS:,} symbols need {_MIN_ROWS_A_SYMBOL} rows each on average. "
                f"{_OTHER_COLUMN}"
            )

    def _count(self, distinct: pl.Series, n_rows: int) -> None:
        self._seen = pl.concat([self._seen, distinct]).unique()
        self._n_rows += n_rows
        if len(self._seen) > _MAX_SYMBOLS:
            raise UnreadableError(
                f"it has over {_MAX_SYMBOLS:,} symbols, which is the limit. {_OTHER_COLUMN}"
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


class ConditionReader:
    """Reads one table's sale conditions as the tapes' codes.

    ``scan_column`` goes through them from the top. It is only called if the first chunk does not
    show whether they are numbers.
    """

    def __init__(
        self, layout: Layout, scan_column: Callable[[], Iterable[pl.Series]], notes: list[str]
    ) -> None:
        self._codes = layout.condition_codes
        self._scan_column = scan_column
        self._notes = notes
        self._unknown: set[int] = set()

    def read(self, cells: pl.Series) -> pl.Series:
        texts = cells.cast(pl.String).str.strip_chars().replace("", None)
        self._codes = self._codes or self._infer_codes(texts)
        if self._codes == "tape":
            return texts
        distinct = texts.drop_nulls().unique().to_list()
        codes = [
            self._from_polygon(text) if self._codes == "polygon" else None for text in distinct
        ]
        return texts.replace_strict(distinct, codes, default=None, return_dtype=pl.String)

    def note_unknown_codes(self) -> None:
        if self._unknown:
            self._notes.append(
                f"Polygon's conditions {', '.join(map(str, sorted(self._unknown)[:8]))} have no "
                "code on the consolidated tapes, so they dropped no trade."
            )

    def _infer_codes(self, chunk: pl.Series) -> str:
        for texts in chain([chunk.drop_nulls().unique()], self._scan_column()):
            texts = texts.filter(~is_missing(tidy(texts)))
            if texts.str.contains("[A-Za-z@]").any():
                break
            if set(_NUMBER.findall(" ".join(texts))) - _TAPE_DIGITS:
                self._notes.append(
                    "The sale conditions are numbers, which each vendor assigns in its own way, so "
                    "they dropped no trade. If they are Polygon's, give --format polygon."
                )
                return "unknown"
        return "tape"

    def _from_polygon(self, text: str) -> str | None:
        if re.search("[A-Z@]", text) and not is_missing(pl.Series([text]))[0]:
            return text
        numbers = list(map(int, _NUMBER.findall(text)))
        self._unknown.update(number for number in numbers if number not in _POLYGON_CODES)
        return "".join(_POLYGON_CODES.get(number, "") for number in numbers) or None


def corrections(cells: pl.Series) -> pl.Series:
    cells = cells if cells.dtype.is_integer() else cells.cast(pl.String)
    codes = cells.cast(pl.Int16, strict=False)
    if codes.null_count() == cells.null_count():
        return codes
    texts = tidy(cells.cast(pl.String))
    codes = texts.str.replace(r"[.,]0+$", "").cast(pl.Int16, strict=False)
    refuse_first(
        codes.is_null() & ~is_missing(texts),
        texts,
        "the correction indicator {} is not a small whole number. Correct that cell, or rename the "
        "column if it means something else.",
    )
    return codes
