"""A table's time columns to instants in UTC. Typed columns and ISO text take the fast paths."""

import datetime as dt
import re
from collections.abc import Callable
from functools import cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.calendars.calendar import NS_PER_DAY, NS_PER_MINUTE, NS_PER_SECOND
from volbreak.calendars.hours import (
    HISTDATA_CLOCKS,
    HISTDATA_SWITCH,
    HISTDATA_ZONE,
    find_zone,
    split_zone,
)
from volbreak.readers.dates import (
    UNIX_EPOCH,
    ClockReader,
    DateReader,
    epoch_times,
    spelled_clocks,
    wall_times,
)
from volbreak.readers.errors import BadCellError
from volbreak.readers.prices import tidy
from volbreak.readers.roles import zone_of_word

Times = NDArray[np.int64]

UNREADABLE = np.iinfo(np.int64).min

_NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6}
_ISO = re.compile(
    r"\d{4}([-/.])\d\d\1\d\d([ TD])\d\d:\d\d(:\d\d(\.(?:\d{3}){1,3})?)?(Z|[+-][\d:]+)?"
)
_MAX_ISO_SPELLINGS = 4
_QUARTER_HOUR = 900 * NS_PER_SECOND  # every zone in use is a whole number of these from UTC
_DATE_AND_CLOCK = r"^(?<date>.+?)(?:[T_,;:\s-]+(?<clock>\d\d?[:.]\d\d:.*|\d\d?:\d\d.*))?$"
_PACKED_DATE_AND_CLOCK = r"^(\d{8}|\d{4}-\d\d-\d\d)[T_\s-]+(\d\d)(\d\d)"
_KDB_DATE = r"^(\d{4}[-.]\d\d[-.]\d\d)D"
# A spreadsheet shows a long number to six digits at most, and saves what it shows.
TRUNCATED_NUMBER = r"^\d([.,]\d{1,5})?E\+\d\d$"

LAST_DAY = (dt.date(2099, 1, 1) - dt.date(1970, 1, 1)).days
"""Times are held between 1970 and this day, so that no sum of them overflows."""

_OFFSET = re.compile(
    r"(?i)(?:utc|gmt)? ?([+-])(\d\d?):?([0-5]\d)?(?::\d\d)?(?: ?\[.*\]| \(?[a-z ]+\)?)?"
)


class TimeReader:
    """Reads one table's times, and remembers whether they stated their zone."""

    def __init__(
        self, zone: str, file_date: dt.date | None, dates: DateReader, clocks: ClockReader
    ) -> None:
        self.used_zone = False
        self.stated_zones: set[str] = set()
        self.stated_offsets: set[int] = set()
        self.false_offset: str | None = None
        self.dates = dates
        self._zone = zone
        self._file_date = file_date
        self._clocks = clocks

    def read(self, cells: pl.DataFrame) -> Times:
        """Nanoseconds since 1970 in UTC, or ``UNREADABLE``."""
        if "time" not in cells:
            return self._from_parts(cells)
        column = cells["time"]
        if column.dtype == pl.Date:
            column = column.cast(pl.Datetime("ms"))
        if isinstance(column.dtype, pl.Datetime):
            return self._from_typed(column, column.dtype)
        if column.dtype.is_numeric():
            return self._from_numbers(column)
        return self._from_text(column.cast(pl.String))

    def _from_typed(self, column: pl.Series, dtype: pl.Datetime) -> Times:
        unit = _NANOSECONDS[dtype.time_unit]
        counts = column.to_physical()
        times = np.clip(_filled(counts, 0), 0, LAST_DAY * NS_PER_DAY // unit)
        times *= unit
        if dtype.time_zone is None:
            self.used_zone = True
            times = to_utc(times, self._zone)
        else:
            self.stated_zones.add(dtype.time_zone)
        return _marked(times, counts)

    def _from_numbers(self, column: pl.Series) -> Times:
        whole = column.dtype.is_integer()
        times = epoch_times(column.cast(pl.Int64 if whole else pl.Float64, strict=False))
        if times.null_count() < len(times):
            self.stated_zones.add("UTC")
        return _completed(
            _filled(times), column, lambda rest: self._from_wall(wall_times(rest.cast(pl.String)))
        )

    def _from_text(self, texts: pl.Series, n_tries: int = _MAX_ISO_SPELLINGS) -> Times:
        """Polars reads the cells that are spelled like the first, and the rest go round again."""
        first = next(iter(texts.drop_nulls().head(1)), "")
        if n_tries and (iso := _ISO.fullmatch(first)):
            times = self._from_iso(texts, iso)
        elif n_tries and first.isdecimal():
            times, n_tries = self._from_numbers(texts.cast(pl.Int64, strict=False)), 1
        else:
            return self._from_any_text(tidy(texts))
        return _completed(times, texts, lambda rest: self._from_text(rest, n_tries - 1))

    def _from_iso(self, texts: pl.Series, iso: re.Match[str]) -> Times:
        dash, between, seconds, fraction, suffix = (part or "" for part in iso.groups())
        spelling = f"%Y{dash}%m{dash}%d{between}%H:%M{seconds and ':%S'}"
        spelling += f"{fraction and f'.%{len(fraction) - 1}f'}{suffix}"
        # Polars takes any number for a year, and wraps one that is out of range round in silence.
        is_alike = (texts.str.len_bytes() == iso.end()) & texts.is_between(
            pl.lit("19"), pl.lit("21")
        )
        if not is_alike.all():
            texts = texts.set(~is_alike, None)
        wall = texts.str.to_datetime(spelling, time_unit="ns", strict=False, cache=False)
        return self._in_zone(wall.to_physical(), suffix or None)

    def _from_any_text(self, texts: pl.Series) -> Times:
        figures = texts.str.replace(r"^(\d+),(\d+)$", "$1.$2")
        figures = figures.set(figures.str.contains(TRUNCATED_NUMBER), None)
        times = self._from_numbers(figures.cast(pl.Int64, strict=False))
        times = _completed(
            times, figures, lambda rest: self._from_numbers(rest.cast(pl.Float64, strict=False))
        )
        return _completed(times, texts, self._from_spelled)

    def _from_spelled(self, texts: pl.Series) -> Times:
        parts = date_and_clock(texts)
        clocks = spelled_clocks(parts["clock"].fill_null("00:00:00"))  # Excel leaves midnight out
        return self._from_day_and_clock(self.dates.days(parts["date"]), clocks)

    def _from_parts(self, cells: pl.DataFrame) -> Times:
        if "date" not in cells:
            assert self._file_date is not None
            days = pl.Series([(self._file_date - UNIX_EPOCH).days])
        elif cells["date"].dtype in (pl.Date, pl.Datetime):
            days = cells["date"].dt.date().cast(pl.Int64)
        else:
            texts = cells["date"].cast(pl.String)
            distinct = texts.drop_nulls().unique()
            dates = texts.replace_strict(distinct, dates_in(distinct), default=None)
            days = self.dates.days(dates.cast(pl.String))
        return self._from_day_and_clock(days, self._clocks.read(cells))

    def _from_day_and_clock(self, days: pl.Series, clocks: pl.DataFrame) -> Times:
        wall = clocks["clock"] + days.clip(0, LAST_DAY) * NS_PER_DAY
        if "zone" not in clocks or clocks["zone"].null_count() == len(wall):
            return self._from_wall(wall)
        times = np.full(len(wall), UNREADABLE)
        suffixes = clocks["zone"].set(wall.is_null(), None)
        for suffix in suffixes.unique().head(100):
            own = suffixes.eq_missing(pl.Series([suffix], dtype=pl.String))
            times[own.to_numpy()] = self._in_zone(wall.filter(own), suffix)
        return times

    def _in_zone(self, wall: pl.Series, suffix: str | None) -> Times:
        if suffix is None:
            return self._from_wall(wall)
        if (offset := offset_of(suffix)) is not None:
            if offset % _QUARTER_HOUR:
                self.false_offset = suffix
                return self._from_wall(wall)
            self.stated_zones.add("offset given" if offset else "UTC")
            self.stated_offsets.add(offset // NS_PER_SECOND)
            return _filled(wall - offset)
        if zone := zone_of(suffix):
            self.stated_zones.add(zone)
            return _in_utc(wall, zone)
        if suffix.upper() in ("CST", "IST", "BST", "MST", "MDT", "MT"):
            return self._from_wall(wall)  # each names several zones, so it settles nothing
        return np.full(len(wall), UNREADABLE)

    def _from_wall(self, wall: pl.Series) -> Times:
        self.used_zone |= wall.null_count() < len(wall)
        return _in_utc(wall, self._zone)


def dates_in(texts: pl.Series) -> pl.Series:
    """The cells without their times of day."""
    return date_and_clock(tidy(texts))["date"]


def date_and_clock(texts: pl.Series) -> pl.DataFrame:
    texts = texts.str.replace(_KDB_DATE, "$1 ").str.replace(_PACKED_DATE_AND_CLOCK, "$1 $2:$3")
    return texts.str.extract_groups(_DATE_AND_CLOCK).struct.unnest()


def _completed(times: Times, cells: pl.Series, read: Callable[[pl.Series], Times]) -> Times:
    """``times``, with another try at the filled cells that it has not read."""
    if times.min(initial=0) > UNREADABLE:
        return times
    rest = np.flatnonzero((times == UNREADABLE) & cells.is_not_null().to_numpy())
    if rest.size:
        times = times.copy()
        try:
            times[rest] = read(cells.gather(rest))
        except BadCellError as error:
            raise BadCellError(error.cause, int(rest[error.row])) from None
    return times


def _in_utc(wall: pl.Series, zone: str) -> Times:
    return _marked(to_utc(np.clip(_filled(wall, 0), 0, LAST_DAY * NS_PER_DAY), zone), wall)


def _filled(times: pl.Series, gap: int = UNREADABLE) -> Times:
    return (times.fill_null(gap) if times.has_nulls() else times).rechunk().to_numpy()


def _marked(times: Times, source: pl.Series) -> Times:
    """``times``, with ``UNREADABLE`` where ``source`` is null."""
    return np.where(source.is_null().to_numpy(), UNREADABLE, times) if source.has_nulls() else times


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
