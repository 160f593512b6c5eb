"""What exchange_calendars knows of each exchange. No other module imports that library.

It is imported on first use, because it brings pandas and takes most of a second. Building an
exchange's sessions takes another, so they are kept in the user's cache folder.
"""

import datetime as dt
import difflib
import hashlib
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import quote
from zipfile import BadZipFile
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from volbreak.calendars.hours import MINUTES_A_DAY, Hours
from volbreak.errors import SettingsError
from volbreak.home import cache_folder
from volbreak.utils.atomic import draft_of

BOUNDS = ("open", "break_start", "break_end", "close")

# The library's default bounds move with today's date and leave out the paper's first years.
_FIRST_DAY = dt.date(1985, 1, 1)
# Venues that the library lacks, under the calendar of the main exchange of their country.
_SAME_COUNTRY = {
    "XBOM": ("XNSE", "NSE", "NIFTY", "MUMBAI", "INDIA"),
    "XSHG": ("XSHE", "SZSE", "BJSE", "SHENZHEN", "CHINA"),
    "XKRX": ("XKOS", "KOSDAQ", "KOSPI", "KRX"),
    "XTAI": ("ROCO", "TPEX", "TWSE"),
    "XTKS": ("XJPX", "XNGO", "XFKA", "XSAP", "TSE", "JAPAN"),
    "XTSE": ("XCNQ", "NEOE", "TSXV", "CANADA"),
    "XNYS": ("XNGS", "XNMS", "XNCM", "XCHI", "IEXG", "IEX", "EDGX", "EDGA", "AMEX", "ARCA", "US"),
    "XMOS": ("MISX", "MOEX"),
    "XMIL": ("MTAA",),
    "XETR": ("XETRA", "XBER", "XMUN", "XGAT"),
    "CMES": ("XCME", "XCBT", "XNYM", "XCEC", "GLBX", "GLOBEX"),
    "24/7": ("CRYPTO",),
}
_SEVERAL = 3
_FOREIGN_EXCHANGE = ("FX", "FOREX")


@dataclass(frozen=True)
class Schedule:
    """An exchange's sessions: ``date``, and the ``BOUNDS`` in nanoseconds since the epoch.

    The library lists holidays up to ``known_until``. Later sessions fall on every trading weekday.
    """

    name: str
    timezone: str
    first_day: dt.date
    known_until: dt.date
    sessions: pl.DataFrame


def build_schedule(name: str, last_day: dt.date) -> Schedule:
    """The sessions of the exchange ``name``, or of the one that it is an alias of."""
    name = _resolved(name)
    kind = _classes()[name]
    first_day = max(_FIRST_DAY, kind.bound_min().date()) if kind.bound_min() else _FIRST_DAY
    known_until = min(last_day, kind.bound_max().date()) if kind.bound_max() else last_day

    class Unbounded(kind):  # type: ignore[misc, valid-type]
        @classmethod
        def bound_max(cls) -> None:
            return None

    exchange = Unbounded(start=first_day, end=last_day)
    table = exchange.schedule
    columns = {bound: table[bound].to_numpy("datetime64[ns]") for bound in BOUNDS}
    sessions = (
        pl.DataFrame({"date": table.index.to_numpy().astype(np.dtype("M8[D]")), **columns})
        .with_columns(pl.col(BOUNDS).dt.epoch("ns"))
        .with_columns(pl.col("break_start", "break_end").fill_null(pl.col("close")))
    )
    known_until = min(known_until, _end_of_listed_holidays(exchange, sessions["date"]))
    return Schedule(name, str(exchange.tz), first_day, known_until, sessions)


def _end_of_listed_holidays(exchange: Any, sessions: pl.Series) -> dt.date:
    """Some calendars list their movable holidays year by year, and stop without saying so.

    That shows as a last year with several listed ones, after which there are more sessions a year.
    """
    listed = Counter(int(str(day)[:4]) for day in exchange.adhoc_holidays)
    last = max((year for year, number in listed.items() if number >= _SEVERAL), default=0)
    years = range(last - 4, last + 1)
    if last >= sessions[-1].year or any(listed[year] < _SEVERAL for year in years):
        return dt.date.max
    n_sessions = Counter(sessions.dt.year())
    later = range(last + 1, min(last + 6, sessions[-1].year + 1))
    gain = np.mean([n_sessions[y] for y in later]) - np.mean([n_sessions[y] for y in years])
    return dt.date(last, 12, 31) if gain >= _SEVERAL / 2 else dt.date.max


@cache
def hours_by_exchange(day: dt.date) -> dict[str, Hours]:
    """Each exchange's usual hours and zone as of ``day``, without building its sessions."""
    return {name: _usual_hours(kind, day) for name, kind in _classes().items()}


def _usual_hours(kind: Any, day: dt.date) -> Hours:
    # The hours are properties that need no state, whereas __init__ works out every holiday.
    exchange = object.__new__(kind)

    def in_force(history: Any, days_later: int = 0) -> Any:
        times = [time for since, time in history or () if since is None or since.date() <= day]
        time = times[-1] if times else None
        return time and 60 * time.hour + time.minute + days_later * MINUTES_A_DAY

    start = in_force(exchange.open_times, exchange.open_offset)
    close = in_force(exchange.close_times, exchange.close_offset)
    break_start = in_force(exchange.break_start_times) or close
    break_end = in_force(exchange.break_end_times) or close
    return Hours(start, break_start, break_end, close, str(exchange.tz))


@cache
def _classes() -> dict[str, Any]:
    """The class of each calendar, by name. The library's own table of them is private."""
    import exchange_calendars

    found = [exchange_calendars.ExchangeCalendar]
    for kind in found:
        found += kind.__subclasses__()
    # Where two have one name, as XKRXExchangeCalendar and its Precomputed twin, the plain one wins.
    found.sort(key=lambda kind: -len(kind.__name__))
    by_name = {kind.name: kind for kind in found if kind.__module__.startswith("exchange_cal")}
    names = exchange_calendars.get_calendar_names(include_aliases=False)
    return {name: by_name[name] for name in names if name in by_name}


def _resolved(name: str) -> str:
    import exchange_calendars

    names = exchange_calendars.aliases_to_names() | {known: known for known in _classes()}
    names = {spelling.upper(): known for spelling, known in names.items()}
    if name.upper() not in names:
        raise SettingsError(f"calendar = {name!r} is not known. {_advice(name.upper(), names)}")
    return str(names[name.upper()])


def _advice(name: str, names: dict[str, str]) -> str:
    if name in _FOREIGN_EXCHANGE:
        return (
            'For foreign exchange, give --calendar 24/5 --session-hours "17:00-17:00 '
            'America/New_York".'
        )
    alike = [names[spelling] for spelling in difflib.get_close_matches(name, names)]
    nearest = [known for known, venues in _SAME_COUNTRY.items() if name in venues]
    nearest = nearest or _in_place(name) or list(dict.fromkeys(alike))
    if not nearest:
        return "Use a name from exchange_calendars, such as XNYS, XLON, XSHG or 24/7."
    hours = hours_by_exchange(dt.date.today())
    described = " or ".join(f"{known} ({hours[known]})" for known in nearest[:3])
    return (
        f"The nearest in exchange_calendars is {described}. If the hours differ, add "
        "--session-hours."
    )


def _in_place(place: str) -> list[str]:
    """The exchanges whose one-line description, or else whose zone, names ``place``."""
    word = re.compile(rf"\b{re.escape(place)}\b", re.IGNORECASE)
    titles = {
        name: (kind.__doc__ or "").strip().split("\n")[0] for name, kind in _classes().items()
    }
    zones = {name: str(kind.tz).replace("_", " ") for name, kind in _classes().items()}
    by_title, by_zone = ([n for n in texts if word.search(texts[n])] for texts in (titles, zones))
    return (by_title or by_zone) if place.strip() else []


def cached_schedule(name: str, last_day: dt.date) -> Schedule:
    """The schedule of ``name``. A copy that is stale, damaged or out of reach is passed over."""
    # RuntimeError: the user has no home folder.
    with suppress(OSError, RuntimeError, BadZipFile, EOFError, KeyError, ValueError):
        if schedule := _read_cache(_cache_path(name), last_day):
            return schedule
    schedule = build_schedule(name, last_day)
    with suppress(OSError, RuntimeError):
        _write_cache(_cache_path(name), schedule, last_day)
    return schedule


def _cache_path(name: str) -> Path:
    return cache_folder() / "calendars" / f"{quote(name.upper(), safe='')}.npz"


def _fingerprint(timezone: str, last_day: dt.date) -> str:
    """A hash of all that a schedule depends on: the library, our code and the zone's rules."""
    zone, end = ZoneInfo(timezone), dt.datetime.combine(last_day, dt.time())
    offsets = [zone.utcoffset(end - dt.timedelta(weeks=n)) for n in range(10 * 52)]
    inputs = f"{version('exchange_calendars')} {last_day} {offsets}"
    return hashlib.sha256(inputs.encode() + Path(__file__).read_bytes()).hexdigest()


def _read_cache(path: Path, last_day: dt.date) -> Schedule | None:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        fingerprint, name, timezone, *days = stored["about"].tolist()
        if fingerprint != _fingerprint(timezone, last_day):
            return None
        sessions = pl.DataFrame({column: stored[column] for column in ("date", *BOUNDS)})
    first_day, known_until = map(dt.date.fromisoformat, days)
    return Schedule(name, timezone, first_day, known_until, sessions)


def _write_cache(path: Path, schedule: Schedule, last_day: dt.date) -> None:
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
