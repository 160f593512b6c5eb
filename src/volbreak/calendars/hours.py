"""A session's hours as the setting ``session_hours`` writes them: ``09:00-11:30,12:30-15:30``."""

import re
import zoneinfo
from dataclasses import dataclass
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
    # These two are files beside the zones on some systems, and mean no place.
    zones = {z.lower(): z for z in zoneinfo.available_timezones() - {"localtime", "Factory"}}
    if name.lower() not in zones:
        raise ValueError(f"{name} is not a time zone. Use a name such as America/New_York or UTC")
    return zones[name.lower()]
