"""Timestamps that are one number. In the years of a calendar, its size gives its unit."""

import polars as pl

from volbreak.calendars.calendar import NS_PER_DAY, NS_PER_SECOND
from volbreak.readers.values.dates import EXCEL_EPOCH, UNIX_EPOCH

# 1982 to 2096. Lower ranges are kept for times of day and for digits such as 202401020930.
_EPOCH_SECONDS = (4 * 10**8, 4 * 10**9)
_EXCEL_DAYS = (30_000, 60_000)
_DIGITS = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S", 17: "%Y%m%d%H%M%S%3f"}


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
    days = pl.when(days.is_between(*_EXCEL_DAYS)).then(days + (EXCEL_EPOCH - UNIX_EPOCH).days)
    digits = text.str.replace(r"\.0+$", "")
    spelled = (
        pl.when(digits.str.len_bytes() == length, digits.str.contains("^(19|20)"))
        .then(digits)
        .str.to_datetime(spelling, time_unit="ns", strict=False)
        .cast(pl.Int64)
        for length, spelling in _DIGITS.items()
    )
    return texts.to_frame().select(pl.coalesce(from_days(days, text), *spelled)).to_series()


def from_days(days: pl.Expr, text: pl.Expr) -> pl.Expr:
    """Nanoseconds from days, to the millisecond only where ``text`` has the decimals for it."""
    step = pl.when(text.str.contains(r"\.\d{9}")).then(10**6).otherwise(NS_PER_SECOND)
    return (days * (NS_PER_DAY // step.cast(pl.Int64))).round().cast(pl.Int64) * step
