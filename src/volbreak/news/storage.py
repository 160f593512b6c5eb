"""The tables behind the news: what is tracked, what was announced, and what was believed when."""

import datetime as dt
from dataclasses import dataclass
from typing import TYPE_CHECKING

from volbreak.warehouse.connection import Database

if TYPE_CHECKING:
    import polars as pl

_LABELLED = (("change_points", "change", "symbol"), ("market_events", "market_event", "group_name"))
_BELIEF = (
    "change_id, symbol, change_date, kind, volatility_ratio, method, global_p, robust_p, "
    "search_p, scope, suspect"
)


@dataclass(frozen=True)
class NewsItem:
    """A row of the table ``news``, which describes the fields."""

    run_id: int
    as_of: dt.date
    symbol: str | None
    change_id: int
    event: str
    change_date: dt.date
    cause: str
    subject: str
    group_name: str | None
    log10_p: float | None
    sentence: str
    course: str | None = None
    importance: float | None = None


def read_news(
    db: Database, *, since: dt.date | None = None, after_run: int | None = None
) -> list[NewsItem]:
    """The news of the sessions from ``since``, or of the runs after ``after_run``.

    With neither, that of the latest session which had any. Market events come first, then feed
    changes, then stocks' changes. Each go from steps to retractions, the most important first.
    """
    has_table = "database_name = current_database() AND table_name = 'news'"
    if not db.value(f"SELECT EXISTS (FROM duckdb_tables() WHERE {has_table})"):
        return []  # published by a release that had no news
    if since is None and after_run is None:
        since = db.value("SELECT as_of FROM news ORDER BY run_id DESC LIMIT 1")
    rows = db.rows(
        """
        -- Results before 0.4 lack the last two columns.
        FROM (FROM news UNION ALL BY NAME SELECT NULL::TEXT AS course, NULL::DOUBLE AS importance)
        WHERE as_of >= $since AND run_id > $after_run
        ORDER BY
            list_position(['market_event', 'feed_change', 'change'], subject),
            event, list_position(['step', 'episode', 'drift', 'seasonal'], course),
            importance DESC, log10_p, symbol NULLS FIRST, change_id, run_id
        """,
        since=since or dt.date.min,
        after_run=after_run or 0,
    )
    return [NewsItem(*row) for row in rows]


def last_change_id(db: Database) -> int:
    """No id is given twice, also when its change is no longer tracked."""
    used: int = db.value(
        """
        SELECT coalesce(max(change_id), 0) FROM (
            SELECT change_id FROM tracked_changes
            UNION ALL SELECT change_id FROM news
            UNION ALL SELECT change_id FROM change_history
        )
        """
    )
    return max(used, db.recall("last_change_id") or 0)


def untracked_stocks(db: Database) -> set[str]:
    return set(db.column("SELECT symbol FROM stock_summary EXCEPT FROM tracked_stocks"))


def flows_since(db: Database, run_id: int) -> list[str]:
    """The flows of the later runs, less those that failed before they changed anything."""
    return db.column(
        "SELECT flow FROM runs WHERE run_id > $run_id AND (status <> 'failed' OR n_days_built > 0) "
        "ORDER BY run_id DESC",
        run_id=run_id,
    )


def store_tracking(db: Database, tracked: "pl.DataFrame", items: "pl.DataFrame") -> None:
    """Replace what is tracked, and add ``items`` to the news."""
    db.run("DELETE FROM tracked_changes; DELETE FROM tracked_stocks")
    db.run("INSERT INTO tracked_stocks SELECT symbol FROM stock_summary")
    for table, rows in (("tracked_changes", tracked), ("news", items)):
        if rows.height:
            db.insert(table, rows)
    db.remember("last_change_id", last_change_id(db))


def label_changes(db: Database, found: "pl.DataFrame") -> None:
    """Copy ``change_id`` and ``first_seen`` from the tracked changes that were ``found``."""
    if found.is_empty():
        return
    for table, subject, name in _LABELLED:
        db.run(
            f"""
            UPDATE {table} SET change_id = found.change_id, first_seen = found.first_seen
            FROM found
            WHERE subject = $subject AND name = {name} AND found.change_date = {table}.change_date
            """,
            found=found.select("subject", "name", "change_date", "change_id", "first_seen"),
            subject=subject,
        )


def record_beliefs(db: Database, run_id: int, as_of: dt.date) -> None:
    """Close the versions in ``change_history`` that no longer hold, and open those that do."""
    # A withdrawal can take the last sessions away, but what was believed then stays on record.
    latest = db.value("SELECT greatest(max(valid_from), max(valid_until)) FROM change_history")
    as_of = max(as_of, latest or as_of)
    standing = f"SELECT {_BELIEF} FROM change_history WHERE valid_until IS NULL"
    found = f"SELECT {_BELIEF} FROM change_points"
    db.run(
        "UPDATE change_history SET valid_until = $as_of WHERE valid_until IS NULL "
        f"AND change_id IN (SELECT change_id FROM ({standing} EXCEPT {found}))",
        as_of=as_of,
    )
    db.run(
        "INSERT INTO change_history BY NAME SELECT *, $run_id AS run_id, $as_of AS valid_from "
        f"FROM ({found} EXCEPT {standing}) ORDER BY change_id",
        run_id=run_id,
        as_of=as_of,
    )
