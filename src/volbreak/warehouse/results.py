"""The result tables: which stocks to test, their findings, and the summaries over them."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from volbreak.warehouse.connection import Database, literal, open_in_memory, packaged_sql

_BY_STOCK = ("stock_summary", "change_points", "regimes", "tested_stocks")


def stocks_to_test(db: Database, settings: str) -> list[tuple[str, int]]:
    """The stocks whose grids or ``settings`` changed, in order, with their number of grids.

    Those that have no rows any more lose their results.
    """
    with db.transaction():
        db.run("CREATE OR REPLACE TEMP TABLE stocks AS SELECT DISTINCT symbol FROM pieces")
        for table in _BY_STOCK:
            db.run(f"DELETE FROM {table} WHERE symbol NOT IN (FROM stocks)")
    return db.rows(
        """
        SELECT symbol, coalesce(n_days, 0)
        FROM stocks
        LEFT JOIN (SELECT symbol, count(*) AS n_days FROM price_grid GROUP BY symbol) USING (symbol)
        WHERE symbol NOT IN (SELECT symbol FROM tested_stocks WHERE settings = $settings)
        ORDER BY symbol
        """,
        settings=settings,
    )


def grids_of(
    db: Database, symbols: Sequence[str], since: dt.date | None, until: dt.date | None
) -> pl.DataFrame:
    """``symbol``, ``date`` and ``prices`` of some stocks' valid days, in no particular order."""
    # The bounds are what lets DuckDB skip the other stocks' rows.
    return db.frame(
        f"""
        SELECT symbol, date, prices FROM price_grid
        WHERE symbol BETWEEN $first AND $last AND symbol IN ({", ".join(map(literal, symbols))})
            AND date BETWEEN $since AND $until
        """,
        first=min(symbols),
        last=max(symbols),
        since=since or dt.date.min,
        until=until or dt.date.max,
    )


def store_findings(db: Database, tables: Mapping[str, pl.DataFrame], settings: str) -> None:
    """Replace the results of the stocks in ``tables["stock_summary"]``."""
    stocks = tables["stock_summary"].select("symbol")
    tables = {**tables, "tested_stocks": stocks.with_columns(settings=pl.lit(settings))}
    with db.transaction():
        for table in _BY_STOCK:
            db.run(f"DELETE FROM {table} WHERE symbol IN (FROM tested)", tested=stocks)
            db.insert(table, tables[table])


def replace(db: Database, table: str, rows: pl.DataFrame) -> None:
    db.run(f"DELETE FROM {table}")
    db.insert(table, rows)


def refresh(db: Database, summary: str, **arguments: Any) -> None:
    """Fill a table afresh from the file of its name in ``sql/summaries``."""
    db.run(f"DELETE FROM {summary}")
    db.run(f"INSERT INTO {summary} BY NAME {packaged_sql('summaries')[summary]}", **arguments)


def refresh_q_values(db: Database, calibration: str) -> None:
    query = packaged_sql("summaries")["q_values"]
    db.run(
        f"UPDATE stock_summary SET q_value = q.q_value FROM ({query}) AS q "
        "WHERE stock_summary.symbol = q.symbol",
        calibration=calibration,
    )


def with_q_values(stock_summary: pl.DataFrame, calibration: str) -> pl.DataFrame:
    """The same for a summary that is in no warehouse."""
    with open_in_memory() as db:
        query = packaged_sql("summaries")["q_values"]
        q_values = db.frame(query, stock_summary=stock_summary, calibration=calibration)
    return stock_summary.join(q_values, on="symbol", how="left", maintain_order="left")


def log_changes(db: Database, run_id: int, max_move_days: int) -> None:
    """Log how the changes differ from the published ones, in place of what was never published."""
    db.run("DELETE FROM change_log WHERE run_id > $last", last=db.recall("published_run") or 0)
    db.run(
        f"INSERT INTO change_log BY NAME {packaged_sql('summaries')['change_log']}",
        run_id=run_id,
        max_move_days=max_move_days,
    )


def mark_published(db: Database, run_id: int) -> None:
    """Make the present results the ones that the next run is compared with."""
    db.run("DELETE FROM published_changes")
    db.run("INSERT INTO published_changes SELECT symbol, change_date FROM change_points")
    db.run("DELETE FROM new_days")
    db.remember("published_run", run_id)


def events_of(db: Database, run_id: int) -> dict[str, int]:
    query = "SELECT event, count(*) FROM change_log WHERE run_id = $run_id GROUP BY event"
    return dict(db.rows(query, run_id=run_id))


def untested_by_status(db: Database) -> dict[str, int]:
    return dict(
        db.rows("SELECT status, count(*) FROM stock_summary WHERE status <> 'ok' GROUP BY 1")
    )


def stocks_with_long_gaps(db: Database) -> list[str]:
    return db.column("SELECT symbol FROM stock_summary WHERE long_gap ORDER BY symbol")


def n_missing_days(db: Database) -> int:
    return int(db.value("SELECT count(*) FROM excluded_days WHERE reason = 'missing'"))
