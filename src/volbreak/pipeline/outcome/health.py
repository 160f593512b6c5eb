"""Whether a home is well: its runs start, its data is recent and its stocks arrive."""

import datetime as dt
import json
import time
from contextlib import suppress
from typing import Literal

from volbreak.calendars.calendar import Calendar, calendar_for
from volbreak.home import Home
from volbreak.settings import Settings
from volbreak.sources.discovery import is_missing
from volbreak.utils.atomic import write_atomically
from volbreak.utils.secrets import without_passwords
from volbreak.warehouse.connection import open_to_read
from volbreak.warehouse.missing_data import read_missing
from volbreak.warehouse.status import ACTIVE_DAYS, Arrivals, read_arrivals
from volbreak.wording.missing_data import missing_sentence
from volbreak.wording.phrases import count, printable, some_of

_FAILED_START = ".failed-start"

# The targets that lack the published results, and the removals that no run has told of yet.
Kept = Literal["not-exported", "untold"]


def health_problems(home: Home, settings: Settings) -> list[str]:
    """What is wrong with the published results' feed, if ``max_age_sessions`` is set."""
    if settings.max_age_sessions is None:
        return []
    calendar = calendar_for(settings)
    with open_to_read(home.results) as db:
        arrivals = read_arrivals(db, is_cut_off=settings.until is not None)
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


def _mostly_absent(arrivals: Arrivals) -> list[str]:
    absent = arrivals.absent
    if 2 * len(absent) <= arrivals.n_active:
        return []
    return [
        f"Most active stocks did not arrive: {len(absent):,} of the {arrivals.n_active:,} with "
        f"data in the last {ACTIVE_DAYS} days have none for {arrivals.latest_date} "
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


def kept(home: Home, kind: Kept) -> dict[str, str]:
    """Problems that outlast a killed run, by name. They are read while the warehouse is locked."""
    try:
        return dict(json.loads((home.root / f".{kind}.json").read_bytes()))
    except (OSError, ValueError):
        return {}


def keep(home: Home, kind: Kept, problems: dict[str, str]) -> None:
    """Replace what ``kept`` gives."""
    if problems != kept(home, kind):
        with suppress(OSError):  # a read-only home can still be exported
            write_atomically(home.root / f".{kind}.json", json.dumps(problems, indent=1))
