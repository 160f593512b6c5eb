"""From a table's first rows to a plan: its layout, where its data starts, which column is what."""

import re
from dataclasses import dataclass
from pathlib import PurePosixPath

from volbreak.readers.errors import UnreadableError
from volbreak.readers.formats.tables import Body, Row, Table
from volbreak.readers.layout import wide
from volbreak.readers.layout.columns import find_columns
from volbreak.readers.layout.header_names import HeaderNames
from volbreak.readers.layout.headerless import describe_rows
from volbreak.readers.layout.roles import TIME_ROLES, ColumnChoice, parse_columns
from volbreak.readers.layout.two_levels import fields_and_tickers, stack_by_ticker
from volbreak.readers.layout.vendors import ALL_LAYOUTS, GENERIC, LAYOUTS, TWO_LEVELS, WIDE, Layout
from volbreak.readers.layout.wide import Stack
from volbreak.readers.options import ReadingOptions

_MAX_SUBHEADERS = 3


@dataclass(frozen=True)
class Plan:
    """How to read a table. ``columns`` gives the place of each role, and ``header`` its name.

    In a table with a ``stack``, those are of its first stock, time or day.
    """

    layout: Layout
    body: Body
    columns: dict[str, int]
    header: dict[str, str]
    stack: Stack | None = None


def is_header(cells: list[str], options: ReadingOptions) -> bool:
    """Whether this row names the columns of a table of prices."""
    if all(cell[:1].isdigit() for cell in cells):  # spares a headerless file the rest
        return False
    names = HeaderNames(cells)
    named = [name for name in _choice(options).columns.values() if isinstance(name, str)]
    if named:
        return len(cells) > 1 and all(names.places(name) for name in named)
    return names.has_time_and_price() or any(layout.matches(names.plain, "") for layout in LAYOUTS)


def make_plan(table: Table, path: PurePosixPath, options: ReadingOptions) -> Plan:
    """Raises ``NoTableError`` if nothing in the first rows looks like prices."""
    choice = _choice(options)
    named = [layout for layout in ALL_LAYOUTS if layout.name == options.format]
    header = _header(table, options) if table.has_lines else table.head[0]
    if named == [WIDE] or not (named or choice.columns):
        is_forced = bool(named)
        wide_header = header if header and not is_forced else wide.find_header(table, is_forced)
        if wide_header and (plan := _wide_plan(table, wide_header, path, choice, is_forced)):
            return plan
    if header is None:
        layout, body, choice = describe_rows(table, path, choice, named)
        names = HeaderNames(["-"] * max(len(row.cells) for row in table.head))
        return Plan(layout, body, find_columns(names, table, body, layout, choice, path), {})

    body = _body_under(header, table)
    fields, tickers = fields_and_tickers(header, body)
    names = HeaderNames(fields)
    fitting = (layout for layout in named or LAYOUTS if layout.matches(names.plain, str(path)))
    layout = next(fitting, named[0] if named else GENERIC)
    stack = None
    if tickers:
        stack = stack_by_ticker(names, tickers, table, body, layout, choice, path)
        layout = TWO_LEVELS if layout is GENERIC and not named else layout
    columns = stack.columns if stack else find_columns(names, table, body, layout, choice, path)
    return _checked(Plan(layout, body, columns, _names(columns, fields), stack), header)


def _wide_plan(
    table: Table, header: Row, path: PurePosixPath, choice: ColumnChoice, is_forced: bool
) -> Plan | None:
    body = _body_under(header, table)
    stack = wide.find_stack(header.cells[: body.width], table, body, path, choice, is_forced)
    if stack is None:
        return None
    return _checked(
        Plan(WIDE, body, stack.columns, _names(stack.shared, header.cells), stack), header
    )


def _names(columns: dict[str, int], cells: list[str]) -> dict[str, str]:
    return {role: cells[place] for role, place in columns.items()}


def _header(table: Table, options: ReadingOptions) -> Row | None:
    """The last row before the data that could be one: a row of group names may stand above it."""
    if _choice(options).width:
        return None
    header = None
    for row in table.head:
        if is_header(row.cells, options):
            header = row
        elif header and _has_figures(row):
            break
    return header


def _choice(options: ReadingOptions) -> ColumnChoice:
    return parse_columns(options.columns) if options.columns else ColumnChoice({}, None)


def _body_under(header: Row, table: Table) -> Body:
    """Rows of units or tickers may lie between the header and the data."""
    width = len(header.cells)
    while width > 1 and not header.cells[width - 1]:
        width -= 1
    if not table.has_lines:
        return Body(1, width, (header,))
    below = [row for row in table.head if row.line > header.line]
    n_skipped = 0
    for row in below[:_MAX_SUBHEADERS]:
        is_tickers = ("Price", "Ticker") in zip(header.cells, row.cells, strict=False)
        if _has_figures(row) and not is_tickers:
            break
        n_skipped += 1
    if n_skipped == len(below):
        raise UnreadableError("it has a header but no rows.")
    first_line = below[n_skipped].line
    return Body(first_line, width, tuple(row for row in table.head if row.line < first_line))


def _checked(plan: Plan, header: Row) -> Plan:
    """Sorting a file moves its header, and the rows before it must not pass for titles."""
    columns = plan.columns
    price = columns.get("close", columns.get("price", 0))
    time = next(columns[role] for role in TIME_ROLES if role in columns)
    for line, cells in plan.body.above:
        is_alike = line < header.line and len(cells) == len(header.cells)
        if is_alike and re.fullmatch(r"[\d.,]+", cells[price]) and cells[time][:1].isdigit():
            raise UnreadableError(
                f"this row of prices stands above the header on line {header.line}. "
                "Move the header to the top.",
                line,
            )
    return plan


def _has_figures(row: Row) -> bool:
    return any(re.match(r"[\"'$ ]*\d", cell) for cell in row.cells)
