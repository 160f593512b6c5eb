"""Read the state of a home: the published results, recent runs, refused files and arrivals."""

import datetime as dt
import json
from dataclasses import dataclass, field
from typing import Any

from volbreak.home import Home
from volbreak.warehouse.connection import BusyError, DamagedError, Database, open_to_read
from volbreak.warehouse.news import NewsItem, read_news
from volbreak.warehouse.schema import stored_version

# A stock that has had no data for this many calendar days is taken to be delisted.
ACTIVE_DAYS = 30


@dataclass(frozen=True)
class MarketScan:
    """The stocks with valid days, the days on which enough of them are pooled, and the events."""

    n_stocks: int
    n_days: int
    n_events: int


@dataclass(frozen=True)
class Published:
    """The results as analysts see them. ``n_up_to_date`` stocks reach the market's last day."""

    at: dt.datetime
    settings: dict[str, Any]
    market: dict[str, Any]
    n_up_to_date: int
    left_out: dict[str, int]
    news: list[NewsItem]
    market_scan: MarketScan | None


@dataclass
class Status:
    """``runs`` are the latest first; ``refused`` pairs each path with its error.

    ``last_run`` is the latest that was not a study. ``damaged`` has the error of each damaged file.
    """

    published: Published | None = None
    is_busy: bool = False
    damaged: list[str] = field(default_factory=list)
    runs: list[dict[str, Any]] = field(default_factory=list)
    last_run: dict[str, Any] | None = None
    refused: list[tuple[str, str]] = field(default_factory=list)


@dataclass(frozen=True)
class Arrivals:
    """How far the data reaches.

    ``last_date`` is the last session with usable data, and ``latest_date`` the last with any. The
    ``absent`` stocks have none for that session, although they are among the active ones.
    """

    last_date: dt.date | None
    latest_date: dt.date | None = None
    n_active: int = 0
    absent: list[str] = field(default_factory=list)


def read_status(home: Home, n_runs: int) -> Status:
    """The published results, with the runs and files of the warehouse unless a run holds it.

    Only the warehouse knows of runs that failed since the last publication.
    """
    status = Status()
    for path in (path for path in (home.results, home.warehouse) if path.exists()):
        try:
            with open_to_read(path) as db:
                stored_version(db, path)
                if path == home.results:
                    status.published = _published(db)
                _read_history(db, n_runs, status)
        except DamagedError as error:
            status.damaged.append(str(error))
        except BusyError:
            if path == home.results:
                raise
            status.is_busy = True
    return status


def read_arrivals(db: Database, *, is_cut_off: bool) -> Arrivals:
    """From the published tables. If ``until`` has cut those off, only the files' dates count."""
    if is_cut_off:
        return Arrivals(db.value("SELECT max(last_date) FROM sources WHERE rows_kept > 0"))
    # A half day is left out of the tests, but there is nothing wrong with its data.
    stocks = db.rows(
        """
        SELECT symbol, max(date) FILTER (is_usable), max(date) FROM (
            SELECT symbol, last_date AS date, true AS is_usable FROM stock_summary
            UNION ALL
            SELECT symbol, date, reason = 'short_session' FROM excluded_days
            WHERE reason <> 'missing'
        )
        WHERE date IS NOT NULL GROUP BY symbol ORDER BY symbol
        """
    )
    if not stocks:
        return Arrivals(None)
    latest = max(seen for _, _, seen in stocks)
    active = {symbol: seen for symbol, _, seen in stocks if (latest - seen).days <= ACTIVE_DAYS}
    return Arrivals(
        max((usable for _, usable, _ in stocks if usable), default=None),
        latest,
        len(active),
        [symbol for symbol, seen in active.items() if seen < latest],
    )


def _published(db: Database) -> Published | None:
    latest = db.rows(
        "SELECT finished_at, settings FROM runs "
        "WHERE status = 'completed' AND flow <> 'study' ORDER BY run_id DESC LIMIT 1"
    )
    markets = db.frame("FROM market_summary").to_dicts()
    if not (latest and markets):
        return None
    [(at, settings)] = latest
    return Published(
        at,
        json.loads(settings),
        markets[0],
        db.value("SELECT count(*) FROM stock_summary SEMI JOIN market_summary USING (last_date)"),
        dict(db.rows("SELECT reason, count(*) FROM excluded_days GROUP BY reason")),
        read_news(db),
        _market_scan(db),
    )


def _market_scan(db: Database) -> MarketScan | None:
    if not db.value("SELECT 1 FROM duckdb_tables() WHERE table_name = 'market_profile'"):
        return None  # published by a version without it
    return MarketScan(
        db.value("SELECT count(*) FROM stock_summary WHERE n_days > 0"),
        db.value("SELECT count(*) FROM market_profile"),
        db.value("SELECT count(*) FROM market_events"),
    )


def _read_history(db: Database, n_runs: int, status: Status) -> None:
    status.runs = db.frame("FROM runs ORDER BY run_id DESC LIMIT $n", n=n_runs).to_dicts()
    last = db.frame("FROM runs WHERE flow <> 'study' ORDER BY run_id DESC LIMIT 1").to_dicts()
    status.last_run = last[0] if last else None
    status.refused = db.rows(
        "SELECT path, error FROM sources WHERE status = 'refused' ORDER BY run_id DESC, path"
    )
