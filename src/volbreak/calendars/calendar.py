"""An exchange's sessions, as arrays that whole columns of times can be looked up in."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.calendars.exchange_cache import cached_schedule
from volbreak.calendars.exchanges import BOUNDS
from volbreak.calendars.hours import Hours, parse_hours
from volbreak.errors import SettingsError

NS_PER_SECOND = 10**9
NS_PER_MINUTE = 60 * NS_PER_SECOND
NS_PER_DAY = 1440 * NS_PER_MINUTE

_YEARS_AHEAD = 3
# Until the data says which hours are regular, these years do. They are fixed, so runs agree.
_REGULAR_YEARS = (dt.date(2015, 1, 1), dt.date(2024, 12, 31))
# A session is compared with this many around it to tell a half day from a change of hours.
_NEIGHBOURS = 21
_SHORT_RUN = 2000


@dataclass(frozen=True, eq=False)
class Calendar:
    """The sessions of one exchange.

    ``sessions`` has a row a session: ``date``, then ``open``, ``break_start``, ``break_end`` and
    ``close`` in nanoseconds since the epoch, and ``minutes`` of trading time. A session without
    a lunch break has one of no length at its close. Prices up to ``auction_end`` count as the
    closing price. ``usual_minutes`` is the length of the sessions around it.

    Holidays are known up to ``known_until``; from there to ``last_day``, sessions go by weekdays.
    With ``has_given_hours``, the hours are those of a setting and not the exchange's own.
    """

    name: str
    timezone: str
    sessions: pl.DataFrame
    regular_minutes: int
    first_day: dt.date
    last_day: dt.date
    known_until: dt.date
    has_given_hours: bool

    def n_intervals(self, minutes: int) -> int:
        """K: the number of intervals of ``minutes`` in a regular session."""
        length = self.regular_minutes
        fitting = [m for m in range(1, length // 2 + 1) if length % m == 0]
        if minutes not in fitting:
            raise SettingsError(
                f"minutes = {minutes} does not cut the {length}-minute session of {self.name} "
                f"into two or more equal intervals. Use one of {', '.join(map(str, fitting))}, "
                "or give other hours with --session-hours."
            )
        return length // minutes

    def dates_of(self, times: NDArray[np.int64]) -> NDArray[np.int32]:
        """The trading date of each instant, in days since the epoch.

        That is the date on the exchange's clock, except where a session crosses midnight: it
        keeps all its hours.
        """
        starts, first = _day_starts(self)
        # Times mostly come in long ascending runs, in which it is faster to look up the days.
        edges = np.flatnonzero(times[1:] < times[:-1]) + 1
        if len(edges) >= len(times) // _SHORT_RUN:
            return (np.searchsorted(starts, times, side="right") + (first - 1)).astype(np.int32)
        return np.concatenate(
            [_dates_of_sorted(run, starts, first) for run in np.split(times, edges)]
        )


def _dates_of_sorted(
    times: NDArray[np.int64], starts: NDArray[np.int64], first: int
) -> NDArray[np.int32]:
    low, high = np.searchsorted(starts, times[[0, -1]], side="right")
    counts = np.diff(np.searchsorted(times, starts[low:high]), prepend=0, append=len(times))
    return np.repeat(np.arange(low, high + 1, dtype=np.int32) + np.int32(first - 1), counts)


@cache
def _day_starts(calendar: Calendar) -> tuple[NDArray[np.int64], int]:
    """The instant at which each trading date begins, and the first of those dates."""
    days = pl.date_range(calendar.first_day, calendar.last_day + dt.timedelta(1), eager=True)
    # Noon less twelve hours, because some zones skip midnight when their clocks change.
    noon = days.cast(pl.Datetime("ns")) + dt.timedelta(hours=12)
    midnight = noon.dt.replace_time_zone(calendar.timezone).dt.epoch("ns") - NS_PER_DAY // 2
    starts = (
        pl.DataFrame({"date": days, "midnight": midnight})
        .join(calendar.sessions, on="date", how="left", maintain_order="left")
        .with_columns(after_last=pl.col("auction_end").shift() + 1)
        .select(pl.min_horizontal("open", pl.max_horizontal("midnight", "after_last")))
    )
    return starts.to_series().to_numpy(), int(days.to_physical()[0])


def calendar_for(settings: Mapping[str, Any] | Iterable[tuple[str, Any]]) -> Calendar:
    """The calendar of a ``Settings``, or of settings that any version stored as JSON."""
    values = dict(settings)
    return load_calendar(
        values["calendar"],
        values.get("session_minutes"),
        values.get("session_hours"),
        values.get("auction_minutes", 0),
    )


@cache
def load_calendar(
    name: str = "XNYS",
    session_minutes: int | None = None,
    session_hours: str | None = None,
    auction_minutes: int = 0,
) -> Calendar:
    """The calendar that exchange_calendars knows by ``name``, with the settings of those names.

    A regular session is ``session_minutes`` long; by default, as long as most were in 2015-2024.
    """
    calendar = _with_usual_length(name, session_hours, auction_minutes)
    if session_minutes is None or session_minutes == calendar.regular_minutes:
        return calendar
    if session_minutes not in calendar.sessions["minutes"]:
        raise SettingsError(
            f"session_minutes = {session_minutes}, but no session of {calendar.name} is that long. "
            f"Most last {calendar.regular_minutes} minutes. To set other hours, give "
            "--session-hours and no --session-minutes."
        )
    return replace(calendar, regular_minutes=session_minutes)


def wall_minutes(bound: str, timezone: str) -> pl.Expr:
    """A bound of the sessions on the clock of ``timezone``, as ``Hours`` counts minutes."""
    local = pl.from_epoch(bound, "ns").dt.convert_time_zone(timezone).dt.replace_time_zone(None)
    return (local - pl.col("date").cast(pl.Datetime("ns"))).dt.total_minutes()


@cache
def _with_usual_length(name: str, session_hours: str | None, auction_minutes: int) -> Calendar:
    last_day = dt.date(dt.date.today().year + _YEARS_AHEAD, 12, 31)
    schedule = cached_schedule(name, last_day)
    sessions, timezone = schedule.sessions, schedule.timezone
    usual = _usual(pl.col("minutes"))
    if session_hours:
        hours = parse_hours(session_hours)
        sessions = _with_hours(sessions, timezone, hours)
        timezone, usual = hours.timezone or timezone, pl.lit(hours.minutes, pl.Int64)
    close = pl.col("close")
    before_next = pl.max_horizontal(close, pl.col("open").shift(-1).fill_null(2**62) - 1)
    sessions = sessions.with_columns(
        minutes=(close - pl.col("break_end") + pl.col("break_start") - pl.col("open"))
        // NS_PER_MINUTE,
        auction_end=pl.min_horizontal(close + auction_minutes * NS_PER_MINUTE, before_next),
    ).with_columns(usual_minutes=usual)
    lengths = sessions.filter(pl.col("date").is_between(*_REGULAR_YEARS))["minutes"]
    regular = hours.minutes if session_hours else int(lengths.mode().sort()[-1])
    days = schedule.first_day, last_day, schedule.known_until
    return Calendar(schedule.name, timezone, sessions, regular, *days, bool(session_hours))


def _usual(minutes: pl.Expr) -> pl.Expr:
    median = minutes.rolling_median(_NEIGHBOURS, center=True)
    return median.forward_fill().backward_fill().cast(pl.Int64)


def _with_hours(sessions: pl.DataFrame, timezone: str, hours: Hours) -> pl.DataFrame:
    """The same dates with other hours. A late open or an early close still shortens its day."""
    opens, closes = wall_minutes("open", timezone), wall_minutes("close", timezone)
    earliest = pl.when(opens > _usual(opens)).then("open")
    latest = pl.when(closes < _usual(closes)).then("close")

    def bound(name: str) -> pl.Expr:
        instant = _instant(getattr(hours, name), hours.timezone or timezone)
        return pl.min_horizontal(pl.max_horizontal(instant, earliest), latest).alias(name)

    return sessions.select("date", *map(bound, BOUNDS))


def _instant(minutes: int, timezone: str) -> pl.Expr:
    """When each date's clock shows ``minutes``; an hour later if the clocks skip that time."""
    midnight = pl.col("date").cast(pl.Datetime("ns"))
    return pl.coalesce(
        (midnight + dt.timedelta(minutes=minutes + later))
        .dt.replace_time_zone(timezone, ambiguous="earliest", non_existent="null")
        .dt.epoch("ns")
        for later in (0, 60)
    )
