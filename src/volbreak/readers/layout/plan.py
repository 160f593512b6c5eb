"""From a table's first rows to a plan: its layout, where its data starts, which column is what."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePosixPath

from volbreak.readers.errors import UnreadableError, shown
from volbreak.readers.formats.tables import Body, Row, Table, is_remark
from volbreak.readers.layout.columns import TIME_ROLES, HeaderNames, find_columns
from volbreak.readers.layout.roles import ColumnChoice, parse_columns, plain_name
from volbreak.readers.layout.vendors import GENERIC, LAYOUTS, Layout
from volbreak.readers.options import ReadingOptions

_MAX_SUBHEADERS = 3


class NoTableError(UnreadableError):
    """Nothing in the first rows looks like prices."""


@dataclass(frozen=True)
class Plan:
    """How to read a table. ``columns`` gives the place of each role, and ``header`` its name."""

    layout: Layout
    body: Body
    columns: dict[str, int]
    header: dict[str, str]
    symbol: str | None = None
    """The symbol, where the header gives it."""


def is_header(cells: list[str], options: ReadingOptions) -> bool:
    """Whether this row names the columns of a table of prices."""
    if all(cell[:1].isdigit() for cell in cells):  # spares a headerless file the rest
        return False
    names = HeaderNames(cells)
    named = [name for name in _choice(options).columns.values() if isinstance(name, str)]
    if named:
        return len(cells) > 1 and all(names.places(name) for name in named)
    return names.has_time_and_price() or any(layout.matches(names.plain, "") for layout in LAYOUTS)


def plans(table: Table, path: PurePosixPath, options: ReadingOptions) -> list[Plan]:
    """One plan, or one for each stock of a table that has them side by side."""
    choice = _choice(options)
    named = [layout for layout in (GENERIC, *LAYOUTS) if layout.name == options.format]
    header = _header(table, options) if table.has_lines else table.head[0]
    if header is None:
        return [_without_header(table, path, choice, named)]

    names = HeaderNames(header.cells)
    fitting = (layout for layout in named or LAYOUTS if layout.matches(names.plain, str(path)))
    layout = next(fitting, named[0] if named else GENERIC)
    width = len(header.cells)
    while width > 1 and not header.cells[width - 1]:
        width -= 1
    body = _body_under(header, table, width)
    found = []
    for symbol, own_names in _by_stock(header, body):
        columns = find_columns(own_names, table, body, layout, choice, path)
        _refuse_data_above(header, body, columns)
        header_names = {role: header.cells[place] for role, place in columns.items()}
        found.append(Plan(layout, body, columns, header_names, symbol))
    return found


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


def _body_under(header: Row, table: Table, width: int) -> Body:
    """Rows of units or tickers may lie between the header and the data."""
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


def _refuse_data_above(header: Row, body: Body, columns: dict[str, int]) -> None:
    """Sorting a file moves its header, and the rows before it must not pass for titles."""
    price = columns.get("close", columns.get("price", 0))
    time = next(columns[role] for role in TIME_ROLES if role in columns)
    for line, cells in body.above:
        is_alike = line < header.line and len(cells) == len(header.cells)
        if is_alike and re.fullmatch(r"[\d.,]+", cells[price]) and cells[time][:1].isdigit():
            raise UnreadableError(
                f"this row of prices stands above the header on line {header.line}. "
                "Move the header to the top.",
                line,
            )


def _has_figures(row: Row) -> bool:
    return any(re.match(r"[\"'$ ]*\d", cell) for cell in row.cells)


def _by_stock(header: Row, body: Body) -> Iterator[tuple[str | None, HeaderNames]]:
    """pandas writes yfinance's tickers in a header row of their own, one over each column."""
    names = HeaderNames(header.cells)
    label = next(iter(names.time_places()), 0)
    alike = (row.cells for row in body.above if len(row.cells) == len(header.cells))
    tickers = next((c for c in alike if c != header.cells and plain_name(c[label]) == "ticker"), [])
    pairs = list(zip(header.cells, tickers, strict=False))
    stocks = dict.fromkeys(own for name, own in pairs if own and plain_name(name) == "close")
    if not stocks:
        yield None, names
    for stock in stocks:
        own_names = [name if own == stock else "-" for name, own in pairs]
        own_names[label] = "time"
        yield stock, HeaderNames(own_names)


def _without_header(
    table: Table, path: PurePosixPath, choice: ColumnChoice, named: list[Layout]
) -> Plan:
    first = next((row for row in table.head if _is_first_row(row)), None)
    by_place = bool(choice.columns) and not any(isinstance(c, str) for c in choice.columns.values())
    if first is None:
        raise _no_table(table, choice)
    width = len(first.cells)
    while width > 1 and not any(table.sample(width - 1, first.line)):
        width -= 1
    if by_place:
        layout = named[0] if named else GENERIC
    else:
        known = named or [layout for layout in LAYOUTS if _fits(layout, table.head, path)]
        layout = next((layout for layout in known if layout.order), GENERIC)
        if layout.order is None or choice.columns:
            raise _no_table(table, choice)
        choice = parse_columns(layout.order)
        if width != choice.width:
            raise UnreadableError(
                f"the row has {width} cells, but the {layout.name} layout is {layout.order}. "
                "Describe the file with --columns.",
                first.line,
            )
    above = tuple(row for row in table.head if row.line < first.line)
    # Empty cells at the end of the first rows may be columns that are filled further down.
    body = Body(first.line, max(width, min(choice.width or 0, len(first.cells))), above)
    columns = find_columns(HeaderNames(["-"] * len(first.cells)), table, body, layout, choice, path)
    return Plan(layout, body, columns, {})


def _is_first_row(row: Row) -> bool:
    """A title may hold a date, but a row of data holds a time and a price."""
    figures = [cell for cell in row.cells if re.search(r"\d", cell)]
    starts_with_figure = row.cells[0][:1].isdigit()
    return (
        not is_remark(row.cells[0])
        and len(row.cells) > 1
        and (starts_with_figure or len(figures) >= 2)
    )


def _fits(layout: Layout, head: list[Row], path: PurePosixPath) -> bool:
    if layout.row is None:
        return layout.matches_path(str(path))
    alike = [row.cells for row in head if re.match(layout.row, ",".join(row.cells))]
    bars = [[float(cell) for cell in cells[2:6]] for cells in alike]
    in_range = [low <= min(o, c) and max(o, c) <= high for o, high, low, c in bars]
    return 2 * sum(in_range) > len(bars)


def _no_table(table: Table, choice: ColumnChoice) -> NoTableError:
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
        "--columns, by name (time=When,price=Last) or in order (date,time,-,price), "
        "or name the vendor with --format.",
        widest.line,
    )
