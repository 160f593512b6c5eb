"""A session's hours, such as ``09:00-11:30,12:30-15:30``, and the names of time zones."""

import datetime as dt
import re
import zoneinfo
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

from volbreak.wording.phrases import time_of_day

MINUTES_A_DAY = 1440

_TIME = r"(\d\d?):([0-5]\d)"
_RANGE = rf"{_TIME}\s*[-–]\s*{_TIME}"
_HOURS = re.compile(rf"{_RANGE}(?:\s*,\s*{_RANGE})?(?:\s+(?P<zone>[A-Za-z]\S*))?", re.ASCII)
_EXAMPLES = (
    'Write them as "09:30-16:00", with a break as "09:00-11:30,12:30-15:30", or on another clock '
    'as "17:00-17:00 America/New_York"'
)

BROKER_ZONE = "America/New_York+7"
"""The clock of most MetaTrader brokers, on which New York's 17:00 is midnight all year."""

HISTDATA_ZONE = "HistData"
"""UTC-5 with summer time: on New York's dates up to 2018, and on Europe's from 2019."""
HISTDATA_CLOCKS = ("America/New_York", "Europe/London-5")
HISTDATA_SWITCH = (dt.date(2019, 1, 1) - dt.date(1970, 1, 1)).days

_SHIFTED = re.compile(r"(?i)((?!etc/)[a-z]+/[a-z_/-]+)([+-](?:1[0-2]|[1-9]))")


@dataclass(frozen=True)
class Hours:
    """The bounds of a session, in minutes after the midnight that begins its date.

    A session that opens on the evening before has a negative ``open``. One without a break has a
    break of no length at its close. Without a ``timezone``, the clock is the exchange's.
    """

    open: int
    break_start: int
    break_end: int
    close: int
    timezone: str | None = None

    @property
    def minutes(self) -> int:
        """The trading time."""
        return self.close - self.break_end + self.break_start - self.open

    def __str__(self) -> str:
        ranges = [(self.open, self.break_start), (self.break_end, self.close)]
        text = ",".join(
            "-".join(time_of_day(edge % MINUTES_A_DAY) for edge in (start, end))
            for start, end in ranges
            if start < end
        )
        return f"{text} {self.timezone}" if self.timezone else text


def parse_hours(text: str) -> Hours:
    """Read one or two ranges of times and an optional zone, or raise ``ValueError``.

    A session that crosses midnight belongs to the date on which its middle lies.
    """
    match = _HOURS.fullmatch(text.strip())
    if not match:
        raise ValueError(f"these are not the hours of a session. {_EXAMPLES}")
    numbers = [int(number) for number in match.groups()[:-1] if number]
    times = [60 * hour + minute for hour, minute in zip(numbers[::2], numbers[1::2], strict=True)]
    if max(times) > MINUTES_A_DAY:
        raise ValueError("a time of day cannot be after 24:00")
    bounds = [times[0] % MINUTES_A_DAY]
    for earlier, later in pairwise(times):
        bounds.append(bounds[-1] + ((later - earlier) % MINUTES_A_DAY or MINUTES_A_DAY))
    if bounds[-1] - bounds[0] > MINUTES_A_DAY:
        raise ValueError(f"the times must follow each other within 24 hours. {_EXAMPLES}")
    if bounds[-1] - bounds[0] < 2:
        raise ValueError("a session needs two minutes or more")
    if bounds[0] + bounds[-1] >= 2 * MINUTES_A_DAY:
        bounds = [bound - MINUTES_A_DAY for bound in bounds]
    start, break_start, break_end, close = (*bounds, bounds[-1], bounds[-1])[:4]
    return Hours(start, break_start, break_end, close, match["zone"] and _zone(match["zone"]))


def standard_hours(text: str | None) -> str | None:
    """One spelling for equal hours, so that they can be compared. A blank text is no hours."""
    return str(parse_hours(text)) if text and text.strip() else None


def _zone(name: str) -> str:
    if name.lower() not in iana_zones():
        raise ValueError(f"{name} is not a time zone. Use a name such as America/New_York or UTC")
    return iana_zones()[name.lower()]


def find_zone(name: str) -> str | None:
    """The name of a zone as the IANA database spells it, with any shift such as ``+7``."""
    if name.lower() == HISTDATA_ZONE.lower():
        return HISTDATA_ZONE
    base, hours = split_zone(name)
    zone = iana_zones().get(base.lower())
    return f"{zone}{hours:+}" if zone and hours else zone


def split_zone(name: str) -> tuple[str, int]:
    """The IANA zone, and the hours by which this clock is ahead of it."""
    shifted = _SHIFTED.fullmatch(name)
    return (shifted[1], int(shifted[2])) if shifted else (name, 0)


@cache
def iana_zones() -> dict[str, str]:
    """By their names in lower case."""
    not_places = {"localtime", "Factory"}  # files beside the zones on some systems
    return {zone.lower(): zone for zone in zoneinfo.available_timezones() - not_places}
