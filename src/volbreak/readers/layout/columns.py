"""Which column of a table has which role."""

import re
from collections.abc import Iterable
from pathlib import PurePosixPath

from volbreak.readers.errors import UnreadableError, shown
from volbreak.readers.formats.tables import Body, Table
from volbreak.readers.layout.file_names import date_in_path
from volbreak.readers.layout.roles import (
    DATE_NAMES,
    NAMES,
    TIME_NAMES,
    ColumnChoice,
    parse_columns,
    plain_name,
)
from volbreak.readers.layout.vendors import Layout

TIME_ROLES = ("date", "time", "clock", "seconds", "milliseconds")

_PRICE_NAMES = frozenset(f"{NAMES['close']} {NAMES['price']}".split())
_INITIALS = {"t": "time", "o": "open", "h": "high", "l": "low", "c": "close", "v": "volume"}
# What pandas calls an index that has no name.
_INDEX_NAMES = ("", "index", "unnamed0", "indexlevel0")
_CLOCK = re.compile(r"(?i)(1899-12-3\d |1904-01-01 |0 days )?\d\d?:\d\d[\d:.,]* ?([ap]\.?m\.?)?")
_INSTANT = re.compile(
    r".*\d.*[\sT_]\d\d?:\d\d.*|\d{8}[ T_-]\d{4}.*"  # a date and a time of day
    r"|(1\d{9}|[4-9]\d{8})(\d{3}){0,3}(\.\d*)?|[34]\d{4}[.,]\d*[1-9]\d*"  # an epoch, or Excel's
)
_MIDNIGHT = re.compile(r".*[\sT]0?0:00(:00(\.0*)?)?(Z|[+-][\d:]+)?")


class HeaderNames:
    """A header's names, in the plain form in which they are compared."""

    def __init__(self, cells: list[str]) -> None:
        self.cells = cells
        self.plain = [plain_name(cell) for cell in cells]
        if {"o", "c"} <= set(self.plain):
            self.plain = [_INITIALS.get(name, name) for name in self.plain]

    def places(self, name: str) -> list[int]:
        """Where a name stands: as it is spelled, or failing that in any case and spacing."""
        exact = [place for place, cell in enumerate(self.cells) if cell == name]
        plain = plain_name(name) or None
        return exact or [place for place, own in enumerate(self.plain) if own == plain]

    def time_places(self) -> list[int]:
        named = [place for place, name in enumerate(self.plain) if name in DATE_NAMES + TIME_NAMES]
        if named:
            return named
        if "price" in self.plain and "close" in self.plain:  # yfinance
            return [self.plain.index("price")]
        return [p for p, name in enumerate(self.plain) if name in _INDEX_NAMES and (name or p == 0)]

    def has_time_and_price(self) -> bool:
        return not _PRICE_NAMES.isdisjoint(self.plain) and bool(self.time_places())


def find_columns(
    names: HeaderNames,
    table: Table,
    body: Body,
    layout: Layout,
    choice: ColumnChoice,
    path: PurePosixPath,
) -> dict[str, int]:
    """The place of each role: from ``--columns``, else the usual names, else the layout's."""
    if choice.width and choice.width > len(names.cells):
        raise UnreadableError(
            f"--columns lists {choice.width} columns, but the table has {len(names.cells)}."
        )
    columns = {role: _place(names, name) for role, name in choice.columns.items()}
    if choice.width is None:
        for role, place in _usual_columns(names, layout, set(columns.values())).items():
            overruled = role in ("close", "price") and choice.columns.keys() & {"close", "price"}
            is_time = role in TIME_ROLES and choice.columns.keys() & set(TIME_ROLES)
            if not overruled and not is_time:
                columns.setdefault(role, place)
    if "close" in columns:
        columns.pop("price", None)
    if choice.width is None:
        columns |= _time_columns(names, table, body, columns)
    if not columns.keys() & {"close", "price"} or not columns.keys() & set(TIME_ROLES):
        lacking = "price" if columns.keys() & set(TIME_ROLES) else "time"
        raise UnreadableError(
            f"no column is named like a {lacking}; the columns are "
            f"{', '.join(map(shown, names.cells[:12]))}. Name it with --columns {lacking}=NAME."
        )
    if max(columns.values()) >= body.width:
        raise UnreadableError(f"--columns names an empty column: the table has {body.width}.")
    return _with_parts_of_time(columns, table, body, path)


def _place(names: HeaderNames, name: str | int) -> int:
    if isinstance(name, int) and name < len(names.cells):
        return name
    places = names.places(name) if isinstance(name, str) else []
    if len(places) > 1:
        raise UnreadableError(
            f"{len(places)} columns are named {shown(names.cells[places[0]])}. Choose one by its "
            f"number with --columns, as in close={places[0] + 1}."
        )
    if not places:
        raise UnreadableError(
            f"it has no column {shown(name) if isinstance(name, str) else name + 1}, which "
            f"--columns names. It has {', '.join(map(shown, names.cells[:12]))}."
        )
    return places[0]


def _usual_columns(names: HeaderNames, layout: Layout, taken: set[int]) -> dict[str, int]:
    free = {name for place, name in enumerate(names.plain) if place not in taken}
    chosen = {names.plain[place] for place in taken}
    own = parse_columns(layout.columns).columns if layout.columns else {}
    columns = {}
    for role in (*NAMES, *TIME_ROLES):
        wanted = [*NAMES.get(role, "").split(), plain_name(str(own.get(role, "")))]
        if name := next((name for name in wanted if name in free - chosen - {""}), None):
            places = [place for place, plain in enumerate(names.plain) if plain == name]
            if len(places) > 1 and role in ("symbol", "close", "price", "open"):
                raise UnreadableError(
                    f"{len(places)} columns are named {shown(names.cells[places[0]])}. Choose one "
                    f"by its number, as in --columns {role}={places[0] + 1}."
                )
            columns[role] = places[0]
    return columns


def _time_columns(
    names: HeaderNames, table: Table, body: Body, known: dict[str, int]
) -> dict[str, int]:
    """A column called ``date`` may hold whole timestamps, so the cells decide between several."""
    given = known.keys() & set(TIME_ROLES)
    places = [place for place in names.time_places() if place not in known.values()]
    dates = [place for place in places if names.plain[place] in DATE_NAMES]
    others = [place for place in places if place not in dates]
    if given == {"date"}:
        is_whole = _holds_instants(table, body, known["date"])
        return {"time": others[0]} if others and not is_whole else {}
    if given:
        is_whole = "time" in known and _holds_instants(table, body, known["time"])
        return {"date": dates[0]} if dates and "date" not in given and not is_whole else {}
    if len(places) <= 1:
        return {"time": places[0]} if places else {}
    whole = next((place for place in places if _holds_instants(table, body, place)), None)
    if whole is not None:
        return {"time": whole}
    return {"date": dates[0], "time": others[0]} if dates and others else {"time": places[0]}


def _with_parts_of_time(
    columns: dict[str, int], table: Table, body: Body, path: PurePosixPath
) -> dict[str, int]:
    """Afterwards ``time`` is a whole timestamp, and a time of day is a ``clock``."""
    given = columns.keys() & set(TIME_ROLES)
    if given == {"date"}:
        columns["time"] = columns.pop("date")
    elif "time" in given and "date" in given:
        columns["clock"] = columns.pop("time")
    elif given == {"time"} and date_in_path(path):
        cells = filter(None, table.sample(columns["time"], body.first_line))
        if _most(_CLOCK.fullmatch(cell) is not None for cell in cells):
            columns["clock"] = columns.pop("time")
    if not columns.keys() & {"time", "date"} and date_in_path(path) is None:
        raise UnreadableError(
            "its times have no date, and its name gives none. Put the date in the file's name, "
            "as in trades_20240102.csv, or name the date's column with --columns."
        )
    return columns


def _holds_instants(table: Table, body: Body, place: int) -> bool:
    cells = [cell for cell in table.sample(place, body.first_line) if cell]
    timed = (_INSTANT.fullmatch(cell) and not _CLOCK.fullmatch(cell) for cell in cells)
    return _most(map(bool, timed)) and not all(map(_MIDNIGHT.fullmatch, cells))


def _most(flags: Iterable[bool]) -> bool:
    votes = list(flags)
    return 2 * sum(votes) > len(votes)
