"""The state of a home: its results, runs and refused files, and whether its data is recent."""

import datetime as dt
import json
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from volbreak.calendars.calendar import Calendar, calendar_for
from volbreak.home import Home
from volbreak.news.storage import NewsItem, read_news
from volbreak.publish.missing_data import missing_sentence, read_missing
from volbreak.settings import Settings
from volbreak.sources.discovery import is_missing
from volbreak.utils.atomic import write_atomically
from volbreak.utils.secrets import without_passwords
from volbreak.warehouse.connection import BusyError, DamagedError, Database, open_to_read
from volbreak.warehouse.schema import stored_version
from volbreak.wording.phrases import count, printable, some_of

# A stock that has had no data for this many calendar days is taken to be delisted.
_ACTIVE_DAYS = 30

_FAILED_START = ".failed-start"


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
class _Arrivals:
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


def _read_arrivals(db: Database, *, is_cut_off: bool) -> _Arrivals:
    """From the published tables. If ``until`` has cut those off, only the files' dates count."""
    if is_cut_off:
        return _Arrivals(db.value("SELECT max(last_date) FROM sources WHERE rows_kept > 0"))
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
        return _Arrivals(None)
    latest = max(seen for _, _, seen in stocks)
    active = {symbol: seen for symbol, _, seen in stocks if (latest - seen).days <= _ACTIVE_DAYS}
    return _Arrivals(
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


def health_problems(home: Home, settings: Settings) -> list[str]:
    """What is wrong with the published results' feed, if ``max_age_sessions`` is set."""
    if settings.max_age_sessions is None:
        return []
    calendar = calendar_for(settings)
    with open_to_read(home.results) as db:
        arrivals = _read_arrivals(db, is_cut_off=settings.until is not None)
        missing = read_missing(db)
    mostly_absent = _mostly_absent(arrivals)
    untold = ("stopped", "absent") if mostly_absent else ("stopped",)
    return [
        *_too_old(arrivals.last_date, calendar, settings.max_age_sessions),
        *(
            f"The source {without_passwords(source.path)} is missing: no file or folder matches it."
            for source in settings.sources
            if is_missing(source.path, home.root)
        ),
        *mostly_absent,
        *(missing_sentence(row) for row in missing if row["problem"] not in untold),
    ]


def sessions_since(date: dt.date, calendar: Calendar) -> int:
    """The number of sessions after ``date`` that have closed."""
    sessions = calendar.sessions
    return int(((sessions["date"] > date) & (sessions["close"] < time.time_ns())).sum())


def _too_old(last_date: dt.date | None, calendar: Calendar, max_age: int) -> list[str]:
    if last_date is None:
        return ["There is no data: no stock has a valid day."]
    age = sessions_since(last_date, calendar)
    if age <= max_age:
        return []
    return [
        f"The data is stale: it ends on {last_date}, {count(age, 'session')} ago, "
        f"and max_age_sessions is {max_age}."
    ]


def _mostly_absent(arrivals: _Arrivals) -> list[str]:
    absent = arrivals.absent
    if 2 * len(absent) <= arrivals.n_active:
        return []
    return [
        f"Most active stocks did not arrive: {len(absent):,} of the {arrivals.n_active:,} with "
        f"data in the last {_ACTIVE_DAYS} days have none for {arrivals.latest_date} "
        f"({some_of(absent)})."
    ]


def record_failed_start(home: Home, flow: str, error: str) -> None:
    """Keep the failure until a later run gets as far as the warehouse."""
    now = dt.datetime.now(dt.UTC)
    text = f"`volbreak {flow}` did not start on {now:%Y-%m-%d %H:%M} UTC: {error}"
    with suppress(OSError):  # the error to report is the run's own
        write_atomically(home.root / _FAILED_START, printable(text))


def clear_failed_start(home: Home) -> None:
    with suppress(OSError):
        (home.root / _FAILED_START).unlink()


def failed_start(home: Home) -> str | None:
    """When and why the last run failed to start, if it did."""
    try:
        return (home.root / _FAILED_START).read_text(encoding="utf-8")
    except OSError:
        return None
