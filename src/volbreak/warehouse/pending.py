"""What a change of the stored stock-days leaves for the later stages to do.

Each mark is made in the transaction of its change. So a night's increment, a reprocess and the
recovery from a kill are one thing: every stage does what is marked for it.
"""

from typing import Any

import polars as pl

from volbreak.warehouse.connection import Database

# Beyond this, pooling afresh is cheaper than keeping a copy of the grids to subtract.
_MOST_REMOVED_GRIDS = 500_000


def before_deleting_grids(db: Database, where: str, **arguments: Any) -> None:
    """Keep the rows of ``price_grid`` that the clause ``where`` selects, to subtract them later."""
    if not db.value("SELECT EXISTS (FROM pooled_months)"):
        return
    n_rows = db.value(
        f"SELECT count(*) + (SELECT count(*) FROM removed_grids) FROM price_grid {where}",
        **arguments,
    )
    if n_rows > _MOST_REMOVED_GRIDS:
        clear_sums(db)
    else:
        # Of a grid that is replaced twice, only the first version was pooled.
        db.run(
            f"""
            INSERT INTO removed_grids
            FROM (SELECT symbol, date, prices, highs, lows FROM price_grid {where})
            ANTI JOIN removed_grids USING (symbol, date)
            """,
            **arguments,
        )


def clear_sums(db: Database) -> None:
    """Forget the sums, so that the next run pools every grid."""
    if db.value("SELECT EXISTS (FROM pooled_months)"):
        mark_sums_changed(db)
    for table in ("pooled_months", "pooled_days", "removed_grids"):
        db.run(f"DELETE FROM {table}")
    db.remember("pooled_measures", None)


def sums_revision(db: Database) -> int:
    """A number that changes whenever the sums do."""
    return int(db.recall("pooled_revision") or 0)


def mark_sums_changed(db: Database) -> None:
    db.remember("pooled_revision", sums_revision(db) + 1)


def note_deleted(db: Database, where: str = "", **arguments: Any) -> None:
    """Call before deleting the grids that ``where`` picks. Those never published are no loss."""
    db.run(
        "INSERT INTO deleted_days SELECT symbol, date "
        f"FROM price_grid ANTI JOIN new_days USING (symbol, date) {where}",
        **arguments,
    )


# Each table's column of the stock and of the date, and which of its rows are about a stock.
_RENAMED = {
    "tracked_changes": ("name", "change_date", "subject <> 'market_event'"),
    "change_log": ("symbol", "coalesce(change_date, previous_date)", "true"),
    **dict.fromkeys(
        ("news", "change_history", "published_changes"), ("symbol", "change_date", "true")
    ),
}


def follow_renames(db: Database, moved: pl.DataFrame) -> None:
    """Give the changes on record the ``symbol`` of their day, which had the symbol ``before``."""
    moved = moved.select("before", "date", after="symbol").unique()
    for table, (name, date, only) in _RENAMED.items():
        db.run(
            f"UPDATE {table} SET {name} = after FROM moved "
            f"WHERE {name} = before AND {date} = moved.date AND {only}",
            moved=moved,
        )


def delete_days(db: Database, where: str, **arguments: Any) -> None:
    """Delete the valid and the failed stock-days that ``where`` picks."""
    db.run(
        f"DELETE FROM tested_stocks WHERE symbol IN (SELECT symbol FROM price_grid {where})",
        **arguments,
    )
    note_deleted(db, where, **arguments)
    before_deleting_grids(db, where, **arguments)
    for table in ("price_grid", "failed_days"):
        db.run(f"DELETE FROM {table} {where}", **arguments)


def next_block(db: Database) -> int:
    block: int = db.recall("next_block") or 0
    db.remember("next_block", block + 1)
    return block


def move_grids(db: Database, moved: pl.DataFrame) -> None:
    """Give grids that cannot be built again their new ``symbol``, unless it has one for that day.

    ``moved`` are pieces that had the symbol ``before``. Their rows may have been dropped.
    """
    days = db.frame(
        """
        SELECT DISTINCT ON (symbol, date) before, symbol, date FROM moved
        SEMI JOIN (FROM pieces WHERE NOT has_rows) USING (piece_id)
        ORDER BY symbol, date, before
        """,
        moved=moved,
    )
    if days.is_empty():
        return
    db.run(
        """
        CREATE OR REPLACE TEMP TABLE moved_grids AS
        SELECT price_grid.* REPLACE (days.symbol AS symbol, $block AS block)
        FROM price_grid JOIN days ON price_grid.symbol = before AND price_grid.date = days.date
        """,
        days=days,
        block=next_block(db),
    )
    where = """
        WHERE (symbol, date) IN (SELECT (before, date) FROM days) AND (symbol, date) NOT IN (
            SELECT (symbol, date) FROM pieces ANTI JOIN moved USING (piece_id)
        )
    """
    delete_days(db, where, days=days, moved=moved)
    db.run(
        """
        DELETE FROM moved_grids WHERE (symbol, date) IN (SELECT (symbol, date) FROM price_grid);
        DELETE FROM failed_days WHERE (symbol, date) IN (SELECT (symbol, date) FROM moved_grids);
        DELETE FROM tested_stocks WHERE symbol IN (SELECT symbol FROM moved_grids);
        INSERT INTO price_grid FROM moved_grids ORDER BY symbol, date;
        DROP TABLE moved_grids
        """
    )


def clear_grids(db: Database) -> None:
    """Delete every grid, and the quality gate's usual share of failed days."""
    note_deleted(db)
    for table in ("price_grid", "failed_days", "tested_stocks", "new_days"):
        db.run(f"DELETE FROM {table}")
    clear_sums(db)
    db.remember("usual_failed_share", None)


def pending_stocks_by_date(db: Database) -> pl.DataFrame:
    """``date``, and the ``n_stocks`` whose grids for it are still to be built."""
    return db.frame(
        "SELECT date, count(DISTINCT symbol) AS n_stocks FROM pending_days GROUP BY ALL"
    )
