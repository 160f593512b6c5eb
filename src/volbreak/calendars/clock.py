"""The exchange's wall clock over a regular session."""

import datetime as dt
from dataclasses import dataclass
from functools import cache

import polars as pl

from volbreak.calendars.calendar import NS_PER_MINUTE, Calendar
from volbreak.calendars.hours import MINUTES_A_DAY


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
        first, last = self.start_of(start), self.end_of(stop - 1)
        return dt.time(*divmod(first % MINUTES_A_DAY, 60)), dt.time(
            *divmod(last % MINUTES_A_DAY, 60)
        )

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
