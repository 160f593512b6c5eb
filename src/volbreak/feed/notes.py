"""Notes on feed changes and conflicting rows, for the run's summary and for ``inspect``."""

import datetime as dt

import polars as pl

from volbreak.phrases import count

# One event reaches stocks on slightly different days, since a stock may have lost some of them.
_SAME_EVENT = dt.timedelta(days=7)


def feed_notes(changes: pl.DataFrame) -> list[tuple[str, list[str]]]:
    """A note for each event, with the stocks that it hit; the widest first.

    ``changes`` are rows of ``feed_changes`` with ``begins`` and ``ends``: whether the stock has
    valid days before the span, and after it.
    """
    date = pl.when("begins").then("first_date").otherwise("last_date")
    is_new_event = (pl.col("date").diff() > _SAME_EVENT).fill_null(True)
    events = (
        changes.with_columns(date=date)
        .sort("cause", "begins", "date", "symbol")
        .with_columns(event=is_new_event.cum_sum())
        .group_by("cause", "begins", "event")
        .agg(
            pl.col("symbol").unique().sort(),
            pl.col("first_date", "last_date", "detail", "ends").mode().sort().first(),
        )
        .sort(pl.col("symbol").list.len(), "last_date", "cause", "event", descending=True)
    )
    notes = []
    for event in events.iter_rows(named=True):
        start = f" from {event['first_date']}" if event["begins"] else ""
        stop = f" until {event['last_date']}" if event["ends"] else ""
        text = (
            f"the feed is different{start}{stop} ({event['cause']}), so changes in volatility "
            f"found there are suspect. {event['detail']}"
        )
        notes.append((text, event["symbol"]))
    return notes


def conflict_note(n_rows: int, limit: float) -> str:
    return (
        f"In {count(n_rows, 'case')}, two rows for one stock and time differ in price by more than "
        f"{100 * limit:g}%. The later row, or the later file, was kept. Unless it is a correction, "
        "two stocks may share a symbol or raw and adjusted prices be mixed: load only one of them."
    )
