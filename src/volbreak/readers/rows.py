"""A table's cells to rows of symbol, time and price."""

import datetime as dt
import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from volbreak.calendars.calendar import Calendar
from volbreak.readers.codes import ConditionReader, SymbolReader, corrections
from volbreak.readers.dates import ORDERS, UNIX_EPOCH, ClockReader, DateReader, parse_date
from volbreak.readers.errors import BadCellError, UnreadableError, refuse_first, shown
from volbreak.readers.options import ReadingOptions, SymbolSource
from volbreak.readers.parts import FilePart
from volbreak.readers.plan import Plan, cells_by_role
from volbreak.readers.prices import PriceReader, PriceScale, volumes
from volbreak.readers.roles import EXTREMES, SIZE_NAMES, TIME_ROLES, plain_name, zone_in_name
from volbreak.readers.tables import Cells, is_remark
from volbreak.readers.timestamps import (
    TRUNCATED_NUMBER,
    UNREADABLE,
    TimeReader,
    Times,
    dates_in,
)
from volbreak.readers.vendors import Kind

_SCAN_ROWS = 100_000


class RowReader:
    """Reads one table by its plan.

    ``kind`` is None where only the times can tell trades from marks.
    """

    def __init__(
        self, part: FilePart, options: ReadingOptions, calendar: Calendar, notes: list[str]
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
        is_optional = layout.scale_is_optional
        sample = table.sample(roles[self._price_role], plan.body.first_line) if is_optional else []
        self._scale = PriceScale(options.price_scale, layout, sample, notes)
        self._conditions = ConditionReader(layout, lambda: self._scan_column("condition"), notes)

        self.symbol_from: SymbolSource = (
            "flag" if options.symbol else "column" if "symbol" in roles else "path"
        )
        self._symbols = SymbolReader(
            options.symbol, part.path_symbol, plan.header.get("symbol", ""), layout, notes
        )

    def chunks(self, n_rows: int) -> Iterator[tuple[pl.DataFrame, pl.Series | None]]:
        """The rows in order, each chunk with its volumes or trade sizes, if it has any."""
        unused = ("condition", "correction") if self.kind == "bars" else ("open", *EXTREMES)
        roles = self._plan.columns.keys() - unused
        for cells in cells_by_role(self._table, self._plan, roles, n_rows):
            try:
                times = self.times.read(cells.frame)
                if times.min(initial=0) == UNREADABLE:
                    is_row = times != UNREADABLE
                    self._refuse_unread(cells.where(pl.Series(~is_row)))
                    cells, times = cells.where(pl.Series(is_row)), times[is_row]
                if len(times):
                    rows = self._rows(cells.frame, times)
                    with_volume = rows if "volume" in rows else cells.frame
                    yield rows, with_volume.get_column("volume", default=None)
            except BadCellError as error:
                raise self._at(cells, error.row, error.cause) from None
        self.times.dates.refuse_mixed_orders()
        self._symbols.refuse_thin_symbols()
        self._conditions.note_unknown_codes()

    def _rows(self, cells: pl.DataFrame, times: Times) -> pl.DataFrame:
        self._check_dates(cells, times)
        names = [self._price_role, *(["open"] if "open" in cells else [])]
        prices = [
            self._scale.apply(column) for column in self._prices.read(cells[names].get_columns())
        ]
        rows = {
            "symbol": self._symbols.read(cells, times),
            "time": pl.Series(times).cast(pl.Datetime("ns", "UTC")),
            "price": prices[0],
        }
        if self.kind == "bars":
            rows["open"] = prices[-1]
            for role in EXTREMES if set(EXTREMES) <= set(cells.columns) else ():
                extremes = self._prices.read_leniently(cells[role])
                rows[role] = self._scale.apply(extremes, leniently=True)
            if "volume" in cells:
                rows["volume"] = volumes(cells["volume"])
        if "condition" in cells:
            rows["condition"] = self._conditions.read(cells["condition"])
        if "correction" in cells:
            rows["correction"] = corrections(cells["correction"])
        return pl.DataFrame(rows)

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
                f"{first} to {last}. Correct or remove that row. If the date is right, give "
                '--calendar 24/7 with --session-hours, such as "10:00-15:00 Asia/Riyadh".',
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
        frame = unread.frame.drop(EXTREMES, strict=False)
        places = [self._plan.columns[role] for role in frame.columns]
        above = {
            tuple(cells[place].casefold() if place < len(cells) else "" for place in places)
            for _, cells in self._plan.body.above
        }
        texts = frame.select(pl.all().cast(pl.String).str.strip_chars().fill_null(""))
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
        for cells in cells_by_role(self._table, self._plan, roles, _SCAN_ROWS):
            yield pl.concat(
                [column.cast(pl.String).drop_nulls().unique() for column in cells.frame]
            )


def today() -> dt.date:
    return dt.date.today()


def _kind_by_columns(plan: Plan) -> Kind | None:
    if plan.columns.keys() & {"open", "close"}:
        return "bars"
    names = {plain_name(cell) for row in plan.body.above for cell in row.cells if not plan.stack}
    is_trades = plan.columns.keys() & {"condition", "correction"} or names & set(SIZE_NAMES)
    return "trades" if is_trades else None
