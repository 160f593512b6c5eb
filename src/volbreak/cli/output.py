"""Rows as an aligned table, as CSV or as JSON, on standard output."""

import csv
import datetime as dt
import io
import json
import math
import shutil
import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import islice
from typing import Any

from volbreak.wording.phrases import printable

Rows = Iterable[Sequence[Any]]

_MAX_ROWS = 1000
_MAX_LIST_ITEMS = 4
# A spreadsheet runs a cell that starts with one of these, also after white space.
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def print_table(columns: Sequence[str], rows: Rows) -> None:
    """Columns side by side; or, if a few rows are too wide for the terminal, one under another."""
    shown = list(islice(rows, _MAX_ROWS + 1))
    header = [printable(name) for name in columns]
    cells = [[_cell(value) for value in row] for row in shown[:_MAX_ROWS]]
    widths = [max(map(len, column)) for column in zip(header, *cells, strict=True)]
    too_wide = sum(widths) + 2 * len(widths) > shutil.get_terminal_size().columns + 2
    if sys.stdout.isatty() and too_wide and 0 < len(cells) <= 10:
        label = max(map(len, header))
        records = (zip(header, row, strict=True) for row in cells)
        print("\n\n".join("\n".join(f"{k:<{label}}  {v}" for k, v in r) for r in records))
        return
    sides = [">" if any(_is_number(row[i]) for row in shown) else "<" for i in range(len(header))]
    for line in (header, ["-" * width for width in widths], *cells):
        aligned = (f"{c:{side}{w}}" for c, side, w in zip(line, sides, widths, strict=True))
        print("  ".join(aligned).rstrip())
    if len(shown) > _MAX_ROWS:
        print(f"These are the first {_MAX_ROWS:,} rows. --csv or --json gives them all.")


def print_csv(columns: Sequence[str], rows: Rows) -> None:
    """CSV in which text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # a file must hold every symbol as it is
    writer = csv.writer(sys.stdout)
    writer.writerow(map(csv_cell, columns))
    writer.writerows(map(csv_cell, row) for row in rows)


def print_json(columns: Sequence[str], rows: Rows) -> None:
    """An array of objects, one to a line."""
    names = [
        f"{name}_{columns[:i].count(name)}" if name in columns[:i] else name
        for i, name in enumerate(columns)
    ]
    opening = "["
    for row in rows:
        print(opening, json.dumps(_jsonable(dict(zip(names, row, strict=True)))), sep="\n", end="")
        opening = ","
    print("[]" if opening == "[" else "\n]")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def _cell(value: object) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case float():
            return f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:.6g}"
        case list() | tuple() if len(value) > _MAX_LIST_ITEMS and _is_number(value[0]):
            return f"[{_cell(value[0])}, {_cell(value[1])}, ... {_cell(value[-1])}] ({len(value)})"
        case list() | tuple():
            return f"[{', '.join(map(_cell, value))}]"
    return printable(str(value))


def csv_cell(value: object) -> object:
    match value:
        case str() if value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r"):
            return f"'{value}"
        case bool():
            return str(value).lower()
        case list() | tuple() | dict():
            return json.dumps(_jsonable(value))
    return value


def _jsonable(value: object) -> object:
    """``value`` in the types that JSON has."""
    match value:
        case float() | Decimal():
            return float(value) if math.isfinite(value) else None
        case dt.date() | dt.time():
            return value.isoformat()
        case list() | tuple():
            return [_jsonable(item) for item in value]
        case dict():
            return {str(key): _jsonable(item) for key, item in value.items()}
    return value if value is None or isinstance(value, int | str) else str(value)
