"""Dates, times of day, and timestamps that are one number, in any usual spelling."""

import datetime as dt
import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import polars as pl

from volbreak.calendars.calendar import NS_PER_DAY, NS_PER_SECOND, Calendar
from volbreak.readers.errors import BadCellError, UnreadableError, shown
from volbreak.readers.prices import tidy

_EXCEL_EPOCH = dt.date(1899, 12, 30)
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

_SPELLED = (
    r"(?i)^(?:1899-12-3\d |1904-01-01 |0 days |0d)?"  # no date, in Excel, pandas and kdb
    r"(?<hour>[0-9]{1,2})[:.h]?(?<minute>[0-9]{2})"
    r"(?:[:.]?(?<second>[0-9]{2})(?:[.,:](?<fraction>[0-9]{1,9})[0-9]*)?)?"
    r"\s*(?:(?<half>[ap])\.?m\b\.?)?\s*(?<zone>[-+(a-z].*)?$"
)
_NANOSECONDS = {"milliseconds": 10**6, "seconds": 10**9}

# 1982 to 2096. Lower ranges are kept for times of day and for digits such as 202401020930.
_EPOCH_SECONDS = (4 * 10**8, 4 * 10**9)
_EXCEL_DAYS = (30_000, 60_000)
_DIGITS = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S", 17: "%Y%m%d%H%M%S%3f"}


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
        return _EXCEL_EPOCH + dt.timedelta(int(match[1]))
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


class ClockReader:
    """Reads one table's times of day. ``scan_column`` goes through them from the top, as text."""

    def __init__(self, scan_column: Callable[[], Iterable[pl.Series]]) -> None:
        self._scan_column = scan_column
        self._clock_digits: int | None = None

    def read(self, cells: pl.DataFrame) -> pl.DataFrame:
        """``clock``, null where unreadable, and for text the ``zone`` that follows it."""
        if "clock" not in cells:
            unit = "seconds" if "seconds" in cells else "milliseconds"
            count = tidy(cells[unit].cast(pl.String)).cast(pl.Float64, strict=False)
            clock = (count * _NANOSECONDS[unit]).round().cast(pl.Int64, strict=False)
            return clock.set(~clock.is_between(0, NS_PER_DAY), None).to_frame("clock")
        column = cells["clock"]
        if column.dtype in (pl.Time, pl.Datetime):
            clock = column if column.dtype == pl.Time else column.dt.time()
            return clock.cast(pl.Int64).to_frame("clock")
        texts = column.cast(pl.String)
        numbers = texts.cast(pl.Int64, strict=False)
        if numbers.null_count() == texts.null_count():
            return _packed_clocks(numbers, self._usual_digits()).to_frame("clock")
        return self._mixed_clocks(tidy(texts))

    def _mixed_clocks(self, texts: pl.Series) -> pl.DataFrame:
        numbers = texts.str.strip_suffix(".0").cast(pl.Int64, strict=False)
        share = pl.first().str.replace(",", ".", literal=True)
        share = pl.when(share.str.contains(r"^0\.\d{3}|^0\.(5|[27]5)$")).then(share)
        of_day = _from_days(share.cast(pl.Float64, strict=False), share)
        clock = texts.to_frame().select(of_day).to_series()
        if numbers.null_count() < len(numbers):
            clock = clock.fill_null(_packed_clocks(numbers, self._usual_digits()))
        spelled = spelled_clocks(texts.set(clock.is_not_null() | numbers.is_not_null(), None))
        return spelled.with_columns(clock=clock.fill_null(spelled["clock"]))

    def _usual_digits(self) -> int:
        """1600 is 16:00, unless longer numbers in the table show that it is 00:16:00."""
        if self._clock_digits is None:
            self._clock_digits = 0
            for texts in self._scan_column():
                lengths = texts.str.extract(r"^\s*(\d+)(?:\.0)?\s*$").str.len_bytes()
                self._clock_digits = int(lengths.drop_nulls().quantile(0.5, "higher") or 0)
                if self._clock_digits > 4:
                    break
        return self._clock_digits


def spelled_clocks(texts: pl.Series) -> pl.DataFrame:
    """``clock`` from ``9:30``, ``09:30:00.25`` or ``4:00 PM EST``, and any ``zone`` after it."""
    plain = texts.str.to_time("%H:%M:%S%.f", strict=False).cast(pl.Int64)
    if plain.null_count() == texts.null_count():
        return plain.to_frame("clock")
    hour, minute, second = (pl.col(name).cast(pl.Int64) for name in ("hour", "minute", "second"))
    half = pl.col("half").str.to_lowercase()
    hour = (
        pl.when(half.is_null() | ((half == "p") & (hour > 12)))
        .then(hour)
        .when(hour <= 12)
        .then(hour % 12 + 12 * (half == "p"))
    )
    nanos = pl.col("fraction").str.pad_end(9, "0").cast(pl.Int64).fill_null(0)
    distinct = texts.unique().alias("text").to_frame()
    parsed = distinct.hstack(distinct["text"].str.extract_groups(_SPELLED).struct.unnest()).select(
        "text", "zone", clock=_since_midnight(hour, minute, second.fill_null(0), nanos)
    )
    return texts.alias("text").to_frame().join(parsed, "text", "left", maintain_order="left")


def _packed_clocks(numbers: pl.Series, n_digits: int) -> pl.Series:
    """From HHMM, HHMMSS, or HHMMSS and a fraction, where most have ``n_digits``.

    Numbers lose their leading zeros, so the length of one says little.
    """
    width = 4 if n_digits <= 4 else min(15, -(-n_digits // 3) * 3)
    number = pl.first()
    number = pl.when(number.is_between(0, 10**width - 1)).then(number) * 10 ** (15 - width)
    packed, nanos = number // NS_PER_SECOND, number % NS_PER_SECOND
    clock = _since_midnight(packed // 10_000, packed // 100 % 100, packed % 100, nanos)
    return numbers.to_frame().select(clock).to_series()


def _since_midnight(hour: pl.Expr, minute: pl.Expr, second: pl.Expr, nanos: pl.Expr) -> pl.Expr:
    clock = (hour * 3600 + minute * 60 + second) * NS_PER_SECOND + nanos
    return pl.when(minute < 60, second < 60, clock <= NS_PER_DAY).then(clock)


def epoch_times(numbers: pl.Series) -> pl.Series:
    """Nanoseconds since 1970 from seconds, milli-, micro- or nanoseconds; else null."""
    number = pl.first()
    units = []
    for per_second in (1, 10**3, 10**6, 10**9):
        low, high = (bound * per_second for bound in _EPOCH_SECONDS)
        fitting = pl.when(number.is_between(low, high)).then(number)
        if numbers.dtype.is_float():  # which holds such a time to a microsecond, and no better
            units.append((fitting * (10**6 / per_second)).round().cast(pl.Int64) * 1000)
        else:
            units.append(fitting * (NS_PER_SECOND // per_second))
        if numbers.is_between(low, high).all():
            return numbers.to_frame().select(units[-1]).to_series()
    return numbers.to_frame().select(pl.coalesce(units)).to_series()


def wall_times(texts: pl.Series) -> pl.Series:
    """Wall-clock nanoseconds from Excel's days or from digits such as 202401020930; else null."""
    text = pl.first()
    days = text.cast(pl.Float64, strict=False)
    days = pl.when(days.is_between(*_EXCEL_DAYS)).then(days + (_EXCEL_EPOCH - UNIX_EPOCH).days)
    digits = text.str.replace(r"\.0+$", "")
    spelled = (
        pl.when(digits.str.len_bytes() == length, digits.str.contains("^(19|20)"))
        .then(digits)
        .str.to_datetime(spelling, time_unit="ns", strict=False)
        .cast(pl.Int64)
        for length, spelling in _DIGITS.items()
    )
    return texts.to_frame().select(pl.coalesce(_from_days(days, text), *spelled)).to_series()


def _from_days(days: pl.Expr, text: pl.Expr) -> pl.Expr:
    """Nanoseconds from days, to the millisecond only where ``text`` has the decimals for it."""
    step = pl.when(text.str.contains(r"\.\d{9}")).then(10**6).otherwise(NS_PER_SECOND)
    return (days * (NS_PER_DAY // step.cast(pl.Int64))).round().cast(pl.Int64) * step
