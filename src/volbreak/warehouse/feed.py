"""Read the stored feed changes, and measure the grids that were stored without facts."""

import polars as pl

from volbreak.feed.facts import PRICE_FACTS, price_facts
from volbreak.utils.batching import batched
from volbreak.warehouse.connection import Database, packaged_sql


def feed_changes(db: Database, **tables: pl.DataFrame) -> pl.DataFrame:
    """``feed_changes``, in order of the ``incident`` that each is part of: a row of `feed_events`.

    ``begins`` and ``ends`` say whether the stock has valid days before the span, and after it. The
    ``date`` is the span's first day, or its last if it starts with the history. ``tables`` stand
    in for ``feed_changes`` and ``stock_summary``.
    """
    return db.frame(
        f"""
        WITH incidents AS (
            SELECT *, row_number() OVER (ORDER BY cause, edge DESC, earliest) AS incident
            FROM ({packaged_sql("queries")["feed_events"]})
        ),
        changes AS (
            SELECT
                feed.*,
                feed.first_date > stock.first_date AS begins,
                feed.last_date < stock.last_date AS ends,
                if(begins, feed.first_date, feed.last_date) AS date
            FROM feed_changes AS feed JOIN stock_summary AS stock USING (symbol)
        )
        SELECT changes.*, incident
        FROM changes LEFT JOIN incidents
            ON changes.cause = incidents.cause
            AND edge = if(begins, 'begins', 'ends')
            AND changes.date BETWEEN earliest AND latest
        ORDER BY incident, changes.date, symbol, last_date
        """,
        **tables,
    )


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
