"""Group the feed changes of many stocks into events."""

import datetime as dt

import polars as pl

# One event reaches stocks on slightly different days, since a stock may have lost some of them.
_SAME_EVENT = dt.timedelta(days=7)


def with_events(changes: pl.DataFrame) -> pl.DataFrame:
    """``changes`` with ``date`` and ``event``, in order of event, date and symbol.

    They are rows of ``feed_changes`` with ``begins`` and ``ends``: whether the stock has valid days
    before the span, and after it. The ``date`` is the span's first day, or its last if it starts
    with the history. Those of one cause that follow each other within a week share an ``event``.
    """
    cause, begins, date = pl.col("cause"), pl.col("begins"), pl.col("date")
    continues = (cause == cause.shift()) & (begins == begins.shift()) & (date.diff() <= _SAME_EVENT)
    return (
        changes.with_columns(date=pl.when(begins).then("first_date").otherwise("last_date"))
        .sort("cause", "begins", "date", "symbol", "last_date")
        .with_columns(event=(~continues).fill_null(True).cum_sum())
    )
