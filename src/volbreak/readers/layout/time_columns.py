"""Which columns of a table give a row's date and time."""

from pathlib import PurePosixPath

from volbreak.readers.errors import UnreadableError
from volbreak.readers.formats.tables import Body, Table
from volbreak.readers.layout.file_names import date_in_path
from volbreak.readers.layout.header_names import HeaderNames
from volbreak.readers.layout.roles import (
    DATE_NAMES,
    NAMES,
    TIME_ROLES,
    ColumnChoice,
)
from volbreak.readers.layout.samples import are_clocks, are_instants


def find_time_columns(
    names: HeaderNames,
    among: list[int],
    table: Table,
    body: Body,
    choice: ColumnChoice,
    path: PurePosixPath,
) -> dict[str, int]:
    """The roles of a wide table's time columns, which are ``among`` these."""
    columns = {role: names.place(name) for role, name in choice.columns.items()}
    if columns.keys() & NAMES.keys():
        raise UnreadableError("with --format wide, --columns names only the date and the time.")
    places = [place for place in names.time_places() if place in among] or among
    columns = columns or usual_time_columns(names, places, table, body, {})
    return with_final_roles(columns, table, body, path)


def usual_time_columns(
    names: HeaderNames, places: list[int], table: Table, body: Body, known: dict[str, int]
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
    names: HeaderNames, places: list[int], table: Table, body: Body, known: dict[str, int]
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


def with_final_roles(
    columns: dict[str, int], table: Table, body: Body, path: PurePosixPath
) -> dict[str, int]:
    """Afterwards ``time`` is a whole timestamp, and a time of day is a ``clock``."""
    given = columns.keys() & set(TIME_ROLES)
    if given == {"date"}:
        columns["time"] = columns.pop("date")
    elif "time" in given and "date" in given:
        columns["clock"] = columns.pop("time")
    elif given == {"time"} and date_in_path(path):
        is_clock = are_clocks(table.sample(columns["time"], body.first_line))
        columns["clock" if is_clock else "time"] = columns.pop("time")
    if not columns.keys() & {"time", "date"} and date_in_path(path) is None:
        raise UnreadableError(
            "its times have no date, and its name gives none. Put the date in the file's name, "
            "as in trades_20240102.csv, or name the date's column with --columns."
        )
    return columns


def _holds_instants(table: Table, body: Body, place: int) -> bool:
    return are_instants(table.sample(place, body.first_line))
