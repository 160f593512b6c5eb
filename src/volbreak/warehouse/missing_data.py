"""The table ``missing_data``, and what it is made from."""

import datetime as dt
from typing import TYPE_CHECKING, Any

from volbreak.warehouse.connection import Database

if TYPE_CHECKING:
    import polars as pl

_HAS_NO_GRID = "ANTI JOIN (SELECT symbol, date FROM price_grid) USING (symbol, date)"


def days_accounted_for(db: Database, since: dt.date) -> "pl.DataFrame":
    """The stock-days that have rows, or whose removal was accepted."""
    return db.frame(
        f"""
        SELECT symbol, date, first_minute, last_minute FROM price_grid WHERE date >= $since
        UNION ALL BY NAME
        SELECT symbol, date FROM failed_days WHERE date >= $since AND reason <> 'missing'
        UNION ALL BY NAME
        FROM accepted_days {_HAS_NO_GRID} WHERE date >= $since
        """,
        since=since,
    )


def note_deleted(db: Database, where: str = "", **arguments: Any) -> None:
    """Call before deleting the grids that ``where`` picks. Those never published are no loss."""
    db.run(
        "INSERT INTO deleted_days SELECT symbol, date "
        f"FROM price_grid ANTI JOIN new_days USING (symbol, date) {where}",
        **arguments,
    )


def removed_days(db: Database) -> "pl.DataFrame":
    """The published valid days that are gone, or no longer valid."""
    return db.frame(f"SELECT DISTINCT symbol, date FROM deleted_days {_HAS_NO_GRID}")


def listed_removals(db: Database) -> "pl.DataFrame":
    """The days that earlier runs took away, and that are still gone."""
    return db.frame(
        f"SELECT symbol, date FROM missing_data {_HAS_NO_GRID} WHERE problem = 'removed'"
    )


def accept(db: Database, days: "pl.DataFrame") -> None:
    """The removal of these days is no longer a problem, and their absence will not become one."""
    db.insert("accepted_days", days)
    db.run(
        "DELETE FROM missing_data WHERE (symbol, date) IN (FROM days SELECT (symbol, date))",
        days=days,
    )


def store(db: Database, found: "pl.DataFrame", oldest: dt.date) -> None:
    """Replace the table's rows. Those of removed days stay until healed, or before ``oldest``."""
    rows = db.frame(
        f"""
        FROM (
            FROM missing_data {_HAS_NO_GRID} WHERE problem = 'removed' AND since >= $oldest
            UNION ALL BY NAME FROM found
        )
        QUALIFY row_number() OVER (
            PARTITION BY symbol, date ORDER BY problem <> 'removed', since, problem
        ) = 1
        """,
        found=found,
        oldest=oldest,
    )
    db.run("DELETE FROM missing_data")
    db.insert("missing_data", rows)
    db.run("DELETE FROM accepted_days WHERE date < $oldest", oldest=oldest)


def read_missing(db: Database) -> list[dict[str, Any]]:
    """A row for each problem, with its ``dates``, its ``symbols`` and its ``n_days``."""
    if "missing_data" not in db.table_names():
        return []  # published by a release without it
    return db.frame(
        """
        SELECT
            problem,
            list(DISTINCT date ORDER BY date) AS dates,
            list(DISTINCT symbol ORDER BY symbol) AS symbols,
            count(*) AS n_days
        FROM missing_data GROUP BY problem ORDER BY problem DESC
        """
    ).to_dicts()
