"""Which column of a table has which role."""

from pathlib import PurePosixPath

from volbreak.readers.errors import UnreadableError, shown
from volbreak.readers.formats.tables import Body, Table
from volbreak.readers.layout.header_names import HeaderNames
from volbreak.readers.layout.roles import (
    NAMES,
    TIME_ROLES,
    ColumnChoice,
    parse_columns,
    plain_name,
)
from volbreak.readers.layout.time_columns import usual_time_columns, with_final_roles
from volbreak.readers.layout.vendors import Layout


def find_columns(
    names: HeaderNames,
    table: Table,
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
        columns |= usual_time_columns(names, names.time_places(), table, body, columns)
    if not columns.keys() & {"close", "price"} or not columns.keys() & set(TIME_ROLES):
        lacking = "price" if columns.keys() & set(TIME_ROLES) else "time"
        raise UnreadableError(
            f"no column is named like a {lacking}; the columns are "
            f"{', '.join(map(shown, names.cells[:12]))}. Name it with --columns {lacking}=NAME. "
            "For a column for each stock, give --format wide."
        )
    if max(columns.values()) >= body.width:
        raise UnreadableError(f"--columns names an empty column: the table has {body.width}.")
    return with_final_roles(columns, table, body, path)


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
