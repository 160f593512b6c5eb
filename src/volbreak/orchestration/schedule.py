"""When a home's pipeline is due."""

import json
from contextlib import suppress
from typing import Any

import polars as pl

from volbreak.calendars.calendar import Calendar, calendar_for
from volbreak.home import Home
from volbreak.pipeline.home.grid import remembered_grid, with_remembered
from volbreak.settings import Settings
from volbreak.warehouse.connection import BusyError, open_to_read
from volbreak.warehouse.schema import stored_version

# Vendors need a while to deliver the day's file.
_AFTER_THE_CLOSE = pl.duration(hours=1)
# Exchanges change their hours and even their weekends, so only the latest sessions count.
_LATEST_SESSIONS = 250
# A few special sessions on a weekend do not make it a trading day.
_FEWEST_SESSIONS_A_WEEKDAY = 10


def after_the_close(calendar: Calendar) -> str:
    """A cron string, on the exchange's clock, for an hour after each usual close."""
    close = pl.from_epoch("close", "ns").dt.convert_time_zone(calendar.timezone)
    due = calendar.sessions.tail(_LATEST_SESSIONS).select(close + _AFTER_THE_CLOSE).to_series()
    time = due.dt.time().mode().sort()[-1]
    weekdays = (due.dt.weekday() % 7).to_list()
    days = [day for day in range(7) if weekdays.count(day) >= _FEWEST_SESSIONS_A_WEEKDAY]
    return f"{time.minute} {time.hour} * * {_cron_days(days)}"


def _cron_days(days: list[int]) -> str:
    if len(days) == 7:
        return "*"
    is_range = days == list(range(days[0], days[-1] + 1))
    return f"{days[0]}-{days[-1]}" if is_range else ",".join(map(str, days))


def calendar_of(home: Home, settings: Settings) -> Calendar:
    """The calendar and hours that the settings name, or else those that the home remembers."""
    return calendar_for(with_remembered(settings, _remembered(home)))


def _remembered(home: Home) -> dict[str, Any]:
    if home.warehouse.exists():
        with suppress(BusyError), open_to_read(home.warehouse) as db:
            stored_version(db, home.warehouse)
            return remembered_grid(db)
    if not home.results.exists():
        return {}
    with open_to_read(home.results) as db:
        return dict(json.loads(db.value("SELECT settings FROM runs ORDER BY run_id DESC") or "{}"))
