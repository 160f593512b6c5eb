"""The layout and columns of a table without a header."""

import re
from pathlib import PurePosixPath

from volbreak.readers.errors import NoTableError, UnreadableError, shown
from volbreak.readers.formats.tables import Body, Row, Table, is_remark
from volbreak.readers.layout.roles import ColumnChoice, parse_columns
from volbreak.readers.layout.samples import is_ohlc, numbers, ungrouped
from volbreak.readers.layout.vendors import GENERIC, LAYOUTS, Layout


def describe_rows(
    table: Table, path: PurePosixPath, choice: ColumnChoice, named: list[Layout]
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
        "--columns, by name (time=When,price=Last) or in order (date,time,-,price), or name the "
        "vendor with --format. For a column for each stock, give --format wide.",
        widest.line,
    )
