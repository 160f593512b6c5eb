"""The dated symbol map, which follows renames and separates reused tickers."""

import csv
import datetime as dt
import io
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import polars as pl

from volbreak.errors import SettingsError

_SCHEMA = {"ticker": pl.String, "symbol": pl.String, "first_date": pl.Date, "last_date": pl.Date}
_Entry = tuple[str, str, dt.date, dt.date]


def read_symbol_map(path: Path | None) -> pl.DataFrame:
    """The map at ``path``; with none, an empty one. A blank date leaves that end open."""
    entries = sorted(_entries(path), key=lambda entry: (entry[0], entry[2])) if path else []
    for earlier, later in pairwise(entries):
        if earlier[0] == later[0] and later[2] <= earlier[3]:
            raise SettingsError(
                f"{path}: the dates on which {later[0]} stands for {earlier[1]} and for "
                f"{later[1]} overlap. End the one before the other starts."
            )
    return pl.DataFrame(entries, schema=_SCHEMA, orient="row")


def with_symbols(days: pl.DataFrame, symbol_map: pl.DataFrame) -> pl.DataFrame:
    """Adds the ``symbol`` that each ``ticker`` stood for on its ``date``: itself, if unmapped."""
    if symbol_map.is_empty():
        return days.with_columns(symbol="ticker")
    mapped = (
        days.select("ticker", "date")
        .with_row_index()
        .join(symbol_map, on="ticker")
        .filter(pl.col("date").is_between("first_date", "last_date"))
        .sort("index")
    )
    symbols = days["ticker"].clone().scatter(mapped["index"], mapped["symbol"])
    return days.with_columns(symbol=symbols)


def _entries(path: Path) -> Iterator[_Entry]:
    try:
        content = path.read_bytes()
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except (OSError, UnicodeDecodeError) as error:
        raise SettingsError(
            f"{path}: the symbol map cannot be read as UTF-8 text: {error}"
        ) from None
    lines = csv.reader(io.StringIO(text, newline=None), delimiter=max(",;\t", key=text.count))
    rows = ([cell.strip() for cell in row] for row in lines if "".join(row).strip())
    header = [name.lower().replace(" ", "_") for name in next(rows, [])]
    if not set(_SCHEMA) <= set(header):
        raise SettingsError(f"{path}: a symbol map needs the header {','.join(_SCHEMA)}.")
    for row in rows:
        cells = dict(zip(header, row, strict=False))
        try:
            first, last = (
                dt.date.fromisoformat(cells[name]) if cells.get(name) else open_end
                for name, open_end in (("first_date", dt.date.min), ("last_date", dt.date.max))
            )
            if not (cells.get("ticker") and cells.get("symbol") and first <= last):
                raise ValueError
        except ValueError:
            raise SettingsError(
                f"{path}: line {lines.line_num}: expected a ticker, a symbol and two dates in "
                f"order, as YYYY-MM-DD or blank, but found {','.join(row)}."
            ) from None
        yield cells["ticker"], cells["symbol"], first, last
