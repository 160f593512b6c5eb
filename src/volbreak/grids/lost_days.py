"""Why stock-days have too few prices in their session, where their rows show one cause.

Times are in minutes after the midnight that begins a trading date, on the exchange's clock.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from volbreak.calendars.calendar import NS_PER_MINUTE, NS_PER_SECOND
from volbreak.calendars.hours import Hours
from volbreak.grids.clean import SESSION_BOUNDS, Cleaned
from volbreak.run.state import Context
from volbreak.run.summary import Summary
from volbreak.wording.phrases import count, some_of

_DENSE = 0.8  # of the intervals that have a row
_LONGEST_DAY = 17 * 60  # with extended hours. Rows that run round the clock show no hours.
_SHORTEST_DAY = 30
_SHORTEST_BREAK = 45
# A halt or an outage comes now and then. One cause gives the same hours to this many of a stock's
# days within a month, or to most of a night's stocks; and to this share of the days lost that way.
_MIN_DATES, _MIN_ALIKE = 5, 1 / 3

_OPEN, _CLOSE = pl.col("open"), pl.col("close")

_NOTES = {
    "closed": "the rows fill the usual hours on {dates}, but {calendar} has no session then, so "
    "they were left out. If the exchange was open, upgrade exchange_calendars.",
    "spacing": "{days} left out, as the rows are then {spacing} minutes apart. To use them, give "
    "--minutes {spacing}.",
    "clock": "{days} left out, as the rows then run {all_hours}, and the session {session}. They "
    "seem to be in another time zone: put them in a file of their own, and give its --timezone.",
    "hours": "{days} left out, as the rows then keep the hours {hours}, and {calendar} has "
    "{session}. Unless they were cut off, give --session-hours {hours}, which holds for all days.",
}
# What the days of one cause have in common.
_SIGNS = {
    "closed": ["cause"],
    "spacing": ["spacing"],
    "clock": ["all_first"],
    "hours": ["first", "pause", "resume", "last"],
}


def lost_days(cleaned: Cleaned, grids: pl.DataFrame, context: Context) -> pl.DataFrame:
    """The stock-days that are lost to a ``cause`` of ``_NOTES``, with their rows' times."""
    limits, regular = context.settings.checks, context.calendar.regular_minutes
    is_full = (pl.col("empty_share") <= limits.max_empty_share) & (
        pl.col("gap_minutes") <= limits.max_gap_minutes
    )
    days = cleaned.days.join(grids.filter(is_full | ~pl.col("has_prices")), on="day", how="anti")
    days = days.filter(pl.col("session_minutes").fill_null(regular) == regular)
    if days.is_empty():
        return pl.DataFrame()
    step, spacing, filled = context.settings.minutes, pl.col("spacing"), pl.col("filled")
    is_one_day = pl.col("all_filled") <= _LONGEST_DAY
    traded = pl.col("last") - pl.col("first") - (pl.col("resume") - pl.col("pause"))
    cause = (
        pl.when(pl.col("session_minutes").is_null())
        .then(pl.when(is_one_day, filled >= _DENSE * regular, "moves").then(pl.lit("closed")))
        .when(spacing > step, filled * spacing >= _DENSE * regular * step)
        .then(pl.lit("spacing"))
        .when(is_one_day, pl.col("all_filled") - filled >= _DENSE * (regular - filled))
        .then(pl.lit("clock"))
        .when(filled >= _DENSE * traded, traded >= _SHORTEST_DAY)
        .then(pl.lit("hours"))
    )
    return _times_of_rows(cleaned, days, context).with_columns(cause=cause).drop_nulls("cause")


def _times_of_rows(cleaned: Cleaned, days: pl.DataFrame, context: Context) -> pl.DataFrame:
    """When each day's rows begin, pause and end within the session, and the minutes they fill."""
    step, usual = context.settings.minutes, context.clock(max(days["date"]))

    def on_the_clock(name: str) -> pl.Expr:
        local = pl.from_epoch(name, "ns").dt.convert_time_zone(usual.timezone)
        since_midnight = local.dt.replace_time_zone(None) - pl.col("date").cast(pl.Datetime("ns"))
        return since_midnight.dt.total_nanoseconds()

    days = days.with_columns(on_the_clock(name) // NS_PER_MINUTE for name in SESSION_BOUNDS)
    days = days.with_columns(_OPEN.fill_null(usual.opening), _CLOSE.fill_null(usual.closing))
    bar = pl.lit(cleaned.pieces["bar_seconds"].cast(int)).gather("piece") * NS_PER_SECOND
    since_open, interval = on_the_clock("time") - _OPEN * NS_PER_MINUTE, step * NS_PER_MINUTE
    start, end = pl.col("start"), pl.col("end")
    rows = (
        cleaned.all_rows.select("day", "piece", "time", "price")
        .join(days.select("day", "date", "open", "close"), on="day")
        .with_columns(
            start=_OPEN + (since_open - bar) // interval * step,
            end=_OPEN - (-since_open // interval) * step,
        )
        .sort("day", "time")
    )
    whole = rows.group_by("day").agg(
        all_first=start.min(), all_last=end.max(), all_filled=end.n_unique() * step
    )
    hole = (start - end.shift()).fill_null(0)
    inside = (
        rows.filter(start >= _OPEN, end <= _CLOSE)
        .group_by("day")
        .agg(
            first=start.min(),
            last=end.max(),
            filled=end.n_unique().cast(int) * step,
            spacing=end.unique(maintain_order=True).diff().min(),
            pause=end.shift().get(hole.arg_max()),
            resume=start.get(hole.arg_max()),
            moves=pl.min("price") < pl.max("price"),
        )
    )
    has_break = pl.col("resume") - pl.col("pause") >= _SHORTEST_BREAK
    return (
        days.join(whole, on="day")
        .join(inside, on="day", how="left")
        .with_columns(
            pl.col("filled").fill_null(0),
            *(pl.when(has_break).then(n).otherwise("last").alias(n) for n in ("pause", "resume")),
        )
    )


def note_lost_days(
    summary: Summary, batches: Sequence[pl.DataFrame], n_days: int, context: Context
) -> None:
    """``batches`` are the ``lost_days`` among the ``n_days`` stock-days that were built."""
    found = [batch for batch in batches if batch.height]
    for days in pl.concat(found).sort("cause", "date").partition_by("cause") if found else ():
        cause = days["cause"][0]
        alike = max(days.partition_by(_SIGNS[cause]), key=len)
        span = pl.col("date").diff(_MIN_DATES - 1).over("symbol").dt.total_days()
        is_many = alike.select((span <= 31).any()).item() or 2 * alike.height > n_days
        if cause == "closed" or (is_many and alike.height >= _MIN_ALIKE * days.height):
            text = _note(alike if cause == "hours" else days, alike.row(0, named=True), context)
            for symbol in sorted(set(alike["symbol"])):
                summary.note(text, about=symbol)


def _note(days: pl.DataFrame, usual: Mapping[str, Any], context: Context) -> str:
    def hours(*names: str) -> Hours:
        return Hours(*(usual[name] or 0 for name in names))  # type: ignore[arg-type]

    dates = sorted({str(date) for date in days["date"]})
    when = f"from {dates[0]} to {dates[-1]}" if dates[1:] else f"on {dates[0]}"
    return _NOTES[usual["cause"]].format(
        days=f"{count(days.height, 'stock-day')} {when}",
        dates=some_of(dates),
        calendar=context.calendar.name,
        spacing=usual["spacing"],
        session=hours(*SESSION_BOUNDS),
        hours=hours(*_SIGNS["hours"]),
        all_hours=hours("all_first", "all_last", "all_last", "all_last"),
    )
