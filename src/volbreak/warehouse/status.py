"""Read what ``volbreak status`` shows: the published results, recent runs and refused files."""

import datetime as dt
from dataclasses import dataclass
from typing import Any, NamedTuple

from volbreak.home import Home
from volbreak.warehouse.connection import BusyError, Database, open_to_read
from volbreak.warehouse.schema import stored_version


class _History(NamedTuple):
    runs: list[dict[str, Any]]
    refused: list[tuple[str, str]]


@dataclass(frozen=True)
class Published:
    """The results as analysts see them. ``n_up_to_date`` stocks reach the market's last day."""

    at: dt.datetime
    calendar: str
    market: dict[str, Any]
    n_up_to_date: int
    left_out: dict[str, int]


@dataclass(frozen=True)
class Status:
    """``runs`` are the latest first; ``refused`` pairs each path with its error."""

    is_busy: bool
    runs: list[dict[str, Any]]
    refused: list[tuple[str, str]]
    published: Published | None


def read_status(home: Home, n_runs: int) -> Status:
    """The published results, with the runs and files of the warehouse unless a run holds it.

    Only the warehouse knows of runs that failed since the last publication.
    """
    published, history = None, _History([], [])
    if home.results.exists() or not home.warehouse.exists():
        with open_to_read(home.results) as db:
            stored_version(db, home.results)
            published, history = _published(db), _history(db, n_runs)
    try:
        if home.warehouse.exists():
            with open_to_read(home.warehouse) as db:
                stored_version(db, home.warehouse)
                history = _history(db, n_runs)
    except BusyError:
        return Status(True, *history, published)
    return Status(False, *history, published)


def _published(db: Database) -> Published | None:
    latest = db.rows(
        "SELECT finished_at, settings ->> 'calendar' FROM runs "
        "WHERE status = 'completed' AND flow <> 'study' ORDER BY run_id DESC LIMIT 1"
    )
    markets = db.frame("FROM market_summary").to_dicts()
    if not (latest and markets):
        return None
    [(at, calendar)] = latest
    return Published(
        at,
        calendar,
        markets[0],
        db.value("SELECT count(*) FROM stock_summary SEMI JOIN market_summary USING (last_date)"),
        dict(db.rows("SELECT reason, count(*) FROM excluded_days GROUP BY reason")),
    )


def _history(db: Database, n_runs: int) -> _History:
    return _History(
        db.frame("FROM runs ORDER BY run_id DESC LIMIT $n_runs", n_runs=n_runs).to_dicts(),
        db.rows(
            "SELECT path, error FROM sources WHERE status = 'refused' ORDER BY run_id DESC, path"
        ),
    )
