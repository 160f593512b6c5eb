"""Whether the day's activity lies where the exchange is open, and which zone would put it there."""

import datetime as dt
from dataclasses import dataclass
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from volbreak.calendars.calendar import Calendar
from volbreak.calendars.hours import (
    BROKER_ZONE,
    HISTDATA_CLOCKS,
    HISTDATA_SWITCH,
    HISTDATA_ZONE,
    split_zone,
)
from volbreak.readers.activity import SECONDS_A_DAY, Activity, Integers, run_starts, sessions_of
from volbreak.readers.columns import Floats
from volbreak.readers.dates import UNIX_EPOCH

# Where zones fit equally well, the first is named. Etc/GMT+5 is New York without summer time.
_USUAL_ZONES = (
    *("UTC", "America/New_York", "America/Los_Angeles", "America/Chicago", "America/Denver"),
    *("Europe/London", "Europe/Berlin", BROKER_ZONE, "Europe/Athens", "Europe/Moscow"),
    *("Asia/Dubai", "Asia/Kolkata", "Asia/Shanghai", "Asia/Tokyo", "Australia/Sydney"),
    *("America/Sao_Paulo", "Etc/GMT+5"),
)
_RARER_ZONES = (
    *(f"Etc/GMT{hours:+}" for hours in range(-12, 11) if hours),
    *(f"America/New_York+{hours}" for hours in (5, 6, 8)),
    HISTDATA_ZONE,
)
_CLEAR_LEAP = 0.5
# The widest extended hours in common use: from 04:00 in New York, and to 22:00 in Frankfurt.
_EARLY, _LATE = 5 * 3600 + 1800, 4 * 3600 + 1800
# For each of the three shares. In the right zone there are no rows at all beyond extended hours.
_MIN_GAIN = np.array([0.05, 0.05, 0.003])
_MAX_LEFT = 0.6
_MAX_LOSS = 0.02
_MIN_DAYS_OF_MOVEMENT = 5  # one day may well move most before the open
MIN_COVERAGE = 0.8
_ROUND_THE_CLOCK = 21  # hours of the day with rows
_MIN_BUSYNESS_GAIN = 1.5
_STRAY_SHARE = 0.005
_FAR_SHARE = 0.1
_WEEKEND_WEIGHT = 20  # an hour of the weekend is under 1% of the rows, yet surer than volume
# In hours since the start of Thursday in New York. Futures and foreign exchange rest from 17:00 on
# Friday to 17:00 on Sunday. US stocks that trade overnight go on to 20:00.
_FRIDAY_CLOSE, _LAST_FRIDAY_CLOSE, _SUNDAY_OPEN = 24 + 17, 24 + 20, 72 + 17
_SATURDAY_EVERYWHERE = (48 + 15, 72 + 3)  # in UTC, and in any zone that the times may be in


@dataclass(frozen=True)
class SessionFit:
    """How the rows lie in the calendar's sessions, in the zone in which they were read."""

    coverage: float
    """The share of the session that has rows on some day."""
    busyness_outside: float
    """The volume or movement of a row outside the session, over that of one inside; else 1."""
    opening_leap: float
    """The same of a row in the half hour after the open, over that of one in the half before."""
    has_rows_outside: bool
    is_far_outside: bool
    """Whether many rows lie beyond even extended hours."""
    is_round_the_clock: bool
    """Whether the rows fill nearly the whole day, and the sessions do not."""
    trades_at_weekends: bool
    may_be_news: bool
    """Whether they are a few whole sessions with ordinary extended hours."""


def measure_fit(activity: Activity, step: int, calendar: Calendar) -> SessionFit:
    slots, rows, weight = activity.by_slot
    outside, busy_outside, beyond = _misses(slots[None, :], rows, weight, calendar)[0]
    coverage = _coverage(slots, step, calendar)
    can_compare = weight.any() and 0 < outside < 1 - 1e-9 and busy_outside < 1 - 1e-9
    fills_day = _fills_day(slots)
    at_weekends = fills_day and _trades_on_saturday(slots, rows)
    return SessionFit(
        coverage=coverage,
        busyness_outside=busy_outside / outside * (1 - outside) / (1 - busy_outside)
        if can_compare
        else 1.0,
        opening_leap=_opening_leap(slots, rows, weight, calendar),
        has_rows_outside=bool(outside > _STRAY_SHARE),
        is_far_outside=bool(beyond > _FAR_SHARE),
        is_round_the_clock=fills_day and calendar.regular_minutes < _ROUND_THE_CLOCK * 60,
        trades_at_weekends=at_weekends and calendar.name != "24/7",
        may_be_news=bool(
            coverage >= 1 and outside and not beyond and len(activity.days) < _MIN_DAYS_OF_MOVEMENT
        ),
    )


def likelier_zone(activity: Activity, zone: str, step: int, calendar: Calendar) -> str | None:
    """The zone that the times seem to be in, if that is clearly not ``zone``.

    Three shares are measured for each zone: of rows outside the session, of volume (or price
    movement) outside it, and of rows beyond even extended hours. A likelier zone cuts one of
    them sharply, raises none, and fills the session, so that a file of a few early rows or a
    day of heavy evening trading is not mistaken for one in another zone.

    Rows that run round the clock are also checked against the weekend.
    """
    slots, rows, weight = activity.by_slot
    misses = _misses(slots[None, :], rows, weight, calendar)[0]
    fills_day = _fills_day(slots)
    if (misses < _MIN_GAIN).all() and not fills_day:
        return None

    zones = list(dict.fromkeys((calendar.timezone, *_USUAL_ZONES)))
    moved = slots + utc_offsets(zone, slots) - _offsets(zones, slots)
    others = _misses(moved, rows, weight, calendar)
    has_days = len(run_starts(slots // SECONDS_A_DAY)) >= _MIN_DAYS_OF_MOVEMENT
    gains = (misses - others >= _MIN_GAIN) & (others <= _MAX_LEFT * misses)
    gains[:, 0] &= not activity.volume.any()  # thin hours have as many bars as busy ones
    # Where rows lie round the clock, their shares shift with the file's ends and mean little.
    losses = others > misses + _MAX_LOSS + misses[2] / 2
    losses[:, 1] &= activity.volume.any() or has_days
    if fills_day:
        # Most of such a day lies outside the session in any zone, so no share falls sharply.
        gains[:, 1] |= has_days & (1 - others[:, 1] >= _MIN_BUSYNESS_GAIN * (1 - misses[1]) + 0.05)
        if not _trades_on_saturday(slots, rows):
            in_weekend = _in_weekend(np.vstack([slots, moved]), _LAST_FRIDAY_CLOSE) @ rows
            gains[:, 0] |= (in_weekend[0] > _STRAY_SHARE) & (in_weekend[1:] <= in_weekend[0] / 10)
            losses[:, 0] |= in_weekend[1:] > in_weekend[0] + _STRAY_SHARE
            others[:, 0] = _WEEKEND_WEIGHT * (_in_weekend(moved, _FRIDAY_CLOSE) @ rows)
    better = np.flatnonzero(gains.any(axis=1) & ~losses.any(axis=1))
    filling = [i for i in better if _coverage(moved[i], step, calendar) >= MIN_COVERAGE]
    return zones[min(filling, key=lambda i: round(others[i].sum(), 6))] if filling else None


def best_zone(
    activity: Activity, zone: str, likely: str, calendar: Calendar
) -> tuple[str, dt.date | None]:
    """Of the zones near ``likely``, that in which trading leaps at the open on most days.

    Zones an hour apart put much the same share of the day in the session, and some differ only in
    a few weeks of the year. Also returns a date on which the best is an hour off, if many are.
    """
    sessions = sessions_of(calendar)
    slots = activity.by_slot[0]
    # On a day or two, news may make a larger leap than the open.
    if sessions.never_closes or (
        len(activity.days) < _MIN_DAYS_OF_MOVEMENT and not _fills_day(slots)
    ):
        return likely, None
    held = sessions.latest(slots + utc_offsets(zone, slots) - utc_offsets(likely, slots))
    opens = sessions.open[np.unique(held)]
    zones = list(dict.fromkeys((likely, calendar.timezone, *_USUAL_ZONES, *_RARER_ZONES)))
    as_read = opens + _offsets(zones, opens) - utc_offsets(zone, opens)
    is_near = np.abs(as_read - as_read[0]).max(axis=1) <= 2 * 3600
    leaps = _leaps(activity, as_read, as_read[0])
    scores = np.where(is_near, leaps.sum(axis=1), -np.inf)
    best = int(np.argmax(scores > scores.max() - _CLEAR_LEAP))
    an_hour_off = _leaps(activity, as_read[best] + [[-3600], [3600]], as_read[0]).max(axis=0)
    odd = opens[an_hour_off > np.maximum(leaps[best], 0) + _CLEAR_LEAP]
    if len(odd) < max(_MIN_DAYS_OF_MOVEMENT, len(opens) / 4):
        return zones[best], None
    local = odd[0] + _offset(calendar.timezone, int(odd[0]) // SECONDS_A_DAY)
    return zones[best], UNIX_EPOCH + dt.timedelta(int(local) // SECONDS_A_DAY)


def _leaps(activity: Activity, times: Integers, around: Integers) -> Floats:
    """The volume or movement of the half hour after each time, less that of the one before.

    The unit is the mean half hour within three hours of ``around``, so that all days count alike.
    """
    slots, rows, weight = activity.by_slot
    sums = np.append(0, np.cumsum(weight if weight.any() else rows))
    start, middle, end = (sums[np.searchsorted(slots, times + lag)] for lag in (-1800, 0, 1800))
    early, late = (sums[np.searchsorted(slots, around + hours * 3600)] for hours in (-3, 3))
    leaps: Floats = (end - 2 * middle + start) / ((late - early) / 12 + 1e-12)
    return leaps


def utc_offsets(zone: str, seconds: Integers) -> Integers:
    """How far the zone is ahead of UTC on the day of each time, in seconds."""
    offsets: Integers = _offsets([zone], seconds)[0]
    return offsets


def _offsets(zones: list[str], seconds: Integers) -> Integers:
    days = seconds // SECONDS_A_DAY
    starts = run_starts(days)
    table = [[_offset(zone, day) for day in days[starts].tolist()] for zone in zones]
    return np.repeat(np.array(table, np.int64), np.diff(starts, append=len(days)), axis=1)


def _opening_leap(slots: Integers, rows: Floats, weight: Floats, calendar: Calendar) -> float:
    sessions = sessions_of(calendar)
    half_hours = (slots - sessions.open[sessions.latest(slots + 1800)]) // 1800
    before, after = half_hours == -1, half_hours == 0
    divisor = weight[before].sum() * rows[after].sum()
    return float(weight[after].sum() * rows[before].sum() / divisor) if divisor else 1.0


def _fills_day(slots: Integers) -> bool:
    """Whether a usual day has rows in nearly every hour."""
    hours = slots // 3600
    by_hour = np.bincount(hours[run_starts(hours)] % 24)
    return int((2 * by_hour >= by_hour.max()).sum()) >= _ROUND_THE_CLOCK


def _trades_on_saturday(slots: Integers, rows: Floats) -> bool:
    hours = slots // 3600 % 168
    start, end = _SATURDAY_EVERYWHERE
    return bool(rows[(hours >= start) & (hours < end)].sum() > _STRAY_SHARE)


def _in_weekend(slots: Integers, start: int) -> NDArray[np.bool_]:
    """The quarter hour at either end is left out, since its bar may belong to the week."""
    local = slots + utc_offsets("America/New_York", slots.ravel()).reshape(slots.shape)
    hours = local % (7 * SECONDS_A_DAY) / 3600
    return (hours > start) & (hours < _SUNDAY_OPEN - 0.25)


def _misses(slots: Integers, rows: Floats, weight: Floats, calendar: Calendar) -> Floats:
    """The three shares, for each row of ``slots``. The slot of the close holds its auction."""
    sessions = sessions_of(calendar)
    session = sessions.latest(slots)
    at_lunch = (slots > sessions.break_start[session]) & (slots < sessions.break_end[session])
    outside = at_lunch | (slots > sessions.close[session])
    beyond = slots > sessions.close[sessions.latest(slots + _EARLY)] + _LATE
    return np.stack([outside @ rows, outside @ weight, beyond @ rows], axis=1)


def _coverage(slots: Integers, step: int, calendar: Calendar) -> float:
    """The share of a regular session's half hours that have a row on some day."""
    sessions = sessions_of(calendar)
    session = sessions.latest(slots)
    start, lunch = sessions.open[session], sessions.break_start[session]
    traded = np.minimum(slots, lunch) - start + np.maximum(slots - sessions.break_end[session], 0)
    inside = (slots >= start) & (slots < sessions.close[session])
    part = max(1800, step)
    return (
        np.count_nonzero(np.bincount(traded[inside] // part))
        * part
        / (calendar.regular_minutes * 60)
    )


@lru_cache(maxsize=1 << 16)
def _offset(zone: str, day: int) -> int:
    base, hours = split_zone(
        HISTDATA_CLOCKS[day >= HISTDATA_SWITCH] if zone == HISTDATA_ZONE else zone
    )
    noon = dt.datetime.fromtimestamp((day + 0.5) * SECONDS_A_DAY, ZoneInfo(base))
    return int((noon.utcoffset() or dt.timedelta()).total_seconds()) + 3600 * hours
