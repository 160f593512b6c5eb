"""Times of day in any usual spelling, to nanoseconds since midnight."""

from collections.abc import Callable, Iterable

import polars as pl

from volbreak.calendars.calendar import NS_PER_DAY, NS_PER_SECOND
from volbreak.readers.values.epochs import from_days
from volbreak.readers.values.numbers import tidy

_SPELLED = (
    r"(?i)^(?:1899-12-3\d |1904-01-01 |0 days )?"  # Excel's and pandas' way to write no date
    r"(?<hour>[0-9]{1,2})[:.h]?(?<minute>[0-9]{2})"
    r"(?:[:.]?(?<second>[0-9]{2})(?:[.,:](?<fraction>[0-9]{1,9})[0-9]*)?)?"
    r"\s*(?:(?<half>[ap])\.?m\b\.?)?\s*(?<zone>[-+(a-z].*)?$"
)
_NANOSECONDS = {"milliseconds": 10**6, "seconds": 10**9}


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
        of_day = from_days(share.cast(pl.Float64, strict=False), share)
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
