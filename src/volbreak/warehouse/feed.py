"""Read the feed changes that the analysis stage stored."""

import polars as pl

from volbreak.feed.events import with_events
from volbreak.warehouse.connection import Database


def feed_changes(db: Database) -> pl.DataFrame:
    """``feed_changes``, with the columns that `with_events` takes and gives."""
    changes = db.frame(
        """
        SELECT
            feed.*,
            feed.first_date > stock.first_date AS begins,
            feed.last_date < stock.last_date AS ends
        FROM feed_changes AS feed JOIN stock_summary AS stock USING (symbol)
        """
    )
    return with_events(changes)
