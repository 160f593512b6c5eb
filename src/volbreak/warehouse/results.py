"""The result tables: which stocks to test, their findings, and the summaries over them."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import polars as pl

from volbreak.warehouse.connection import Database, literal, packaged_sql


def forget_absent_stocks(db: Database, tables: Iterable[str]) -> None:
    """Remove from the per-stock ``tables`` the stocks that have no rows any more."""
    absent = db.frame("SELECT symbol FROM stock_summary EXCEPT SELECT symbol FROM pieces")
    if absent.height:
        with db.transaction():
            _delete_stocks(db, tables, absent)


def stocks_to_test(db: Database, settings: str) -> list[tuple[str, int]]:
    """The stocks whose grids or ``settings`` changed, in order, with their number of grids."""
    return db.rows(
        """
        SELECT symbol, coalesce(n_days, 0)
        FROM (SELECT DISTINCT symbol FROM pieces)
        LEFT JOIN (SELECT symbol, count(*) AS n_days FROM price_grid GROUP BY symbol) USING (symbol)
        WHERE symbol NOT IN (SELECT symbol FROM tested_stocks WHERE settings = $settings)
        ORDER BY symbol
        """,
        settings=settings,
    )


def grids_of(
    db: Database, symbols: Sequence[str], since: dt.date | None, until: dt.date | None
) -> pl.DataFrame:
    """Some stocks' rows of ``price_grid``, in no particular order."""
    # The bounds are what lets DuckDB skip the other stocks' rows.
    return db.frame_in_chunks(
        f"""
        SELECT * EXCLUDE (block) FROM price_grid
        WHERE symbol BETWEEN $first AND $last AND symbol IN ({", ".join(map(literal, symbols))})
            AND date BETWEEN $since AND $until
        """,
        first=min(symbols),
        last=max(symbols),
        since=since or dt.date.min,
        until=until or dt.date.max,
    )


def tested_grids(db: Database, since: dt.date | None, until: dt.date | None) -> pl.DataFrame:
    """``symbol``, ``date`` and ``prices`` of all valid days in the tested window, in order."""
    return db.frame(
        "SELECT symbol, date, prices FROM price_grid WHERE date BETWEEN $since AND $until "
        "ORDER BY symbol, date",
        since=since or dt.date.min,
        until=until or dt.date.max,
    )


def store_findings(
    db: Database, symbols: Sequence[str], tables: Mapping[str, pl.DataFrame], settings: str
) -> None:
    """Replace these stocks' rows in each of ``tables``. A column that a table lacks is an error."""
    stocks = pl.DataFrame({"symbol": symbols}, schema={"symbol": pl.String})
    with db.transaction():
        _delete_stocks(db, tables, stocks)
        db.insert("tested_stocks", stocks.with_columns(settings=pl.lit(settings)))
        for table, rows in tables.items():
            if rows.height:
                db.insert(table, rows)


def _delete_stocks(db: Database, tables: Iterable[str], stocks: pl.DataFrame) -> None:
    db.run(
        ";".join(
            f"DELETE FROM {table} WHERE symbol IN (FROM stocks)"
            for table in (*tables, "tested_stocks")
        ),
        stocks=stocks,
    )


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
    db.run("DELETE FROM new_days; DELETE FROM deleted_days")
    db.remember("published_run", run_id)


def differences_of(db: Database, run_id: int) -> dict[str, int]:
    query = "SELECT event, count(*) FROM change_log WHERE run_id = $run_id GROUP BY event"
    return dict(db.rows(query, run_id=run_id))


def untested_by_status(db: Database) -> dict[str, int]:
    return dict(
        db.rows("SELECT status, count(*) FROM stock_summary WHERE status <> 'ok' GROUP BY 1")
    )


def stocks_with_long_gaps(db: Database) -> list[str]:
    return db.column("SELECT symbol FROM stock_summary WHERE long_gap ORDER BY symbol")


def twin_stocks(db: Database) -> list[tuple[str, str, int, int, bool]]:
    return db.rows(packaged_sql("summaries")["twin_stocks"])


def finer_minutes(db: Database, minutes: int) -> int | None:
    """The finest grid that all rows allow, if it would narrow a newly found change of the scan."""
    finest: int | None = db.value(
        """
        SELECT greatest(ceil(max(bar_seconds) / 60), 1)::INTEGER AS finest
        FROM pieces
        -- The spacing of marks is not on record.
        HAVING finest < $minutes AND bool_and(kind <> 'marks') AND EXISTS (
            FROM (FROM change_points UNION ALL BY NAME FROM market_events), market_summary
            WHERE search_p IS NOT NULL AND suspect IS NULL
                AND (datediff('minute', window_start, window_end) + 1440) % 1440 = $minutes
                AND coalesce(first_seen, last_date) = last_date
        )
        """,
        minutes=minutes,
    )
    return finest


def n_missing_days(db: Database) -> int:
    return int(db.value("SELECT count(*) FROM excluded_days WHERE reason = 'missing'"))


def files_without_valid_days(
    db: Database, run_id: int
) -> list[tuple[str, dict[str, int], dict[str, int]]]:
    """Such files of a run: each with its rows by outcome, and its days by reason left out."""
    # Counting first spares nearly all files a search of the grids.
    candidates = db.frame(
        """
        SELECT file_id, path, reasons, COLUMNS('^(rows|dropped)_')
        FROM file_paths
        JOIN sources USING (path)
        LEFT JOIN (
            SELECT file_id, sum(n_rows) AS n_failed, list(reason) AS reasons
            FROM (FROM pieces SEMI JOIN (FROM files WHERE run_id = $run_id) USING (file_id))
            JOIN failed_days USING (symbol, date)
            GROUP BY file_id
        ) USING (file_id)
        WHERE run_id = $run_id AND status = 'ok' AND rows_read > 0
            AND rows_kept + rows_merged <= coalesce(n_failed, 0)
        ORDER BY path
        """,
        run_id=run_id,
    )
    if candidates.is_empty():
        return []
    with_valid_days = db.column(
        "SELECT DISTINCT file_id FROM price_grid "
        "JOIN (FROM pieces SEMI JOIN candidates USING (file_id)) USING (symbol, date)",
        candidates=candidates.select("file_id"),
    )
    return [
        (
            row["path"],
            {name.partition("_")[2]: row[name] for name in candidates.columns[3:]},
            Counter(row["reasons"]),
        )
        for row in candidates.filter(~pl.col("file_id").is_in(with_valid_days)).to_dicts()
    ]
