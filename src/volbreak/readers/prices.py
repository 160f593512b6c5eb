"""Prices and volumes, as people, spreadsheets and fixed-point feeds write them."""

import re
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
import polars as pl

from volbreak.readers.columns import numbers
from volbreak.readers.errors import UnreadableError, refuse_first
from volbreak.readers.vendors import Layout

_MISSING = (
    *("", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none", "nil"),
    *("missing", "\\n", ".", "-", "--", "–", "—"),
)

# #DIV/0!, #WERT! and their like in any language, and LibreOffice's Err:502.
_SPREADSHEET_ERROR = r"^#\D|^err:\d+$"
_CURRENCY_SIGNS = r"^[$€£¥₹]\s?|\s?[$€£¥₹]$"
_GROUPS = r"^[-+]?[1-9]\d{0,2}"
_SPACED_THOUSANDS = _GROUPS + r"([ '’]\d{3})+([.,]\d*)?$"
_COMMA_THOUSANDS = r"^[-+]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?$"  # India groups by two
_POINT_THOUSANDS = _GROUPS + r"(\.\d{3})+(,\d*)?$"
_EITHER_MARK = _GROUPS + r"[.,]\d{3}$"

_NO_PRICE = float(2**63 - 1)  # what fixed-point feeds write for a missing price
# Five digits of billionths are less than any price. pandas may have made floats of the integers.
_FIXED_POINT = re.compile(r"(?i)\d{6,}|\d{8,}[.,]0|\d([.,]\d+)?e\+?(0?[7-9]|1\d)")
_LEAST_AMONG_DECIMALS = 1e7


def tidy(texts: pl.Series) -> pl.Series:
    """Without surrounding space, and with full-width digits and odd spaces made plain."""
    return texts.str.normalize("NFKC").str.strip_chars()


def is_missing(texts: pl.Series) -> pl.Series:
    texts = texts.str.to_lowercase()
    return texts.is_in(_MISSING) | texts.str.contains(_SPREADSHEET_ERROR)


class PriceReader:
    """Reads one table's prices, all with one decimal mark.

    ``scan_column`` goes through the table's prices from the top, as text. It is only called on
    meeting a price such as 1,234, which does not show the mark by itself.
    """

    def __init__(
        self,
        mark: str | None,
        separator: str | None,
        scan_column: Callable[[], Iterable[pl.Series]],
        notes: list[str],
    ) -> None:
        self._mark = mark
        self._separator = separator
        self._scan_column = scan_column
        self._notes = notes
        self._has_commas = mark == "comma"
        self._took_chunks = False

    def read(self, columns: list[pl.Series]) -> list[pl.Series]:
        """A chunk's columns of prices as floats, and null where a price is missing."""
        columns = [c if c.dtype.is_numeric() else c.cast(pl.String) for c in columns]
        prices = [column.cast(pl.Float64, strict=False) for column in columns]
        texts = [column for column in columns if column.dtype == pl.String]
        all_read = all(
            p.null_count() == c.null_count() for p, c in zip(prices, columns, strict=True)
        )
        if not self._has_commas and not all_read:
            self._has_commas = any(text.str.contains(",", literal=True).any() for text in texts)
            if self._has_commas and self._mark is None and self._took_chunks:
                self._check_earlier_chunks()
        self._took_chunks = True
        if all_read and not self._has_commas:
            return prices
        return [self._spelled(c) if c.dtype == pl.String else c.cast(pl.Float64) for c in columns]

    def read_leniently(self, cells: pl.Series) -> pl.Series:
        """Highs or lows, with the mark of the other prices. What is no number is null."""
        cells = cells if cells.dtype.is_numeric() else cells.cast(pl.String)
        prices = cells.cast(pl.Float64, strict=False)
        is_plain = prices.null_count() == cells.null_count() and not self._has_commas
        if is_plain or cells.dtype.is_numeric():
            return prices
        texts, mark = _bare(cells), self._mark
        if mark is None and self._has_commas and texts.str.contains(_EITHER_MARK).any():
            mark = "comma" if self._marks_shown == {"comma"} else "point"
        return _with_point(texts, mark).cast(pl.Float64, strict=False)

    def _spelled(self, cells: pl.Series) -> pl.Series:
        texts = _bare(cells)
        if self._mark is None and self._has_commas and texts.str.contains(_EITHER_MARK).any():
            self._mark = self._infer_mark(texts)
        prices = _with_point(texts, self._mark).cast(pl.Float64, strict=False)
        refuse_first(
            prices.is_null() & ~is_missing(texts),
            cells,
            "the price {} is not a number. Correct or empty that cell; "
            "if the column is not the price, name the right one with --columns.",
        )
        return prices

    def _check_earlier_chunks(self) -> None:
        """They had no comma, so a 1.234 in them has been read with a decimal point."""
        first = _bare(next(iter(self._scan_column())))
        if first.str.contains(_GROUPS + r"\.\d{3}$").any() and "comma" in self._marks_shown:
            raise UnreadableError(
                "its first prices look like 1.234, and later ones have a decimal comma. "
                "If those points group thousands, give --decimal comma."
            )

    @cached_property
    def _marks_shown(self) -> set[str]:
        marks = set()
        for chunk in map(_bare, self._scan_column()):
            telling = chunk.filter(~chunk.str.contains(_EITHER_MARK))
            if telling.str.contains(r"^[^,]*,\d+$|^\d+(\.\d{3}){2}").any():
                marks.add("comma")
            if telling.str.contains(r"^[^.]*\.\d+$|^\d+(,\d{3}){2}").any():
                marks.add("point")
        return marks

    def _infer_mark(self, texts: pl.Series) -> str:
        marks = self._marks_shown
        if not marks and self._separator == ";":
            self._notes.append(
                "Commas in prices were read as decimal marks, as is usual between semicolons. "
                "If they group thousands, give --decimal point."
            )
            return "comma"
        if len(marks) != 1:
            refuse_first(
                texts.str.contains(_EITHER_MARK),
                texts,
                "the price {} may have three decimals or be in the thousands, and the other "
                "prices do not settle which. Give --decimal comma or --decimal point.",
            )
        return min(marks)


def volumes(cells: pl.Series) -> pl.Series:
    """Volumes as floats, null where unreadable. No price depends on them, so none is refused."""
    if not cells.dtype.is_numeric():
        texts = cells.cast(pl.String)
        cells = texts.cast(pl.Int64, strict=False)
        if cells.null_count() > texts.null_count():
            text = pl.first()
            whole = pl.when(text.str.contains(_GROUPS + r"([., '’]\d{3})+$"))
            digits = whole.then(text.str.replace_all(r"\D", "")).otherwise(
                text.str.replace(",", ".")
            )
            cells = tidy(texts).to_frame().select(digits).to_series()
    return cells.cast(pl.Float64, strict=False)


def _bare(cells: pl.Series) -> pl.Series:
    return tidy(cells).str.replace(_CURRENCY_SIGNS, "").str.replace("−", "-", literal=True)


def _with_point(texts: pl.Series, mark: str | None) -> pl.Series:
    """The numbers with no grouping, and a point for their decimal mark."""
    text = pl.first()
    is_clear = ~text.str.contains(_EITHER_MARK)
    return (
        texts.to_frame()
        .select(
            pl.when(text.str.contains(_SPACED_THOUSANDS))
            .then(text.str.replace_all("[ '’]", ""))
            .when(text.str.contains(_COMMA_THOUSANDS) & (is_clear | (mark != "comma")))
            .then(text.str.replace_all(",", "", literal=True))
            .when(text.str.contains(_POINT_THOUSANDS) & (is_clear | (mark == "comma")))
            .then(text.str.replace_all(".", "", literal=True))
            .otherwise(text)
            .str.replace(",", ".", literal=True)
        )
        .to_series()
    )


class PriceScale:
    """One table's divisor. Where a vendor's is optional, the first prices show if it was used."""

    def __init__(
        self, given: float | None, layout: Layout, sample: list[str], notes: list[str]
    ) -> None:
        self._divisor = given or layout.price_scale
        self._scaled_from = 0.0
        self._must_be_whole = False
        if given or not layout.scale_is_optional:
            return
        cells = [cell for cell, x in zip(sample, numbers(sample), strict=True) if 0 < x < _NO_PRICE]
        n_fixed = sum(bool(_FIXED_POINT.fullmatch(cell)) for cell in cells)
        if cells and not n_fixed:
            self._divisor = 1
        elif cells and n_fixed == len(cells):
            self._must_be_whole = True
        else:
            self._scaled_from = _LEAST_AMONG_DECIMALS
            notes.append(
                "Its first prices are not all decimals or all in billionths, so those from "
                "10,000,000 up were taken for billionths. To use one scale, give --price-scale."
            )

    def apply(self, prices: pl.Series, *, leniently: bool = False) -> pl.Series:
        if self._divisor == 1:
            return prices
        values = prices.fill_null(float("nan")).to_numpy()
        if self._must_be_whole and not leniently:
            cause = "the price {} is a decimal, but the first are in billionths. Split the file."
            refuse_first(pl.Series(np.floor(values) < values), prices, cause)
        # NumPy divides, where Polars would multiply by a rounded reciprocal.
        scaled = np.where(values < self._scaled_from, values, values / self._divisor)
        return pl.Series(np.where(values >= _NO_PRICE, np.nan, scaled), nan_to_null=True)
