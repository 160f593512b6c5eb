"""Notes on feed changes and conflicting rows, for the run's summary and for ``inspect``."""

import polars as pl

from volbreak.wording.phrases import count


def feed_notes(changes: pl.DataFrame) -> list[tuple[str, list[str]]]:
    """A note for each event of `with_events`, with the stocks that it hit; the widest first."""
    events = (
        changes.group_by("event")
        .agg(
            pl.col("cause", "begins").first(),
            pl.col("symbol").unique().sort(),
            pl.col("first_date", "last_date", "detail", "ends").mode().sort().first(),
        )
        .sort(pl.col("symbol").list.len(), "last_date", "event", descending=True)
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
