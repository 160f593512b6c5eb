"""The sale conditions and correction indicators of trades."""

import re
from collections.abc import Callable, Iterable
from itertools import chain

import polars as pl

from volbreak.readers.errors import refuse_first
from volbreak.readers.layout.vendors import Layout
from volbreak.readers.values.numbers import is_missing, tidy

# Polygon's numbers for US stocks, and the codes of the consolidated tapes that they stand for.
# 0 is a regular sale, and 41 (exempt from the trade-through rule) says nothing of the price.
_POLYGON_CODES = {
    0: "@",
    1: "A",
    2: "W",
    3: "E",
    4: "B",
    5: "G",
    7: "C",
    8: "6",
    9: "X",
    10: "4",
    11: "D",
    12: "T",
    13: "U",
    14: "F",
    15: "M",
    16: "Q",
    17: "O",
    18: "5",
    19: "6",
    20: "N",
    21: "H",
    22: "P",
    23: "K",
    24: "K",
    25: "O",
    27: "1",
    28: "5",
    29: "R",
    30: "L",
    32: "Z",
    33: "Z",
    34: "S",
    36: "Y",
    37: "I",
    38: "9",
    41: "@",
    52: "V",
    53: "7",
}
_NUMBER = re.compile(r"(\d+)(?:\.0+)?")
_TAPE_DIGITS = set("456789")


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
