"""The state of a home, for someone who checks on it."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

from volbreak.home import Home
from volbreak.warehouse.connection import BusyError, Database, open_to_read
from volbreak.warehouse.schema import stored_version


@dataclass(frozen=True)
class Status:
    """``runs`` are the latest first. ``market`` is empty until results have been published."""

    is_busy: bool
    runs: list[dict[str, Any]]
    refused: list[tuple[str, str]]
    market: dict[str, Any]
    published_at: dt.datetime | None
    calendar: str | None
    n_up_to_date: int
    left_out: dict[str, int]


def read_status(home: Home, n_runs: int) -> Status:
    """The published results, with the runs and files of the warehouse unless a run holds it.

    Only the warehouse knows of runs that failed since the last publication.
    """
    try:
        path = home.warehouse if home.warehouse.exists() else home.results
        with open_to_read(path) as db:
            stored_version(db, path)
            history, is_busy = _history(db, n_runs), False
    except BusyError:
        history, is_busy = ([], []), True
    if not home.results.exists():
        return Status(is_busy, *history, {}, None, None, 0, {})
    with open_to_read(home.results) as db:
        published = db.rows(
            "SELECT finished_at, settings ->> 'calendar' FROM runs "
            "WHERE status = 'completed' AND flow <> 'study' ORDER BY run_id DESC LIMIT 1"
        )
        return Status(
            is_busy,
            *(_history(db, n_runs) if is_busy else history),
            next(iter(db.frame("FROM market_summary").to_dicts()), {}),
            *(published[0] if published else (None, None)),
            db.value(
                "SELECT count(*) FROM stock_summary SEMI JOIN market_summary USING (last_date)"
            ),
            dict(db.rows("SELECT reason, count(*) FROM excluded_days GROUP BY reason")),
        )


def _history(db: Database, n_runs: int) -> tuple[list[dict[str, Any]], list[tuple[str, str]]]:
    return (
        db.frame("FROM runs ORDER BY run_id DESC LIMIT $n_runs", n_runs=n_runs).to_dicts(),
        db.rows(
            "SELECT path, error FROM sources WHERE status = 'refused' ORDER BY run_id DESC, path"
        ),
    )
