"""Dates in any usual spelling. A file has few distinct ones, so plain Python reads them."""

import datetime as dt
import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import polars as pl

from volbreak.calendars.calendar import Calendar
from volbreak.readers.errors import BadCellError, UnreadableError, shown

EXCEL_EPOCH = dt.date(1899, 12, 30)
UNIX_EPOCH = dt.date(1970, 1, 1)

ORDERS = ("mdy", "dmy", "ymd")
_SATURDAY = 5
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b[., ]*")
_YEAR_FIRST = re.compile(
    r"(\d{4})[-/.年 ]+(\d\d?)[-/.月 ]+(\d\d?)[日.]?|(\d{4})(\d\d)(\d\d)(?:\.0+)?"
)
_AMBIGUOUS = re.compile(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d\d|\d{4})\.?|(\d\d)(\d\d)(\d\d)")
_EXCEL_DAY = re.compile(r"([345]\d{4})(\.0+)?")


class DateReader:
    """Reads one table's dates, with one order of day, month and year for each way of writing them.

    ``scan_column`` goes through the table's dates from the top. It is only called on meeting a date
    that can be read in two ways, so that the answer depends on neither chunks nor row order.
    """

    def __init__(
        self,
        order: str | None,
        usual_order: str | None,
        calendar: Calendar,
        scan_column: Callable[[], Iterable[pl.Series]],
        notes: list[str],
    ) -> None:
        self._given_order = order
        self._usual_order = usual_order
        self._calendar = calendar
        self._scan_column = scan_column
        self._notes = notes
        self._orders: dict[str, str] = {}
        self._read: dict[str, dt.date | None] = {}

    def days(self, texts: pl.Series) -> pl.Series:
        """Days since 1970, and null for what is no date."""
        distinct = texts.drop_nulls().unique(maintain_order=True).to_list()
        for text in distinct:
            if self.order_of(text) is None and _needs_order(text):
                self._orders[_style(text)] = self._infer_order(text, texts)
            self._read[text] = parse_date(text, self.order_of(text) or "ymd")
        dates = (self._read[text] for text in distinct)
        days = [date and (date - UNIX_EPOCH).days for date in dates]
        return texts.replace_strict(distinct, days, default=None, return_dtype=pl.Int64)

    def order_of(self, text: str) -> str | None:
        return self._given_order or self._orders.get(_style(text))

    def refuse_mixed_orders(self) -> None:
        """A spreadsheet swaps day and month where it can, and leaves the other dates alone.

        The sign of it is days off on which only dates that could be swapped fall.
        """
        if not self._orders:
            return
        sessions = set(self._calendar.sessions["date"])
        weekend = sorted(
            text
            for text, date in self._read.items()
            if date and date.weekday() >= _SATURDAY and date not in sessions
        )
        if weekend and all(any(parse_date(t, o) in sessions for o in ORDERS[:2]) for t in weekend):
            order = self.order_of(weekend[0]) or "ymd"
            raise UnreadableError(
                f"some dates are in the order {order}, but then {shown(weekend[0])} is "
                f"{_spelled(weekend[0], order)}, at a weekend: the file seems to mix two orders. "
                f"Write all dates one way, or give --date-order {order} if that date is right."
            )

    def _infer_order(self, ambiguous: str, texts: pl.Series) -> str:
        seen = {ambiguous}
        for chunk in self._scan_column():
            alike = (t for t in chunk.drop_nulls().unique() if _style(t) == _style(ambiguous))
            seen.update(filter(_needs_order, alike))
            failures = {o: sum(parse_date(text, o) is None for text in seen) for o in ORDERS}
            orders = [order for order in ORDERS if failures[order] == min(failures.values())]
            if len(orders) == 1:
                return orders[0]
        readings = {order: [parse_date(text, order) for text in seen] for order in orders}
        if all(dates == readings[orders[0]] for dates in readings.values()):
            return orders[0]
        sessions = set(self._calendar.sessions["date"])
        trading = [order for order in orders if sessions.issuperset(readings[order])]
        if len(trading) == 1:
            return self._noted(trading[0], ambiguous, "only then is every date a trading day")
        if self._usual_order in orders:
            return self._noted(self._usual_order, ambiguous, "this vendor usually writes them so")
        orders = trading or orders
        raise BadCellError(
            f"the date {shown(ambiguous)} may be "
            f"{' or '.join(dict.fromkeys(_spelled(ambiguous, order) for order in orders))}, and no "
            f"other date in the file settles the order. Give --date-order {' or '.join(orders)}.",
            texts.index_of(ambiguous) or 0,
        )

    def _noted(self, order: str, example: str, why: str) -> str:
        self._notes.append(
            f"Dates were read in the order {order}, as {why}: {shown(example)} is "
            f"{_spelled(example, order)}. If that is wrong, give --date-order."
        )
        return order


@lru_cache(maxsize=1 << 16)
def parse_date(text: str, order: str) -> dt.date | None:
    """The date, or None. ``order`` matters only where the spelling leaves it open."""
    text = _WEEKDAY.sub("", text.strip().lower())
    if match := _YEAR_FIRST.fullmatch(text):
        return _date(*filter(None, match.groups()))
    if match := _EXCEL_DAY.fullmatch(text):
        return EXCEL_EPOCH + dt.timedelta(int(match[1]))
    if match := _AMBIGUOUS.fullmatch(text):
        parts = dict(zip(order, filter(None, match.groups()), strict=True))
        return _date(parts["y"], parts["m"], parts["d"])
    return _with_month_name(text)


def possible_dates(texts: Sequence[str]) -> set[tuple[dt.date, ...]]:
    """The dates that the texts stand for, under each order that makes dates of them all."""
    readings = (tuple(filter(None, (parse_date(text, o) for text in texts))) for o in ORDERS)
    return {dates for dates in readings if len(dates) == len(texts)}


def _style(text: str) -> str:
    """31.01.2024 and 1/31/2024 may stand in one file, each with its own order."""
    return next((mark for mark in "/.-" if mark in text), "")


def _needs_order(text: str) -> bool:
    return len({parse_date(text, order) for order in ORDERS}) > 1


def _with_month_name(text: str) -> dt.date | None:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    words, numbers = re.findall(r"[^\W\d_]+", text), re.findall(r"[0-9]+", text)
    if len(words) != 1 or len(words[0]) < 3 or len(numbers) != 2:
        return None
    months = [n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(words[0])]
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return _date(year, str(months[0]), day) if months else None


def _date(year: str, month: str, day: str) -> dt.date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    try:
        return dt.date(century + int(year), int(month), int(day))
    except ValueError:
        return None


def _spelled(text: str, order: str) -> str:
    date = parse_date(text, order)
    return f"{date.day} {date:%B %Y}" if date else "no date"
