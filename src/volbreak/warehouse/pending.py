"""What the stock-days that are still to be built look like."""

import polars as pl

from volbreak.warehouse.connection import Database


def pending_stocks_by_date(db: Database) -> pl.DataFrame:
    """``date``, and the ``n_stocks`` whose grids for it are still to be built."""
    return db.frame(
        "SELECT date, count(DISTINCT symbol) AS n_stocks FROM pending_days GROUP BY ALL"
    )
