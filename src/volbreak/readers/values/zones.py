"""Wall-clock times to UTC."""

import datetime as dt
import re
from functools import cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.calendars.calendar import NS_PER_DAY, NS_PER_MINUTE
from volbreak.readers.layout.roles import zone_of_word
from volbreak.readers.zone_names import (
    HISTDATA_CLOCKS,
    HISTDATA_SWITCH,
    HISTDATA_ZONE,
    find_zone,
    split_zone,
)

LAST_DAY = (dt.date(2099, 1, 1) - dt.date(1970, 1, 1)).days
"""Times are held between 1970 and this day, so that no sum of them overflows."""

_OFFSET = re.compile(
    r"(?i)(?:utc|gmt)? ?([+-])(\d\d?):?([0-5]\d)?(?::\d\d)?(?: ?\[.*\]| \(?[a-z ]+\)?)?"
)


def offset_of(suffix: str) -> int | None:
    """The nanoseconds by which ``Z``, ``-05:00`` or ``GMT+0100`` is ahead of UTC."""
    if suffix.upper() in ("Z", "UTC", "GMT"):
        return 0
    match = _OFFSET.fullmatch(suffix)
    if not match or int(match[2]) > 14:
        return None
    return int(f"{match[1]}1") * (int(match[2]) * 60 + int(match[3] or 0)) * NS_PER_MINUTE


def zone_of(suffix: str) -> str | None:
    """The zone that ``EDT`` or ``US/Eastern`` names. People write EST in summer too."""
    suffix = suffix.strip("() ")
    return zone_of_word(suffix) or (find_zone(suffix) if "/" in suffix else None)


def to_utc(wall: NDArray[np.int64], zone: str) -> NDArray[np.int64]:
    """The instants at which clocks in ``zone`` show these times.

    An hour that is repeated counts as the second, so that the later of two rows is the one in
    its right place. An hour that is skipped is read as if the clocks had not yet changed.
    """
    if zone == "UTC":
        return wall
    if zone == HISTDATA_ZONE:
        early, late = (to_utc(wall, clock) for clock in HISTDATA_CLOCKS)
        return np.where(wall < HISTDATA_SWITCH * NS_PER_DAY, early, late)
    zone, hours = split_zone(zone)
    if hours:
        wall = np.maximum(wall - hours * 60 * NS_PER_MINUTE, 0)
    # Polars takes 100 ns a row. A table by day leaves it only the days when clocks change.
    offsets = offsets_at_midnight(zone)
    days = wall // NS_PER_DAY
    utc = wall - offsets.take(days)
    changing = np.flatnonzero(_changes(zone).take(days))
    if changing.size:
        exact = _localised(pl.Series(wall[changing]), zone)
        utc[changing] = exact.fill_null(pl.Series(utc[changing])).to_numpy()
    return utc


@cache
def offsets_at_midnight(zone: str) -> NDArray[np.int64]:
    """How far the zone is ahead of UTC as each day since 1970 begins, in nanoseconds."""
    if zone == HISTDATA_ZONE:
        early, late = map(offsets_at_midnight, HISTDATA_CLOCKS)
        return np.append(early[:HISTDATA_SWITCH], late[HISTDATA_SWITCH:])
    base, hours = split_zone(zone)
    if hours:
        return offsets_at_midnight(base) + hours * 60 * NS_PER_MINUTE
    # Just before midnight, since some zones change their clocks on the stroke of it.
    eve = pl.Series(np.arange(LAST_DAY + 4) * NS_PER_DAY - 61 * NS_PER_MINUTE)
    return (eve - _localised(eve, zone)).forward_fill().backward_fill().to_numpy()


@cache
def _changes(zone: str) -> NDArray[np.bool_]:
    differs: NDArray[np.bool_] = np.diff(offsets_at_midnight(zone)) != 0
    return differs[:-1] | differs[1:]


def _localised(wall: pl.Series, zone: str) -> pl.Series:
    times = wall.cast(pl.Datetime("ns"))
    return times.dt.replace_time_zone(zone, ambiguous="latest", non_existent="null").cast(pl.Int64)
