"""Which column of a table has which role, by its name or else by its first cells."""

import re
from collections.abc import Iterable
from pathlib import PurePosixPath

import numpy as np
from numpy.typing import NDArray

from volbreak.readers.errors import UnreadableError, shown
from volbreak.readers.file_names import date_in_path
from volbreak.readers.roles import (
    DATE_NAMES,
    NAMES,
    TIME_ROLES,
    ColumnChoice,
    HeaderNames,
    parse_columns,
    plain_name,
)
from volbreak.readers.tables import Body, CellTable
from volbreak.readers.vendors import Layout

Floats = NDArray[np.float64]

CLOCK = re.compile(r"(?i)(1899-12-3\d |1904-01-01 |0 days |0d)?\d\d?:\d\d[\d:.,]* ?([ap]\.?m\.?)?")
_INSTANT = re.compile(
    r".*\d.*([\sT_]|\dD)\d\d?:\d\d.*|\d{8}[ T_-]\d{4}.*"  # a date and a time of day
    r"|(1\d{9}|[4-9]\d{8})(\d{3}){0,3}(\.\d*)?|[34]\d{4}[.,]\d*[1-9]\d*"  # an epoch, or Excel's
)
_MIDNIGHT = re.compile(r".*([\sT]|\d\dD)0?0:00(:00(\.0*)?)?(Z|[+-][\d:]+)?")
_MISSING = re.compile(r"(?i)\W*|#.*|n\W?a\W?n?|null|none")
# From one row to the next a price rarely moves more than this, and a volume rarely less.
_MAX_PRICE_MOVE = 0.1
_MIN_PRICE_MOVE = 1e-4


def find_columns(
    names: HeaderNames,
    table: CellTable,
    body: Body,
    layout: Layout,
    choice: ColumnChoice,
    path: PurePosixPath,
) -> dict[str, int]:
    """The place of each role: from ``--columns``, else the usual names, else the layout's."""
    choice.check_width(len(names.cells))
    columns = {role: names.place(name) for role, name in choice.columns.items()}
    if choice.width is None:
        for role, place in _usual_columns(names, layout, set(columns.values())).items():
            overruled = role in ("close", "price") and choice.columns.keys() & {"close", "price"}
            is_time = role in TIME_ROLES and choice.columns.keys() & set(TIME_ROLES)
            if not overruled and not is_time:
                columns.setdefault(role, place)
    if "close" in columns:
        columns.pop("price", None)
    if choice.width is None:
        columns |= _usual_time_columns(names, names.time_places(), table, body, columns)
    if not columns.keys() & {"close", "price"} or not columns.keys() & set(TIME_ROLES):
        lacking = "price" if columns.keys() & set(TIME_ROLES) else "time"
        raise UnreadableError(
            f"no column is named like a {lacking}; the columns are "
            f"{', '.join(map(shown, names.cells[:12]))}. Name it with --columns {lacking}=NAME. "
            "For a column for each stock, give --format wide."
        )
    if max(columns.values()) >= body.width:
        raise UnreadableError(f"--columns names an empty column: the table has {body.width}.")
    return _with_final_roles(columns, table, body, path)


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


def find_time_columns(
    names: HeaderNames,
    among: list[int],
    table: CellTable,
    body: Body,
    choice: ColumnChoice,
    path: PurePosixPath,
) -> dict[str, int]:
    """The roles of a wide table's time columns, which are ``among`` these."""
    columns = {role: names.place(name) for role, name in choice.columns.items()}
    if columns.keys() & NAMES.keys():
        raise UnreadableError("with --format wide, --columns names only the date and the time.")
    places = [place for place in names.time_places() if place in among] or among
    columns = columns or _usual_time_columns(names, places, table, body, {})
    return _with_final_roles(columns, table, body, path)


def _usual_time_columns(
    names: HeaderNames, places: list[int], table: CellTable, body: Body, known: dict[str, int]
) -> dict[str, int]:
    """Columns such as ``hour`` and ``year`` count where no other has the time or the date whole."""
    clock, date = names.clock_parts(), names.date_parts()
    parts = {*clock.values(), *date.values()}
    whole = _whole_time_columns(names, [p for p in places if p not in parts], table, body, known)
    found = {role: at for role, at in (known | whole).items() if role in TIME_ROLES}
    if not parts or len(found) > 1 or any(_holds_instants(table, body, p) for p in found.values()):
        return whole
    date = date and date | {"date": date["year"]}
    clock = clock and clock | {"clock": clock["hour"]}
    if not found:
        return date | clock
    ((role, place),) = found.items()
    if role == "date" or (role in whole and names.plain[place] in DATE_NAMES):
        return {"date": place} | clock
    return whole | date


def _whole_time_columns(
    names: HeaderNames, places: list[int], table: CellTable, body: Body, known: dict[str, int]
) -> dict[str, int]:
    """A column called ``date`` may hold whole timestamps, so the cells decide between several."""
    given = known.keys() & set(TIME_ROLES)
    places = [place for place in places if place not in known.values()]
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


def _with_final_roles(
    columns: dict[str, int], table: CellTable, body: Body, path: PurePosixPath
) -> dict[str, int]:
    """Afterwards ``time`` is a whole timestamp, and a time of day is a ``clock``."""
    given = columns.keys() & set(TIME_ROLES)
    if given == {"date"}:
        columns["time"] = columns.pop("date")
    elif "time" in given and "date" in given:
        columns["clock"] = columns.pop("time")
    elif given == {"time"} and date_in_path(path):
        is_clock = _are_clocks(table.sample(columns["time"], body.first_line))
        columns["clock" if is_clock else "time"] = columns.pop("time")
    if not columns.keys() & {"time", "date"} and date_in_path(path) is None:
        raise UnreadableError(
            "its times have no date, and its name gives none. Put the date in the file's name, "
            "as in trades_20240102.csv, or name the date's column with --columns."
        )
    return columns


def _holds_instants(table: CellTable, body: Body, place: int) -> bool:
    return are_instants(table.sample(place, body.first_line))


def are_instants(cells: list[str]) -> bool:
    """Whether the cells have both a date and a time of day."""
    cells = list(filter(None, cells))
    timed = (_INSTANT.fullmatch(cell) and not CLOCK.fullmatch(cell) for cell in cells)
    return _most(timed) and not all(map(_MIDNIGHT.fullmatch, cells))


def _are_clocks(cells: list[str]) -> bool:
    return _most(map(CLOCK.fullmatch, filter(None, cells)))


def ungrouped(cell: str) -> str:
    """A number without grouping, taking its last point or comma for the decimal mark."""
    return re.sub(r"[$€£¥₹\s'’]|[.,](?=.*[.,])", "", cell).replace(",", ".")


def numbers(cells: list[str]) -> Floats:
    """The cells as numbers, roughly; NaN for what is none."""

    def number(cell: str) -> float:
        try:
            return float(ungrouped(cell))
        except ValueError:
            return np.nan

    values = np.array([number(cell) for cell in cells], dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def is_ohlc(opens: Floats, highs: Floats, lows: Floats, closes: Floats) -> bool:
    """Whether most rows' open and close lie between their low and high."""
    inside = (lows <= np.minimum(opens, closes)) & (np.maximum(opens, closes) <= highs)
    return _most(inside[~np.isnan(opens + highs + lows + closes)])


def are_words(cells: list[str]) -> bool:
    """Whether the cells hold no number, and are not all missing."""
    return bool(np.isnan(numbers(cells)).all()) and not all(map(_MISSING.fullmatch, cells))


def are_prices(cells: list[str]) -> bool:
    """Whether the cells, unless they are missing, are positive numbers that move little."""
    values = numbers(cells)
    values = values[~np.isnan(values)]
    if not len(values):
        return not are_words(cells)
    return _most(values > 0) and _usual_move(values) < _MAX_PRICE_MOVE


def are_one_stock(first: Floats, second: Floats) -> bool:
    """Whether two columns differ by little more than one of them moves from row to row."""
    both = (first > 0) & (second > 0)
    if not both.any():
        return False
    gap = np.quantile(np.abs(np.log(first[both] / second[both])), 0.75)
    return bool(gap <= 2 * max(_usual_move(second), _MIN_PRICE_MOVE))


def _usual_move(values: Floats) -> float:
    moves = np.abs(np.diff(np.log(values[values > 0])))
    return float(np.quantile(moves, 0.75)) if len(moves) else _MAX_PRICE_MOVE / 10


def _most(flags: Iterable[object]) -> bool:
    votes = list(map(bool, flags))
    return 2 * sum(votes) > len(votes)
