"""The small tables that a user keeps beside the prices: the groups and the symbol map."""

import datetime as dt
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import polars as pl

from volbreak.errors import SettingsError
from volbreak.readers.codes import as_text, tidy_symbol
from volbreak.readers.containers import members
from volbreak.readers.dates import possible_dates
from volbreak.readers.delimited import NOT_UTF8_NOTE
from volbreak.readers.errors import UnreadableError, shown
from volbreak.readers.parts import open_tables
from volbreak.readers.roles import NAMES, plain_name
from volbreak.readers.tables import Body, CellTable, Row, is_remark

_RESERVED_GROUPS = ("market", "own")
"""The values of ``scope`` that are no group."""

# Each column's names, in order of preference.
_GROUP_COLUMNS = {
    "symbol": f"{NAMES['symbol']} symbols tickers",
    "group": "group groupname groups sector gicssector industry",
}
_MAP_COLUMNS = {
    "ticker": "ticker",
    "symbol": "symbol",
    "first_date": "firstdate",
    "last_date": "lastdate",
}
_MAP_SCHEMA = {
    "ticker": pl.String,
    "symbol": pl.String,
    "first_date": pl.Date,
    "last_date": pl.Date,
}
_NO_GROUP = ("", "-", "n/a", "#n/a", "nan", "null")  # not NA, which may be North America
_MAX_ACCENTED = 0.4  # of the letters in western words that have any accent
_CHUNK_ROWS = 100_000
_Read = TypeVar("_Read")


def read_groups(path: Path | None, encoding: str | None = None) -> dict[str, str]:
    """Each symbol's group; with no file, none. Raises ``SettingsError`` with the cause.

    A symbol whose group is blank is in none. Names that differ only in case or spacing are one
    group, spelled as it first appears.
    """
    if path is None:
        return {}
    groups: dict[str, str] = {}
    spellings: dict[str, str] = {}
    with as_settings_error(path):
        for line, (symbol, name) in _rows(path, "a groups file", _GROUP_COLUMNS, encoding):
            name = " ".join(name.split())
            if name.casefold() in _NO_GROUP:
                continue
            if name.casefold() in _RESERVED_GROUPS:
                raise UnreadableError(
                    f"a group cannot be named {shown(name)}: the results use 'market' and 'own' "
                    "for changes that belong to no group. Rename it.",
                    line,
                )
            if not symbol:
                raise UnreadableError("the row has a group but no symbol. Fill it in.", line)
            group = spellings.setdefault(name.casefold(), name)
            if groups.setdefault(symbol, group) != group:
                raise UnreadableError(
                    f"{shown(symbol)} is in both {shown(groups[symbol])} and {shown(group)}. "
                    "A symbol can be in one group: remove one of its rows.",
                    line,
                )
        if not groups:
            raise UnreadableError("no row gives a symbol and its group.")
    return groups


def read_symbol_map(path: Path | None, encoding: str | None = None) -> pl.DataFrame:
    """The map at ``path``; with none, an empty one. A blank date leaves that end open."""
    entries = []
    if path is not None:
        with as_settings_error(path):
            entries = [
                _map_entry(*row) for row in _rows(path, "a symbol map", _MAP_COLUMNS, encoding)
            ]
    entries.sort(key=lambda entry: (entry[0], entry[2]))
    for earlier, later in pairwise(entries):
        if earlier[0] == later[0] and later[2] <= earlier[3]:
            raise SettingsError(
                f"{path}: the dates on which {later[0]} stands for {earlier[1]} and for "
                f"{later[1]} overlap. End the one before the other starts."
            )
    return pl.DataFrame(entries, schema=_MAP_SCHEMA, orient="row")


def _map_entry(line: int, cells: list[str]) -> tuple[str, str, dt.date, dt.date]:
    ticker, symbol, first_text, last_text = cells
    first = _only_date(first_text) if first_text else dt.date.min
    last = _only_date(last_text) if last_text else dt.date.max
    if not (ticker and symbol and first and last and first <= last):
        raise UnreadableError(
            "expected a ticker, a symbol and two dates in order, as YYYY-MM-DD or blank, "
            f"but found {shown(','.join(cells))}.",
            line,
        )
    return ticker, symbol, first, last


def _only_date(text: str) -> dt.date | None:
    """The date, unless it can be read in two ways."""
    readings = possible_dates([text.partition(" 00:00")[0]])
    return readings.pop()[0] if len(readings) == 1 else None


def tables_in(
    path: Path, encoding: str | None, is_header: Callable[[list[str]], bool], notes: list[str]
) -> Generator[CellTable, None, None]:
    """The file's tables. Each can be read until the next is asked for."""
    with closing(members(path)) as contents:
        for member in contents:
            with open_tables(member, encoding, is_header, notes) as tables:
                yield from tables


def filled_rows(table: CellTable, body: Body, columns: Mapping[str, int]) -> Iterator[Row]:
    """The rows of these columns as text, less blank rows and comments."""
    for chunk in table.chunks(body, columns, _CHUNK_ROWS):
        texts = (as_text(c).cast(pl.String).str.strip_chars().fill_null("") for c in chunk.frame)
        for line, *cells in zip(chunk.lines, *texts, strict=True):
            is_comment = is_remark(cells[0]) and (cells[0].startswith("#") or not any(cells[1:]))
            if any(cells) and not is_comment:
                yield Row(int(line), cells)


def _rows(path: Path, kind: str, columns: Mapping[str, str], encoding: str | None) -> list[Row]:
    """The line and the cells of each row under the first header that has these columns."""

    def places(cells: list[str]) -> dict[str, int]:
        plain = [plain_name(cell) for cell in cells]
        found = {
            role: next((plain.index(name) for name in names.split() if name in plain), -1)
            for role, names in columns.items()
        }
        return found if min(found.values()) >= 0 else {}

    def read(encoding: str | None, notes: list[str]) -> list[Row]:
        seen: list[str] = []
        with closing(tables_in(path, encoding, lambda row: bool(places(row)), notes)) as tables:
            for table in tables:
                if header := next((row for row in table.head if places(row.cells)), None):
                    return list(_rows_under(header, table, places(header.cells)))
                seen = max([seen, *(row.cells for row in table.head)], key=len)
        raise UnreadableError(
            f"{kind} needs the header {','.join(columns)}, but it has {shown(','.join(seen))}."
        )

    return decoded(read, encoding, list)


def decoded(
    read: Callable[[str | None, list[str]], _Read],
    encoding: str | None,
    rows_in: Callable[[_Read], list[Row]],
) -> _Read:
    """What ``read`` gives in the right encoding. Its second argument collects its notes."""
    # UTF-8 comes first, because the encoding that is given may be that of the prices alone.
    notes: list[str] = []
    content = read(None, notes)
    if NOT_UTF8_NOTE not in notes:
        return content
    if encoding:
        return read(encoding, [])
    words = "".join(cell for row in rows_in(content) for cell in row.cells if not cell.isascii())
    if sum(not letter.isascii() for letter in words) > _MAX_ACCENTED * len(words):
        raise UnreadableError(
            "the text is neither UTF-8 nor a western code page. Save it as UTF-8, or give its "
            "code page with --encoding, such as gbk, shift_jis or cp1251."
        )
    return content


def _rows_under(header: Row, table: CellTable, places: dict[str, int]) -> Iterator[Row]:
    above = tuple(row for row in table.head if row.line <= header.line)
    body = Body(header.line + 1, len(header.cells), above, may_be_short=True)
    names = [plain_name(header.cells[place]) for place in places.values()]
    for line, cells in filled_rows(table, body, places):
        if list(map(plain_name, cells)) != names:
            yield Row(line, list(map(tidy_symbol, cells)))


@contextmanager
def as_settings_error(path: Path) -> Iterator[None]:
    """Adds the file's name to the faults that are found in it."""
    try:
        yield
    except UnreadableError as error:
        line = "" if error.line is None else f"line {error.line}: "
        raise SettingsError(f"{path}: {line}{error.cause}") from None
    except OSError as error:
        raise SettingsError(f"{path}: the file cannot be read: {error}") from None
