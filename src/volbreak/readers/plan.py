"""How to read a table (its layout, where its data starts, which column is what), and its cells."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath

import numpy as np
import polars as pl

from volbreak.readers.columns import find_columns, is_ohlc, numbers, ungrouped
from volbreak.readers.errors import NoTableError, UnreadableError, shown
from volbreak.readers.options import ReadingOptions
from volbreak.readers.roles import PART_ROLES, TIME_ROLES, ColumnChoice, HeaderNames, parse_columns
from volbreak.readers.tables import Body, Cells, CellTable, Row, is_remark
from volbreak.readers.vendors import ALL_LAYOUTS, GENERIC, LAYOUTS, TWO_LEVELS, WIDE, Layout
from volbreak.readers.wide import (
    Stack,
    fields_and_tickers,
    find_header,
    find_stack,
    stack_by_ticker,
)

_MAX_SUBHEADERS = 3


# What stands before each part of a date or a time, and its number of digits.
_SPELLING = {
    "year": ("", 2),
    "month": ("-", 2),
    "day": ("-", 2),
    "hour": ("", 2),
    "minute": (":", 2),
    "second": (":", 2),
    "millisecond": (".", 3),
}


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


def make_plan(table: CellTable, path: PurePosixPath, options: ReadingOptions) -> Plan:
    """Raises ``NoTableError`` if nothing in the first rows looks like prices."""
    choice = _choice(options)
    named = [layout for layout in ALL_LAYOUTS if layout.name == options.format]
    header = _header(table, options) if table.has_lines else table.head[0]
    if named == [WIDE] or not (named or choice.columns):
        is_forced = bool(named)
        wide_header = header if header and not is_forced else find_header(table, is_forced)
        if wide_header and (plan := _wide_plan(table, wide_header, path, choice, is_forced)):
            return plan
    if header is None:
        layout, body, choice = _describe_rows(table, path, choice, named)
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
    table: CellTable, header: Row, path: PurePosixPath, choice: ColumnChoice, is_forced: bool
) -> Plan | None:
    body = _body_under(header, table)
    stack = find_stack(header.cells[: body.width], table, body, path, choice, is_forced)
    if stack is None:
        return None
    return _checked(
        Plan(WIDE, body, stack.columns, _names(stack.shared, header.cells), stack), header
    )


def _names(columns: dict[str, int], cells: list[str]) -> dict[str, str]:
    return {role: cells[place] for role, place in columns.items()}


def _header(table: CellTable, options: ReadingOptions) -> Row | None:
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


def _body_under(header: Row, table: CellTable) -> Body:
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


def _describe_rows(
    table: CellTable, path: PurePosixPath, choice: ColumnChoice, named: list[Layout]
) -> tuple[Layout, Body, ColumnChoice]:
    """The columns are those that ``--columns`` gives by place, or else a vendor's."""
    first = next((row for row in table.head if _is_first_row(row)), None)
    by_place = bool(choice.columns) and not any(isinstance(c, str) for c in choice.columns.values())
    if first is None:
        raise _no_table(table, choice)
    width = len(first.cells)
    while width > 1 and not any(table.sample(width - 1, first.line)):
        width -= 1
    if by_place:
        layout = named[0] if named else GENERIC
        choice.check_width(len(first.cells))
    else:
        rows = [row.cells for row in table.head if row.line >= first.line]
        known = named or [layout for layout in LAYOUTS if _fits(layout, rows, path)]
        orders = {layout: parse_columns(layout.order) for layout in known if layout.order}
        if not orders or choice.columns:
            raise _no_table(table, choice)
        layout = max(orders, key=lambda one: (orders[one].width == width, _fits(one, rows, path)))
        choice = orders[layout]
        if width != choice.width:
            raise UnreadableError(
                f"the row has {width} cells, but the {layout.name} layout is {layout.order}. "
                "Describe the file with --columns.",
                first.line,
            )
    above = tuple(row for row in table.head if row.line < first.line)
    # Empty cells at the end of the first rows may be columns that are filled further down.
    body = Body(first.line, max(width, min(choice.width or 0, len(first.cells))), above)
    return layout, body, choice


def _is_first_row(row: Row) -> bool:
    """A title may hold a date, but a row of data holds a time and a price."""
    figures = [cell for cell in row.cells if re.search(r"\d", cell)]
    starts_with_figure = row.cells[0][:1].isdigit()
    return (
        not is_remark(row.cells[0])
        and len(row.cells) > 1
        and (starts_with_figure or len(figures) >= 2)
    )


def _fits(layout: Layout, rows: list[list[str]], path: PurePosixPath) -> bool:
    if layout.order is None or not layout.matches_path(str(path)):
        return False
    if layout.row is None:
        return True
    lines = (",".join([cells[0], *map(ungrouped, cells[1:])]) for cells in rows)
    alike = [cells for cells, line in zip(rows, lines, strict=True) if re.match(layout.row, line)]
    start = layout.order.split(",").index("open")
    prices = [numbers([cells[place] for cells in alike]) for place in range(start, start + 4)]
    return 2 * len(alike) >= len(rows) and is_ohlc(*prices)


def _no_table(table: CellTable, choice: ColumnChoice) -> NoTableError:
    widest = max(table.head, key=lambda row: len(list(filter(None, row.cells))), default=Row(1, []))
    seen = ", ".join(map(shown, widest.cells[:12]))
    if named := [name for name in choice.columns.values() if isinstance(name, str)]:
        return NoTableError(
            f"no header has the columns {', '.join(map(shown, named))} that --columns names. "
            f"This line has {seen}.",
            widest.line,
        )
    return NoTableError(
        f"no header names a time and a price; this line has {seen}. Say which is which with "
        "--columns, by name (time=When,price=Last) or in order (date,time,-,price), or name the "
        "vendor with --format. For a column for each stock, give --format wide.",
        widest.line,
    )


def cells_by_role(
    table: CellTable, plan: Plan, roles: Collection[str], n_rows: int
) -> Iterator[Cells]:
    """The body, at most ``n_rows`` at a time, with those of ``roles`` that the table has."""
    stack = plan.stack
    roles = [role for role in plan.columns if role in roles and role not in _SPELLING]
    columns = {role: plan.columns[role] for role in roles}
    joined = {
        role: [part for part in parts if part in plan.columns]
        for role, parts in PART_ROLES.items()
        if role in roles and parts[0] in plan.columns
    }
    columns |= {part: plan.columns[part] for parts in joined.values() for part in parts}
    if stack is None or columns.keys() <= stack.shared.keys():
        for cells in table.chunks(plan.body, columns, n_rows):
            yield _joined(_without_headers(cells, plan, columns), joined) if joined else cells
        return
    shared = {role: place for role, place in columns.items() if role in stack.shared}
    stacked = [role for role in stack.places if role in roles] or list(stack.places)[:1]
    keys = {role: [f"{role} {place}" for place in stack.places[role]] for role in stacked}
    columns = shared | {f"{r} {place}": place for r in stacked for place in stack.places[r]}
    for cells in table.chunks(plan.body, columns, max(1, n_rows // len(stack.labels))):
        cells = _joined(_without_headers(cells, plan, shared), joined)
        long = _stacked(cells, stack, keys)
        yield from Cells(long.frame.select(roles), long.lines).slices(n_rows)


def _without_headers(cells: Cells, plan: Plan, columns: Mapping[str, int]) -> Cells:
    """Joined files repeat the header, which could no longer be told once it is reshaped."""
    for role, place in columns.items():
        if role != "symbol" and cells.frame[role].dtype == pl.String:
            above = [row.cells[place] for row in plan.body.above if place < len(row.cells)]
            words = [cell for cell in above if cell[:1].isalpha()]
            is_header = cells.frame[role].is_in(words).fill_null(False)
            cells = cells.where(~is_header) if words and is_header.any() else cells
    return cells


def _joined(cells: Cells, joined: Mapping[str, list[str]]) -> Cells:
    """Dates and times of day as text, from a column for each of their parts."""

    def spelled(part: str) -> pl.Expr:
        before, n_digits = _SPELLING[part]
        text = pl.col(part).cast(pl.String).str.strip_chars().str.replace(r"[.,]0+$", "")
        text = text.str.replace(r"^(\d)([.,])", "0$1$2").replace("", None)
        return pl.lit(before) + text.str.zfill(n_digits)

    frame = cells.frame
    for role, parts in joined.items():
        frame = frame.with_columns(pl.concat_str(map(spelled, parts)).alias(role)).drop(parts)
    return Cells(frame, cells.lines)


def _stacked(cells: Cells, stack: Stack, keys: Mapping[str, list[str]]) -> Cells:
    """A row for each row and label, except where the cells under the label are all empty."""
    frame = cells.frame
    labels, rows = np.indices((len(stack.labels), frame.height), np.uint32).reshape(2, -1)
    dtype = pl.Categorical if stack.role == "symbol" else pl.String
    long = pl.DataFrame(
        {
            **{role: frame[role].gather(rows) for role in stack.shared if role in frame},
            **{role: _end_to_end(frame.select(names)) for role, names in keys.items()},
            stack.role: pl.Series(stack.labels, dtype=dtype).gather(labels),
        }
    )
    is_filled = long.select(pl.any_horizontal(pl.col(list(keys)).is_not_null())).to_series()
    return Cells(long, np.asarray(cells.lines)[rows]).where(is_filled)


def _end_to_end(frame: pl.DataFrame) -> pl.Series:
    is_numeric = all(dtype.is_numeric() or dtype == pl.Null for dtype in frame.dtypes)
    return pl.concat(
        frame.cast(pl.Float64 if is_numeric else pl.String).get_columns(), rechunk=True
    )
