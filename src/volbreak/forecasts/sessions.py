"""What the calendar and the events say of each session: its intervals, and its kinds of day."""

import polars as pl

from volbreak.calendars.calendar import NS_PER_MINUTE, Calendar

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_CLOSING_MINUTES = 30


def session_intervals(calendar: Calendar, minutes: int, dates: pl.Series) -> pl.DataFrame:
    """A row for each interval of the sessions on ``dates``, in order.

    Each is like the regular session's interval at ``position``, and lasts a ``part`` of its time.
    A session of another length keeps the closing half hour, and differs just before it.
    """
    n_regular, step = calendar.n_intervals(minutes), minutes * NS_PER_MINUTE
    index, n_intervals = pl.col("index"), -(-pl.col("minutes") // minutes)
    n_closing = min(max(_CLOSING_MINUTES // minutes, 1), n_regular // 2)
    start = pl.col("open") + index * step
    end, lunch = start + step, pl.col("break_end") - pl.col("break_start")

    def on_clock(instant: pl.Expr, is_after_lunch: pl.Expr) -> pl.Expr:
        instant = pl.min_horizontal(instant + lunch * is_after_lunch, "close")
        return pl.from_epoch(instant, "ns").dt.convert_time_zone(calendar.timezone).dt.time()

    return (
        calendar.sessions.filter(pl.col("date").is_in(dates.implode()), n_intervals > 0)
        .with_columns(index=pl.int_ranges(n_intervals))
        .explode("index")
        .select(
            "date",
            interval_number=(index + 1).cast(pl.Int32),
            interval_start=on_clock(start, start >= pl.col("break_start")),
            interval_end=on_clock(end, end > pl.col("break_start")),
            position=pl.when(index >= n_intervals - n_closing)
            .then(index + n_regular - n_intervals)
            .otherwise(index.clip(upper_bound=n_regular - n_closing - 1)),
            part=(pl.col("minutes") / minutes - index).clip(upper_bound=1),
        )
    )


def kinds_of_day(calendar: Calendar, events: pl.DataFrame, minutes: int) -> pl.DataFrame:
    """A row for each ``date`` and ``kind``, with its ``label``, and a ``symbol`` if it has one.

    Kinds are numbered in the order in which they are learnt, from the weekdays to single stocks'
    events. An event is ``shift`` intervals later in the day than the first one of its kind.
    """
    date = pl.col("date")
    month, next_date = date.dt.month_start(), date.shift(-1)
    first_friday = month + pl.duration(days=(5 - month.dt.weekday()) % 7)
    third_friday = first_friday + pl.duration(days=14)
    # Contracts expire a session early if the third Friday is a holiday.
    is_expiry = (date <= third_friday) & (third_friday < next_date)
    rules = {name: date.dt.weekday() == number for number, name in enumerate(WEEKDAYS, 1)} | {
        "month end": month != next_date.dt.month_start(),
        "first Friday": date == first_friday,
        "monthly expiry": is_expiry & (date.dt.month() % 3 > 0),
        "quarterly expiry": is_expiry & (date.dt.month() % 3 == 0),
        "half day": pl.col("minutes") < pl.col("usual_minutes"),
    }
    known = [
        calendar.sessions.filter(rule).select(date, label=pl.lit(label), kind=kind, shift=0)
        for kind, (label, rule) in enumerate(rules.items())
    ]
    # Events within the session's hours are lined up by their time, and so kept apart from others.
    key = pl.struct(pl.col("symbol").is_not_null(), "label", pl.col("minute").is_null())
    interval = pl.col("minute") // minutes
    given = (
        events.drop_nulls("session")
        .sort("session", "minute", "symbol")
        .with_columns(kind=key.rank("dense") + len(rules))
        .unique(["session", "kind", "symbol"], keep="first", maintain_order=True)
        .select(
            "symbol",
            "kind",
            date="session",
            label=pl.col("label").replace("", "event"),
            shift=(interval - interval.first().over("kind")).fill_null(0),
        )
    )
    return pl.concat([*known, given], how="diagonal_relaxed")
