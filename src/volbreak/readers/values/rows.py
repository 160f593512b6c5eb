"""A table's cells to rows of symbol, time and price."""

import datetime as dt
import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from volbreak.market.calendar import Calendar
from volbreak.readers.errors import BadCellError, UnreadableError, refuse_first, shown
from volbreak.readers.formats.tables import Cells, is_remark
from volbreak.readers.layout.columns import TIME_ROLES
from volbreak.readers.layout.plan import Plan
from volbreak.readers.layout.roles import SIZE_NAMES, plain_name, zone_in_name
from volbreak.readers.metadata import Kind, SymbolSource
from volbreak.readers.options import ReadingOptions
from volbreak.readers.parts import Part
from volbreak.readers.values.dates import ORDERS, UNIX_EPOCH, DateReader, parse_date
from volbreak.readers.values.numbers import MISSING, PriceReader, tidy, volumes
from volbreak.readers.values.symbols import SymbolReader
from volbreak.readers.values.times_of_day import ClockReader
from volbreak.readers.values.timestamps import (
    TRUNCATED_NUMBER,
    UNREADABLE,
    TimeReader,
    Times,
    dates_in,
)

_SCAN_ROWS = 100_000
_NO_PRICE = 2**63 - 1  # what fixed-point feeds write for a missing price


class RowReader:
    """Reads one table by its plan.

    ``kind`` is None where only the times can tell trades from marks.
    """

    def __init__(
        self, part: Part, options: ReadingOptions, calendar: Calendar, notes: list[str]
    ) -> None:
        table, plan = part.table, part.plan
        self._table, self._plan, self._calendar = table, plan, calendar
        layout, roles = plan.layout, plan.columns
        self._time_roles = [role for role in TIME_ROLES if role in roles]
        self._price_role = "close" if "close" in roles else "price"
        self.kind = options.kind or layout.kind or _kind_by_columns(plan)

        in_header = (zone_in_name(plan.header.get(role, "")) for role in self._time_roles)
        named_zone = next(filter(None, in_header), layout.timezone)
        self.zone = options.timezone or named_zone or calendar.timezone
        # A headerless file only looks like its vendor's, which is too little to settle a date.
        usual_order = layout.date_order if options.format or not layout.common else None
        dates = DateReader(
            options.date_order,
            usual_order,
            calendar,
            lambda: map(dates_in, self._scan_column("date" if "date" in roles else "time")),
            notes,
        )
        clocks = ClockReader(lambda: self._scan_column("clock"))
        self.times = TimeReader(self.zone, part.path_date, dates, clocks)
        self._prices = PriceReader(
            options.decimal,
            table.separator,
            lambda: self._scan_column(self._price_role, "open"),
            notes,
        )
        self._scale = options.price_scale or layout.price_scale
        self._scaled_from = 0.0 if options.price_scale else layout.scaled_from

        self.symbol_from: SymbolSource = (
            "flag" if options.symbol else "column" if "symbol" in roles or plan.symbol else "path"
        )
        in_file = plan.symbol or part.path_symbol
        self._symbols = SymbolReader(options.symbol, in_file, layout.symbol_edit)

    def chunks(self, n_rows: int) -> Iterator[tuple[pl.DataFrame, pl.Series | None]]:
        """The rows in order, each chunk with its volumes or trade sizes, if it has any."""
        unused = {
            "high",
            "low",
            *(("condition", "correction") if self.kind == "bars" else ["open"]),
        }
        columns = {role: at for role, at in self._plan.columns.items() if role not in unused}
        for cells in self._table.chunks(self._plan.body, columns, n_rows):
            try:
                times = self.times.read(cells.frame)
                if times.min(initial=0) == UNREADABLE:
                    is_row = times != UNREADABLE
                    self._refuse_unread(cells.where(pl.Series(~is_row)))
                    cells, times = cells.where(pl.Series(is_row)), times[is_row]
                if len(times):
                    rows = self._rows(cells.frame, times)
                    yield (
                        rows,
                        (rows if "volume" in rows else cells.frame).get_column(
                            "volume", default=None
                        ),
                    )
            except BadCellError as error:
                raise self._at(cells, error.row, error.cause) from None
        self.times.dates.refuse_mixed_orders()
        self._symbols.refuse_thin_symbols(self._plan.header.get("symbol", "of symbols"))

    def _rows(self, cells: pl.DataFrame, times: Times) -> pl.DataFrame:
        self._check_dates(cells, times)
        names = [self._price_role, *(["open"] if "open" in cells else [])]
        prices = [self._scaled(column) for column in self._prices.read(cells[names].get_columns())]
        rows = {
            "symbol": self._symbols.read(cells),
            "time": pl.Series(times).cast(pl.Datetime("ns", "UTC")),
            "price": prices[0],
        }
        if self.kind == "bars":
            rows["open"] = prices[-1]
            if "volume" in cells:
                rows["volume"] = volumes(cells["volume"])
        if "condition" in cells:
            rows["condition"] = (
                cells["condition"].cast(pl.String).str.strip_chars().replace("", None)
            )
        if "correction" in cells:
            rows["correction"] = _corrections(cells["correction"])
        return pl.DataFrame(rows)

    def _scaled(self, prices: pl.Series) -> pl.Series:
        if self._scale == 1:
            return prices
        values = prices.fill_null(float("nan")).to_numpy()
        # NumPy divides, where Polars would multiply by a rounded reciprocal.
        scaled = np.where(values < self._scaled_from, values, values / self._scale)
        return pl.Series(np.where(values >= float(_NO_PRICE), np.nan, scaled), nan_to_null=True)

    def _check_dates(self, cells: pl.DataFrame, times: Times) -> None:
        first, last = self._calendar.first_day, self._calendar.last_day
        ends = np.array([times.min(), times.max()])
        days = self._calendar.dates_of(ends)
        if days[0] < (first - UNIX_EPOCH).days or days[1] > (last - UNIX_EPOCH).days:
            days = self._calendar.dates_of(times)
            refuse_first(
                pl.Series((days < (first - UNIX_EPOCH).days) | (days > (last - UNIX_EPOCH).days)),
                cells[self._time_roles[0]],
                f"the time {{}} is outside the years of the {self._calendar.name} calendar, "
                f"{first} to {last}. Correct or remove that row.",
            )
        # Tomorrow is allowed for markets and clocks that are ahead of this machine's.
        tomorrow = today() + dt.timedelta(1)
        if days.max() > (tomorrow - UNIX_EPOCH).days:
            refuse_first(
                pl.Series(self._calendar.dates_of(times) > (tomorrow - UNIX_EPOCH).days),
                cells[self._time_roles[0]],
                f"the time {{}} is dated after tomorrow, {tomorrow}. Correct or remove that row; "
                "if it is right, check --date-order, the date in the file's name and this "
                "machine's clock.",
            )

    def _refuse_unread(self, unread: Cells) -> None:
        """Rows without a time must be blank, or repeat the header, or close the file."""
        places = [self._plan.columns[role] for role in unread.frame.columns]
        above = {
            tuple(cells[place].casefold() if place < len(cells) else "" for place in places)
            for _, cells in self._plan.body.above
        }
        texts = unread.frame.select(pl.all().cast(pl.String).str.strip_chars().fill_null(""))
        for row, *cells in (
            texts.with_row_index()
            .unique(texts.columns, keep="first", maintain_order=True)
            .iter_rows()
        ):
            by_role = dict(zip(texts.columns, cells, strict=True))
            parts = [by_role[role] for role in self._time_roles]
            is_repeat = tuple(cell.casefold() for cell in cells) in above
            is_closing = any(map(is_remark, parts if any(parts) else cells))
            if any(cells) and not is_repeat and not is_closing:
                raise self._at(unread, row, self._why_unread(parts))

    def _why_unread(self, parts: list[str]) -> str:
        text = " ".join(parts).strip()
        if not all(parts):
            return "the row has no time. Correct or remove it."
        if re.search(TRUNCATED_NUMBER, text):
            return (
                f"the time {shown(text)} has lost its digits, as happens in a spreadsheet. "
                "Use the original file, or name another time column with --columns time=NAME."
            )
        date = dates_in(pl.Series(parts[:1]))[0] or ""
        order = self.times.dates.order_of(date)
        if order and not parse_date(date, order) and any(parse_date(date, o) for o in ORDERS):
            return (
                f"the date {shown(date)} is not in the order {order}, in which the file is being "
                "read. Give the right --date-order, or write all dates one way."
            )
        if re.fullmatch(r"\d\d?:\d\d[\d:.]*", text) and len(parts) == 1:
            return (
                f"the time {shown(text)} has no date. Put the date in the file's name, as in "
                "trades_20240102.csv, or name the date's column with --columns date=NAME."
            )
        return (
            f"{shown(text)} is not a date and time. Correct or remove that row; if the column is "
            "not the time, name the right one with --columns."
        )

    def _at(self, cells: Cells, row: int, cause: str) -> UnreadableError:
        line = int(cells.lines[row])
        if self._table.has_lines:
            return UnreadableError(cause, line)
        return UnreadableError(f"row {line}: {cause}")

    def _scan_column(self, *roles: str) -> Iterator[pl.Series]:
        columns = {role: self._plan.columns[role] for role in roles if role in self._plan.columns}
        for cells in self._table.chunks(self._plan.body, columns, _SCAN_ROWS):
            yield pl.concat(
                [column.cast(pl.String).drop_nulls().unique() for column in cells.frame]
            )


def today() -> dt.date:
    return dt.date.today()


def _kind_by_columns(plan: Plan) -> Kind | None:
    if plan.columns.keys() & {"open", "close"}:
        return "bars"
    names = {plain_name(cell) for row in plan.body.above for cell in row.cells}
    is_trades = plan.columns.keys() & {"condition", "correction"} or names & set(SIZE_NAMES)
    return "trades" if is_trades else None


def _corrections(cells: pl.Series) -> pl.Series:
    cells = cells if cells.dtype.is_integer() else cells.cast(pl.String)
    codes = cells.cast(pl.Int16, strict=False)
    if codes.null_count() == cells.null_count():
        return codes
    texts = tidy(cells.cast(pl.String))
    codes = texts.str.replace(r"[.,]0+$", "").cast(pl.Int16, strict=False)
    refuse_first(
        codes.is_null() & ~texts.str.to_lowercase().is_in(MISSING),
        texts,
        "the correction indicator {} is not a small whole number. Correct that cell, or rename the "
        "column if it means something else.",
    )
    return codes
