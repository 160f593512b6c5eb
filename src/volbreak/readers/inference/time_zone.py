"""Whether the day's activity lies where the exchange is open, and which zone would put it there."""

import datetime as dt
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from volbreak.market.calendar import Calendar
from volbreak.readers.inference.activity import (
    SECONDS_A_DAY,
    Activity,
    Floats,
    Integers,
    sessions_of,
)

# Where zones fit equally well, the first is named. Etc/GMT+5 is New York without summer time.
_USUAL_ZONES = (
    *("UTC", "America/New_York", "America/Los_Angeles", "America/Chicago", "America/Denver"),
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "Europe/Moscow", "Asia/Dubai"),
    *("Asia/Kolkata", "Asia/Shanghai", "Asia/Tokyo", "Australia/Sydney", "America/Sao_Paulo"),
    "Etc/GMT+5",
)
_SLOT = 900
# The widest extended hours in common use: from 04:00 in New York, and to 22:00 in Frankfurt.
_EARLY, _LATE = 5 * 3600 + 1800, 4 * 3600 + 1800
# For each of the three shares. In the right zone there are no rows at all beyond extended hours.
_MIN_GAIN = np.array([0.05, 0.05, 0.003])
_MAX_LEFT = 0.6
_MAX_LOSS = 0.02
_MIN_DAYS_OF_MOVEMENT = 5  # one day may well move most before the open
_MIN_COVERAGE = 0.8


def likelier_zone(activity: Activity, zone: str, step: int, calendar: Calendar) -> str | None:
    """The zone that the times seem to be in, if that is clearly not ``zone``.

    Three shares are measured for each zone: of rows outside the session, of volume (or price
    movement) outside it, and of rows beyond even extended hours. A likelier zone cuts one of
    them sharply, raises none, and fills the session, so that a file of a few early rows or a
    day of heavy evening trading is not mistaken for one in another zone.
    """
    slots, place = np.unique(activity.seconds // _SLOT * _SLOT, return_inverse=True)
    busyness = activity.volume if activity.volume.any() else activity.move
    rows, weight = np.bincount(place, activity.rows), np.bincount(place, busyness)
    shares = rows / rows.sum(), weight / (weight.sum() or 1)
    misses = _misses(slots[None, :], *shares, calendar)[0]
    if (misses < _MIN_GAIN).all():
        return None

    zones = list(dict.fromkeys((calendar.timezone, *_USUAL_ZONES)))
    days, day = np.unique(slots // SECONDS_A_DAY, return_inverse=True)
    offsets = np.array([[_offset(name, int(d)) for d in days] for name in (zone, *zones)])
    moved = slots + (offsets[0] - offsets[1:])[:, day]
    others = _misses(moved, *shares, calendar)
    gains = (misses - others >= _MIN_GAIN) & (others <= _MAX_LEFT * misses)
    gains[:, 0] &= not activity.volume.any()  # thin hours have as many bars as busy ones
    # Where rows lie round the clock, their shares shift with the file's ends and mean little.
    losses = others > misses + _MAX_LOSS + misses[2] / 2
    losses[:, 1] &= activity.volume.any() or len(days) >= _MIN_DAYS_OF_MOVEMENT
    better = np.flatnonzero(gains.any(axis=1) & ~losses.any(axis=1))
    filling = [i for i in better if _coverage(moved[i], step, calendar) >= _MIN_COVERAGE]
    return zones[min(filling, key=lambda i: round(others[i].sum(), 6))] if filling else None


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
    return len(np.unique(traded[inside] // part)) * part / (calendar.regular_minutes * 60)


@lru_cache(maxsize=1 << 16)
def _offset(zone: str, day: int) -> int:
    noon = dt.datetime.fromtimestamp((day + 0.5) * SECONDS_A_DAY, ZoneInfo(zone))
    return int((noon.utcoffset() or dt.timedelta()).total_seconds())
