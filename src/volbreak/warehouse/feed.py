"""Read the stored feed changes, and measure the grids that were stored without facts."""

import polars as pl

from volbreak.feed.events import with_events
from volbreak.feed.facts import PRICE_FACTS, price_facts
from volbreak.utils.batching import batched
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


def measure_old_grids(db: Database, max_days: int) -> None:
    """Fill in the ``PRICE_FACTS`` of the grids that an earlier release stored without them."""
    unmeasured = db.rows(
        "SELECT symbol, count(*) FROM price_grid WHERE volatility IS NULL GROUP BY 1 ORDER BY 1"
    )
    assignments = ", ".join(f"{name} = measured.{name}" for name in PRICE_FACTS)
    for stocks in batched(unmeasured, size=lambda stock: stock[1], limit=max_days):
        old = db.frame(
            "SELECT rowid AS position, prices FROM price_grid "
            "WHERE volatility IS NULL AND symbol BETWEEN $first AND $last",
            first=stocks[0][0],
            last=stocks[-1][0],
        )
        prices = old["prices"].explode().to_numpy().reshape(old.height, -1)
        db.run(
            f"UPDATE price_grid SET {assignments} FROM measured WHERE price_grid.rowid = position",
            measured=old.select("position").hstack(price_facts(prices)),
        )
