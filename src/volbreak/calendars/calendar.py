"""An exchange's sessions as arrays, a regular one's clock, and notes on those of other hours."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.calendars.exchanges import BOUNDS, cached_schedule
from volbreak.calendars.hours import MINUTES_A_DAY, Hours, parse_hours
from volbreak.errors import SettingsError
from volbreak.wording.phrases import count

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


def _wall_minutes(bound: str, timezone: str) -> pl.Expr:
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
    opens, closes = _wall_minutes("open", timezone), _wall_minutes("close", timezone)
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


@dataclass(frozen=True)
class Clock:
    """A session cut into intervals of ``minutes``. Times are minutes after local midnight.

    Trading stops for ``lunch`` minutes after the first ``morning`` of its ``length`` minutes.
    """

    timezone: str
    minutes: int
    opening: int
    length: int
    morning: int
    lunch: int

    @property
    def closing(self) -> int:
        return self.opening + self.length + self.lunch

    @property
    def place(self) -> str:
        """``New York time``, or ``UTC``."""
        city = self.timezone.rpartition("/")[2].replace("_", " ")
        return city if city == "UTC" else f"{city} time"

    def start_of(self, interval: int) -> int:
        traded = interval * self.minutes
        return self.opening + traded + (self.lunch if traded >= self.morning else 0)

    def end_of(self, interval: int) -> int:
        traded = (interval + 1) * self.minutes
        return self.opening + traded + (self.lunch if traded > self.morning else 0)

    def window(self, start: int | None, stop: int | None) -> tuple[dt.time | None, dt.time | None]:
        """When the intervals from ``start`` until just before ``stop`` begin and end, if given."""
        if start is None or stop is None:
            return None, None
        first, last = self.start_of(start) % MINUTES_A_DAY, self.end_of(stop - 1) % MINUTES_A_DAY
        return dt.time(*divmod(first, 60)), dt.time(*divmod(last, 60))

    def intervals(self) -> list[tuple[dt.time | None, dt.time | None]]:
        """When each interval begins and ends."""
        return [self.window(k, k + 1) for k in range(self.length // self.minutes)]


@cache
def usual_clock(calendar: Calendar, minutes: int, last_date: dt.date) -> Clock:
    """The usual hours of the last 250 regular sessions up to ``last_date``."""
    local = pl.from_epoch("open", "ns").dt.convert_time_zone(calendar.timezone).dt
    regular = calendar.sessions.filter(minutes=calendar.regular_minutes)
    n_until = int(regular["date"].search_sorted(last_date, side="right"))
    hours = (
        regular.head(max(n_until, 1))
        .tail(250)
        .group_by(
            opening=local.hour().cast(pl.Int64) * 60 + local.minute(),
            morning=(pl.col("break_start") - pl.col("open")) // NS_PER_MINUTE,
            lunch=(pl.col("break_end") - pl.col("break_start")) // NS_PER_MINUTE,
        )
        .len()
        .sort("len", "opening")
        .drop("len")
        .row(-1, named=True)
    )
    return Clock(calendar.timezone, minutes, length=calendar.regular_minutes, **hours)


def clock_of_year(calendar: Calendar, minutes: int, date: dt.date) -> Clock:
    """The usual hours in the year of ``date``."""
    return usual_clock(calendar, minutes, dt.date(date.year, 12, 31))


def usual_lengths(calendar: Calendar) -> list[int]:
    """The lengths that the exchange's ordinary sessions have had. Half days are not among them."""
    return calendar.sessions["usual_minutes"].unique().sort().to_list()


def check_interval(calendar: Calendar, minutes: int, session_minutes: int | None) -> None:
    """Refuse ``minutes`` before any file is read, unless it fits a length that may be chosen."""
    lengths = [] if session_minutes else usual_lengths(calendar)
    if not any(length % minutes == 0 and length > minutes for length in lengths):
        calendar.n_intervals(minutes)


def commonest_length(calendar: Calendar, days: pl.DataFrame) -> int | None:
    """The usual length on most stock-days; in a tie, the later. None if no date is a session.

    ``days`` has a row a date: ``date``, and ``n_stocks`` that have rows on it.
    """
    sessions = days.join(calendar.sessions, on="date")
    votes = sessions.group_by("usual_minutes").agg(pl.sum("n_stocks"), pl.max("date"))
    return int(votes.sort("n_stocks", "date")["usual_minutes"][-1]) if votes.height else None


def calendar_notes(calendar: Calendar, days: pl.DataFrame, *, in_home: bool) -> list[str]:
    """Notes on the days that have other hours than the regular ones, or unknown holidays."""
    sessions = days.join(calendar.sessions, on="date").sort("date")
    minutes = pl.col("minutes")
    others = sessions.filter(
        minutes == pl.col("usual_minutes"), minutes != calendar.regular_minutes
    )
    notes = [
        _other_hours_note(calendar, era, in_home)
        for era in others.partition_by("minutes", maintain_order=True)
    ]
    if sessions.height and sessions["date"][-1] > calendar.known_until:
        notes.append(
            f"exchange_calendars knows the holidays of {calendar.name} only until "
            f"{calendar.known_until}. Later sessions are taken to be every trading weekday, with "
            "the usual hours, so a holiday counts as a missing day. Upgrade it: "
            "pip install --upgrade exchange_calendars"
        )
    return notes


def _other_hours_note(calendar: Calendar, era: pl.DataFrame, in_home: bool) -> str:
    length, first, last = era["minutes"][0], era["date"][0], era["date"][-1]
    regular = calendar.sessions.filter(minutes=calendar.regular_minutes)
    theirs, ours = _hours(era, calendar), _hours(regular, calendar)
    give = "run `volbreak reprocess {}`" if in_home else "give {}"
    note = (
        f"Left out {count(int(era['n_stocks'].sum()), 'stock-day')} from {first} to {last}: "
        f"{calendar.name} then traded {length} minutes a day ({theirs}), and a regular session "
        f"here has {calendar.regular_minutes} ({ours}). To test those days instead, "
        f"{give.format(f'--session-minutes {length}')}."
    )
    if shared := _shared_hours(theirs, ours):
        note += (
            f" To test all days on their common hours, {give.format(f'--session-hours {shared}')}."
        )
    return note


def _hours(sessions: pl.DataFrame, calendar: Calendar) -> Hours:
    """The commonest hours of ``sessions``."""
    clocks = sessions.select(
        _wall_minutes(bound, calendar.timezone).alias(bound) for bound in BOUNDS
    )
    return Hours(*clocks.group_by(BOUNDS).len().sort("len", *BOUNDS).drop("len").row(-1))


def _shared_hours(one: Hours, other: Hours) -> Hours | None:
    start, close = max(one.open, other.open), min(one.close, other.close)
    breaks = [hours for hours in (one, other) if hours.break_start < hours.break_end]
    break_start = min((hours.break_start for hours in breaks), default=close)
    break_end = max((hours.break_end for hours in breaks), default=close)
    is_ordered = start < break_start <= break_end <= close
    return Hours(start, break_start, break_end, close) if is_ordered else None
