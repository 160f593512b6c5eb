"""An exchange's sessions, as arrays that whole columns of times can be looked up in."""

import datetime as dt
import difflib
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.errors import SettingsError

NS_PER_SECOND = 10**9
NS_PER_MINUTE = 60 * NS_PER_SECOND
NS_PER_DAY = 1440 * NS_PER_MINUTE

# The library's default bounds move with today's date and leave out the paper's first years.
_FIRST_DAY = dt.date(1985, 1, 1)
_YEARS_AHEAD = 3
# Exchanges change their hours. Fixed years keep "regular" the same from one run to the next.
_REGULAR_YEARS = (dt.date(2015, 1, 1), dt.date(2024, 12, 31))
_SHORT_RUN = 2000


@dataclass(frozen=True, eq=False)
class Calendar:
    """The sessions of one exchange.

    ``sessions`` has a row a session: ``date``, then ``open``, ``break_start``, ``break_end`` and
    ``close`` in nanoseconds since the epoch, and ``minutes`` of trading time. A session without
    a lunch break has one of no length at its close.
    """

    name: str
    timezone: str
    sessions: pl.DataFrame
    regular_minutes: int
    first_day: dt.date
    last_day: dt.date

    def n_intervals(self, minutes: int) -> int:
        """K: the number of intervals of ``minutes`` in a regular session."""
        length = self.regular_minutes
        fitting = [m for m in range(1, length // 2 + 1) if length % m == 0]
        if minutes not in fitting:
            raise SettingsError(
                f"minutes = {minutes} does not cut the {length}-minute session of {self.name} "
                f"into two or more equal intervals. Use one of {', '.join(map(str, fitting))}."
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
        .select(
            pl.min_horizontal("open", pl.max_horizontal("midnight", pl.col("close").shift() + 1))
        )
    )
    return starts.to_series().to_numpy(), int(days.to_physical()[0])


@cache
def load_calendar(name: str = "XNYS", session_minutes: int | None = None) -> Calendar:
    """The calendar that exchange_calendars knows by ``name``.

    A regular session is ``session_minutes`` long; by default, as long as most were in 2015-2024.
    """
    calendar = _with_usual_sessions(name)
    if session_minutes is None or session_minutes == calendar.regular_minutes:
        return calendar
    if session_minutes not in calendar.sessions["minutes"]:
        raise SettingsError(
            f"session_minutes = {session_minutes}, but no session of {calendar.name} is that long. "
            f"Most last {calendar.regular_minutes} minutes."
        )
    return replace(calendar, regular_minutes=session_minutes)


@cache
def _with_usual_sessions(name: str) -> Calendar:
    import exchange_calendars  # it brings pandas: half a second that most commands can save

    known = exchange_calendars.get_calendar_names()
    if name.upper() in known:
        name = name.upper()
    if name not in known:
        near = difflib.get_close_matches(name.upper(), known) or ["XNYS", "XLON", "XSHG", "24/7"]
        raise SettingsError(
            f"calendar = {name!r} is not known. Use a name from exchange_calendars, "
            f"such as {', '.join(near)}."
        )
    name = exchange_calendars.resolve_alias(name)
    factory = exchange_calendars.calendar_utils._default_calendar_factories[name]
    first, last = _FIRST_DAY, dt.date(dt.date.today().year + _YEARS_AHEAD, 12, 31)
    if factory.bound_min() is not None:
        first = max(first, factory.bound_min().date())
    if factory.bound_max() is not None:
        last = min(last, factory.bound_max().date())
    exchange = factory(start=first, end=last)

    edges = ["open", "break_start", "break_end", "close"]
    sessions = (
        pl.from_pandas(exchange.schedule.reset_index(names="date"))
        .select(pl.col("date").dt.date(), pl.col(edges).dt.epoch("ns"))
        .with_columns(pl.col("break_start", "break_end").fill_null(pl.col("close")))
        .with_columns(
            minutes=(pl.col("close") - pl.col("break_end") + pl.col("break_start") - pl.col("open"))
            // NS_PER_MINUTE
        )
    )
    lengths = sessions.filter(pl.col("date").is_between(*_REGULAR_YEARS))["minutes"]
    usual = int(lengths.mode().sort()[-1])
    return Calendar(name, str(exchange.tz), sessions, usual, first, last)
