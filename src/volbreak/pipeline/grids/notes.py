"""What ``inspect`` and ``read_grids`` say about the feed, from grids that are in no warehouse."""

import numpy as np
import polars as pl

from volbreak.calendars.selection import Selection
from volbreak.feed.facts import DayFacts
from volbreak.feed.history import FeedHistory
from volbreak.feed.incidents import conflict_note, feed_notes
from volbreak.feed.watch import find_feed_changes
from volbreak.pipeline.grids.worker import CheckedDays
from volbreak.pipeline.outcome.summary import Summary
from volbreak.pipeline.run.context import Context
from volbreak.warehouse.connection import open_in_memory
from volbreak.warehouse.feed import feed_changes

_SCHEMA = pl.Schema(
    {
        "symbol": pl.String,
        **dict.fromkeys(("first_date", "last_date"), pl.Date),
        **dict.fromkeys(("cause", "detail"), pl.String),
    }
)


def notes_on_feed(batches: list[CheckedDays], context: Context) -> list[str]:
    """Notes on conflicting rows and feed changes. The days are in order of symbol and date."""
    if not batches:
        return []
    settings, summary = context.settings, Summary()
    if n_rows := sum(int(batch.row_counts["conflicting"].sum()) for batch in batches):
        summary.note(conflict_note(n_rows, settings.checks.max_price_conflict))
    days = pl.concat(batch.days for batch in batches).filter(pl.col("prices").is_not_null())
    days = Selection.between(settings.since, settings.until).apply(days)
    for text, symbols in feed_notes(_feed_changes(days, context)):
        for symbol in symbols:
            summary.note(text, about=symbol)
    return list(summary.sentences())


def _feed_changes(days: pl.DataFrame, context: Context) -> pl.DataFrame:
    facts, rows, start = DayFacts.of(days), [], 0
    for n_days, symbol in days["symbol"].rle().struct.unnest().iter_rows():
        dates, prices = days.slice(start, n_days).select("date", "prices")
        own_facts = facts.take(np.arange(start, start + n_days))
        history = FeedHistory(prices.to_numpy(), own_facts, context.clock(dates[-1]))
        rows += [
            (symbol, dates[c.start], dates[c.stop - 1], c.cause, c.detail)
            for c in find_feed_changes(history)
        ]
        start += n_days
    changes = pl.DataFrame(rows, schema=_SCHEMA, orient="row")
    stocks = days.group_by("symbol").agg(first_date=pl.min("date"), last_date=pl.max("date"))
    with open_in_memory() as db:
        return feed_changes(db, feed_changes=changes, stock_summary=stocks)
