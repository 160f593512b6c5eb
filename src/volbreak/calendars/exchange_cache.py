"""Exchanges' sessions kept in the user's cache folder, since building them takes a second."""

import datetime as dt
import hashlib
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from urllib.parse import quote
from zipfile import BadZipFile
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from volbreak.calendars import exchanges
from volbreak.calendars.exchanges import BOUNDS, Schedule
from volbreak.home import cache_folder
from volbreak.utils.atomic import draft_of


def cached_schedule(name: str, last_day: dt.date) -> Schedule:
    """The schedule of ``name``. A copy that is stale, damaged or out of reach is passed over."""
    # RuntimeError: the user has no home folder.
    with suppress(OSError, RuntimeError, BadZipFile, EOFError, KeyError, ValueError):
        if schedule := _read(_path(name), last_day):
            return schedule
    schedule = exchanges.build_schedule(name, last_day)
    with suppress(OSError, RuntimeError):
        _write(_path(name), schedule, last_day)
    return schedule


def _path(name: str) -> Path:
    return cache_folder() / "calendars" / f"{quote(name.upper(), safe='')}.npz"


def _fingerprint(timezone: str, last_day: dt.date) -> str:
    """A hash of all that a schedule depends on: the library, our code and the zone's rules."""
    zone, end = ZoneInfo(timezone), dt.datetime.combine(last_day, dt.time())
    offsets = [zone.utcoffset(end - dt.timedelta(weeks=n)) for n in range(10 * 52)]
    inputs = f"{version('exchange_calendars')} {last_day} {offsets}"
    return hashlib.sha256(inputs.encode() + Path(exchanges.__file__).read_bytes()).hexdigest()


def _read(path: Path, last_day: dt.date) -> Schedule | None:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        fingerprint, name, timezone, *days = stored["about"].tolist()
        if fingerprint != _fingerprint(timezone, last_day):
            return None
        sessions = pl.DataFrame({column: stored[column] for column in ("date", *BOUNDS)})
    first_day, known_until = map(dt.date.fromisoformat, days)
    return Schedule(name, timezone, first_day, known_until, sessions)


def _write(path: Path, schedule: Schedule, last_day: dt.date) -> None:
    fingerprint = _fingerprint(schedule.timezone, last_day)
    about = (
        fingerprint,
        schedule.name,
        schedule.timezone,
        schedule.first_day,
        schedule.known_until,
    )
    columns = {column.name: column.to_numpy() for column in schedule.sessions}
    path.parent.mkdir(parents=True, exist_ok=True)
    # By a rename, because other processes may be reading or writing the same file.
    with draft_of(path) as draft:
        np.savez(draft, about=np.array(about, dtype=str), **columns)  # type: ignore[arg-type]
