"""The queries of a rebuild, on the published results and on the new warehouse."""

import datetime as dt
from collections.abc import Mapping, Sequence

import polars as pl

from volbreak.warehouse.connection import Database

_LAST_MARKET_RUN = "FROM runs WHERE status = 'completed' AND flow <> 'study' ORDER BY run_id DESC"


def last_settings(results: Database) -> str | None:
    """The settings, as JSON, of the run that published the market's results."""
    settings: str | None = results.value(f"SELECT settings {_LAST_MARKET_RUN} LIMIT 1")
    return settings


def copy_history(results: Database, db: Database, tables: Sequence[str]) -> None:
    """Copy ``tables``, and make the published changes those that the rebuild is compared with."""
    published = results.table_names()
    with db.transaction():
        for table in tables:
            if table in published:
                db.insert(table, results.frame(f"FROM {table}"))
        changes = results.frame("SELECT symbol, change_date FROM change_points")
        db.insert("published_changes", changes)
        db.remember("published_run", results.value("SELECT max(run_id) FROM runs"))


def lost_days(
    db: Database, spans: pl.DataFrame, since: dt.date | None, until: dt.date | None
) -> dict[str, int]:
    """For stocks that would test fewer days of their ``spans`` than ``n_days``, how many fewer."""
    found = db.rows(
        """
        WITH now AS (
            SELECT symbol, count(*) AS n_grids FROM price_grid JOIN spans USING (symbol)
            WHERE date BETWEEN greatest(first_date, $since::DATE) AND least(last_date, $until::DATE)
            GROUP BY symbol
        )
        SELECT symbol, n_days - coalesce(n_grids, 0) AS n_lost
        FROM spans LEFT JOIN now USING (symbol)
        WHERE n_lost > 0
        ORDER BY n_lost DESC, symbol
        """,
        spans=spans,
        since=since,
        until=until,
    )
    return dict(found)


def pieces_of_shared_days(db: Database) -> pl.DataFrame:
    """The pieces of the stock-days that more than one file has rows for."""
    return db.frame(
        """
        FROM pieces SEMI JOIN (
            SELECT symbol, date FROM pieces GROUP BY ALL HAVING min(file_id) < max(file_id)
        ) USING (symbol, date)
        """
    )


def other_pieces(db: Database, file_ids: Sequence[int], shared: pl.DataFrame) -> pl.DataFrame:
    """The pieces of these files that are not among ``shared``."""
    return db.frame(
        "FROM pieces ANTI JOIN shared USING (piece_id) "
        "WHERE file_id IN (SELECT unnest($file_ids::INTEGER[]))",
        shared=shared.select("piece_id"),
        file_ids=file_ids,
    )


def set_precedence(db: Database, ranks: Mapping[int, int]) -> None:
    ranked = pl.DataFrame(list(ranks.items()), {"id": pl.Int32, "rank": pl.Int64}, orient="row")
    with db.transaction():
        for table in ("files", "pieces"):
            db.run(
                f"UPDATE {table} SET precedence = rank FROM ranked "
                "WHERE file_id = id AND precedence <> rank",
                ranked=ranked,
            )
