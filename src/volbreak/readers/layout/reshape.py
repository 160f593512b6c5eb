"""A table's cells with one column for each role, as its plan says to join and stack them."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
import polars as pl

from volbreak.readers.formats.tables import Cells, Table
from volbreak.readers.layout.plan import Plan
from volbreak.readers.layout.roles import PART_ROLES
from volbreak.readers.layout.wide import Stack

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


def cells_by_role(table: Table, plan: Plan, roles: Collection[str], n_rows: int) -> Iterator[Cells]:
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
