"""Read the feed changes that the analysis stage stored."""

import polars as pl

from volbreak.warehouse.connection import Database


def feed_changes(db: Database) -> pl.DataFrame:
    """``feed_changes``, with whether each span ``begins`` and ``ends`` within its stock's days."""
    return db.frame(
        """
        SELECT
            feed.*,
            feed.first_date > stock.first_date AS begins,
            feed.last_date < stock.last_date AS ends
        FROM feed_changes AS feed JOIN stock_summary AS stock USING (symbol)
        """
    )
