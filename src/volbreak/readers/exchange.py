"""Refuse or note a table whose rows keep another zone, or another exchange's hours and holidays."""

import datetime as dt
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np

from volbreak.calendars.calendar import Calendar, load_calendar
from volbreak.calendars.exchanges import hours_by_exchange
from volbreak.calendars.hours import BROKER_ZONE, MINUTES_A_DAY, Hours, find_zone
from volbreak.readers.activity import (
    SECONDS_A_DAY,
    Activity,
    Integers,
    run_starts,
    sessions_of,
)
from volbreak.readers.dates import UNIX_EPOCH
from volbreak.readers.errors import UnreadableError, shown
from volbreak.readers.options import ReadingOptions
from volbreak.readers.rows import RowReader
from volbreak.readers.time_zone import (
    MIN_COVERAGE,
    SessionFit,
    best_zone,
    likelier_zone,
    measure_fit,
    utc_offsets,
)
from volbreak.readers.vendors import Layout

_ODD_DAY = (
    " No one zone fits every day: on {}, for one, the open would still be an hour off. If the "
    "file's clock changes, split it there."
)

# These are named on their hours alone, and in this order where several fit.
_LARGEST = (
    *("XNYS", "XLON", "XETR", "XPAR", "XSWX", "XMIL", "XMAD", "XSTO", "XBOM", "XTKS", "XHKG"),
    *("XSHG", "XTAI", "XASX", "XTSE", "BVMF", "XKRX"),
)
_MIN_TIMES = 20
_STRAY_SHARE = 0.005
# In minutes: how far an auction may lie outside the session, and a first or last row inside it.
_AUCTION, _LATE_START = 15, 5
_LOOSE = 120
_SHORTEST_BREAK = 45
_LONGEST_SESSION = 14 * 60 + 30
_QUIET = 0.5  # of the session's volume or movement, for each row
_LEAP = 1.5
_DENSE = 0.8  # of the steps of a session that have a row
_MIN_HOLIDAYS = 3
_MIN_DAYS = 3

# An exchange, the zone to read the times in, and the seconds by which they are then later.
_View = tuple[str, str, int]


@dataclass(frozen=True)
class ZoneCheck:
    """The zone that a table was read in, and what its rows say of that.

    ``refusal`` says why they contradict it. If ``may_be_news``, trading on news outside the
    session would explain them as well, and other tables from the same source can decide.
    """

    zone: str
    is_confirmed: bool
    refusal: str | None = None
    may_be_news: bool = False


def check_clock(
    reader: RowReader,
    layout: Layout,
    activity: Activity,
    step: int,
    options: ReadingOptions,
    calendar: Calendar,
    notes: list[str],
) -> ZoneCheck:
    """Refuses rows of another exchange. A stated zone stands against the rows, with a note."""
    if reader.times.false_offset:
        notes.append(
            f"No exchange has the offset {shown(reader.times.false_offset)}. It is a city's local "
            "mean time, which pytz attaches unless localize() is used. It was ignored, and the "
            f"times were read in {reader.zone}. If that is wrong, give --timezone."
        )
    own = load_calendar(calendar.name) if calendar.has_given_hours else None
    # Hours from a setting may be a part of the day. Rows that fit the exchange's own are right.
    if own and own.timezone == calendar.timezone and own.regular_minutes < MINUTES_A_DAY:
        with suppress(UnreadableError):
            check = check_clock(reader, layout, activity, step, options, own, [])
            if check.is_confirmed:
                return check
    stated = reader.times.stated_zones
    is_stated = not reader.times.used_zone
    zone = reader.zone
    if is_stated:
        zone = "offset given" if len(stated) > 1 else min(stated)
    fit = measure_fit(activity, step, calendar)
    likely = likelier_zone(activity, "UTC" if is_stated else zone, step, calendar)
    is_local = not is_stated and zone == calendar.timezone
    is_assumed = is_local and not options.timezone

    zones = filter(None, map(find_zone, stated if is_stated else [] if is_local else [zone]))
    offsets = {int(utc_offsets(name, activity.seconds[:1])[0]) for name in zones}
    clues = ZoneClues(
        naive_zone=zone if is_local else None,
        offsets=(offsets | reader.times.stated_offsets) - {0},
        is_lost=fit.coverage < MIN_COVERAGE and fit.is_far_outside and not (is_local or likely),
    )
    other = _likelier_exchange(activity, fit, clues, step, calendar)
    if other and (other.by_holidays or not likely or not is_local):
        evidence = "hours and holidays" if other.by_holidays else "hours"
        advice = (
            f"rows keep the {evidence} of {other.name} ({other.hours}), not those of "
            f"{calendar.name}. Give --calendar {other.name}"
            + (" --timezone UTC." if is_local and other.zone == "UTC" else ".")
        )
        if is_assumed and other.is_certain:
            raise UnreadableError(
                f"its {advice} If they are right as they are, give --timezone {zone}."
            )
        if fit.coverage < MIN_COVERAGE and not (is_local or options.timezone):
            raise UnreadableError(f"no day of it would be valid: its {advice}")
        notes.append(f"The {advice}")
        return ZoneCheck(zone, is_confirmed=False)

    if fit.is_round_the_clock or fit.trades_at_weekends:
        notes.append(_round_the_clock_note(fit.trades_at_weekends, is_assumed, calendar))
    if likely is None:
        return ZoneCheck(zone, is_confirmed=fit.coverage >= MIN_COVERAGE)
    misfit = f"the day's activity does not lie in the session of {calendar.name}"
    likely, odd_day = best_zone(activity, "UTC" if is_stated else zone, likely, calendar)
    caveat = _ODD_DAY.format(odd_day) if odd_day else ""
    if is_stated:
        notes.append(
            f"The times state their zone, yet {misfit}. Check --calendar, and that the zone was "
            "not attached to local times by mistake."
        )
    elif options.timezone:
        notes.append(f"In {zone}, as --timezone says, {misfit}; in {likely} it would.{caveat}")
    elif fit.may_be_news and (layout.timezone or layout.in_exchange_time):
        notes.append(news_note(zone, f"the {layout.name} layout has it"))
    else:
        refusal = (
            f"its times state no zone, and read as {zone}, {misfit}. They look like "
            f"{_described(likely)}: give --timezone {likely}. If they are right as they are, give "
            f"--timezone {zone}, or the market's own --calendar.{caveat}"
        )
        return ZoneCheck(zone, False, refusal, fit.may_be_news)
    return ZoneCheck(zone, is_confirmed=False)


def news_note(zone: str, why: str) -> str:
    return (
        "Much of the trading lies outside the session, as on a day of earnings. The times were "
        f"read in {zone}, as {why}. If that is wrong, give --timezone."
    )


def _described(zone: str) -> str:
    if zone != BROKER_ZONE:
        return zone
    return "a broker's clock, 7 hours ahead of New York (as Europe/Athens is in most weeks)"


def _round_the_clock_note(at_weekends: bool, is_assumed: bool, calendar: Calendar) -> str:
    whole_day = (
        "--calendar 24/7"
        if at_weekends
        else "--calendar 24/7 for a market that never closes, CMES for futures, or 24/5 with "
        '--session-hours "17:00-17:00 America/New_York" for foreign exchange'
    )
    zone = f" The times state no zone, and were read in {calendar.timezone}." if is_assumed else ""
    return (
        f"The rows run round the clock, but only those in the sessions of {calendar.name} are "
        f"used. To test whole days, give {whole_day}.{zone}"
    )


@dataclass(frozen=True)
class Exchange:
    """An exchange that the rows fit. ``zone`` is what their times must then be read in."""

    name: str
    hours: Hours
    zone: str
    by_holidays: bool
    """Whether the days with and without rows speak for it too."""
    is_certain: bool
    """False if the given calendar's hours fit too, or a halt or thin trading may be the cause."""


@dataclass(frozen=True)
class _DayMismatch:
    """How a calendar's sessions differ from the days that have rows."""

    closed_with_rows: int
    open_without_rows: int

    @property
    def total(self) -> int:
        return self.closed_with_rows + self.open_without_rows


@dataclass(frozen=True)
class ZoneClues:
    """What the file says of its clock."""

    naive_zone: str | None
    """The zone that its times were read in, if they may as well be another exchange's or UTC."""
    offsets: Collection[int]
    """The seconds by which its stated clock is ahead of UTC. They tell London from Frankfurt."""
    is_lost: bool
    """Whether no day could be valid as it is, so that roughly equal hours are a better guess."""


def _likelier_exchange(
    activity: Activity, fit: SessionFit, clues: ZoneClues, step: int, calendar: Calendar
) -> Exchange | None:
    """The exchange that the rows seem to be from, if that is not the calendar's.

    Other calendars are loaded only if the rows do not fit this one.
    """
    minutes = activity.seconds // 60 * 60
    minutes = minutes[run_starts(minutes)]
    if len(minutes) < _MIN_TIMES or fit.is_round_the_clock:
        return None
    own_days = _compare_days(activity, calendar, 0)
    own_clock = _wall_minutes(minutes, calendar.timezone)
    is_extended = np.ptp(own_clock) > _LONGEST_SESSION and fit.coverage >= MIN_COVERAGE
    is_ordinary = is_extended or fit.busyness_outside < _QUIET or fit.opening_leap > _LEAP
    if is_ordinary and not own_days.closed_with_rows:
        return None
    own_hours = [
        h for h in _hours_on(activity, calendar) if _distance(own_clock, h, step) is not None
    ]
    fits_own = any(not _has_other_break(own_clock, hours, step) for hours in own_hours)
    if fits_own and own_days.closed_with_rows < _MIN_HOLIDAYS:
        return None
    is_ordinary |= fits_own

    known = hours_by_exchange(_date(int(np.median(minutes))).replace(day=15))
    names = [*_LARGEST, *(n for n in known if n not in _LARGEST and own_days.closed_with_rows)]
    hours = {name: known[name] for name in names if name != calendar.name}
    candidates = _with_such_hours(minutes, hours, clues, step)
    if not candidates and not is_ordinary and own_days.closed_with_rows >= _MIN_HOLIDAYS:
        largest = (name for name in _LARGEST if name in hours)
        candidates = [_view(minutes, name, str(hours[name].timezone), clues) for name in largest]
        is_ordinary = True  # so that only holidays count

    best, least = None, np.inf
    for name, zone, shift in candidates:
        days = _compare_days(activity, load_calendar(name), shift)
        by_holidays = 2 * days.closed_with_rows < own_days.closed_with_rows
        by_holidays &= days.total < own_days.total
        has_break = hours[name].break_start < hours[name].break_end
        by_hours = name in _LARGEST and not is_ordinary and (has_break or not own_hours)
        by_hours &= days.total <= own_days.total or clues.is_lost
        # Rows that lie within the given session may only be those of a thin or halted stock.
        n_steps = (
            len(run_starts(minutes // SECONDS_A_DAY)) * hours[name].minutes * 60 / max(step, 60)
        )
        has_days = len(activity.days) >= _MIN_DAYS
        by_hours &= fit.has_rows_outside or (
            len(minutes) >= _DENSE * n_steps and (has_break or has_days)
        )
        if (by_holidays or by_hours) and days.total < least:
            # A day or two of extended hours may start and end like another exchange by chance.
            if fit.has_rows_outside:
                is_telling = has_days or fit.coverage < 1
            else:
                is_telling = has_days and (has_break or fit.coverage < MIN_COVERAGE)
            is_certain = not fits_own and (by_holidays or is_telling)
            best, least = Exchange(name, hours[name], zone, by_holidays, is_certain), days.total
        if least == 0:
            break
    return best


def _with_such_hours(
    minutes: Integers, exchanges: Mapping[str, Hours], clues: ZoneClues, step: int
) -> list[_View]:
    """The exchanges whose hours are nearest those of the rows, nearest first."""
    distances, local = {}, set()
    offsets_in = cache(lambda zone: utc_offsets(zone, minutes))
    read_with = offsets_in(clues.naive_zone) if clues.naive_zone else None
    for name, hours in exchanges.items():
        own_zone = str(hours.timezone)
        offsets = offsets_in(own_zone)
        for zone in (own_zone, "UTC") if clues.naive_zone else (own_zone,):
            shifts = 0 if read_with is None else read_with - offsets_in(zone)
            clock = (minutes + shifts + offsets) // 60 % MINUTES_A_DAY
            distance = _distance(clock, hours, step, _LOOSE if clues.is_lost else 0)
            if distance is not None:
                view = _view(minutes, name, zone, clues)
                distances[view] = distance
                if int(offsets[0]) in clues.offsets:
                    local.add(view)
    views = sorted((v for v in distances if v in local or not local), key=distances.__getitem__)
    return [view for view in views if distances[view] <= distances[views[0]] + 2 * _AUCTION]


def _view(minutes: Integers, name: str, zone: str, clues: ZoneClues) -> _View:
    shifts = utc_offsets(clues.naive_zone or zone, minutes) - utc_offsets(zone, minutes)
    return name, zone, int(np.median(shifts))


def _distance(clock: Integers, hours: Hours, step: int, slack: int = 0) -> int | None:
    """The minutes by which the first and last rows miss the open and close; None if too many."""
    if hours.close - hours.open > _LONGEST_SESSION:
        return None
    middle = (hours.open + hours.close) // 2
    clock = (clock - middle + MINUTES_A_DAY // 2) % MINUTES_A_DAY + middle - MINUTES_A_DAY // 2
    counted = np.cumsum(np.bincount(clock - clock.min())) / len(clock)
    first, last = clock.min() + np.searchsorted(counted, [_STRAY_SHARE, 1 - _STRAY_SHARE])
    gaps = (int(first) - hours.open, hours.close - int(last))
    at_lunch = (
        (clock > hours.break_start + _AUCTION) & (clock < hours.break_end - _AUCTION)
    ).mean()
    fits = all(-_AUCTION - slack <= gap <= step // 60 + _LATE_START + slack for gap in gaps)
    return abs(sum(gaps) - step // 60) + abs(gaps[0]) if fits and at_lunch <= _STRAY_SHARE else None


def _has_other_break(clock: Integers, hours: Hours, step: int) -> bool:
    """Whether the rows of all days leave a gap that the session does not have."""
    longest = np.diff(np.flatnonzero(np.bincount(clock))).max(initial=0) - step // 60
    return bool(longest >= hours.break_end - hours.break_start + _SHORTEST_BREAK)


def _compare_days(activity: Activity, calendar: Calendar, shift: int) -> _DayMismatch:
    """``shift`` is what must be added to the rows' times for this calendar."""
    days = activity.days[activity.days < (calendar.known_until - UNIX_EPOCH).days]
    if not len(days):
        return _DayMismatch(0, 0)
    sessions, start = sessions_of(calendar), activity.day_start + shift
    near = slice(*np.searchsorted(sessions.open, (days[[0, -1]] + [-2, 3]) * SECONDS_A_DAY))
    ends = np.concatenate([sessions.open[near], sessions.close[near] - 1])
    with_rows = set(days.tolist())
    open_days = set(((ends - start) // SECONDS_A_DAY).tolist()) & set(range(days[0], days[-1] + 1))
    return _DayMismatch(len(with_rows - open_days), len(open_days - with_rows))


def _hours_on(activity: Activity, calendar: Calendar) -> set[Hours]:
    """The hours of the sampled sessions and of those before: some feeds fill out a half day."""
    sessions = sessions_of(calendar)
    held = sessions.latest(activity.by_slot[0])
    held = held[run_starts(held)]
    held = np.append(np.maximum(held - 1, 0), held)
    bounds = (sessions.open, sessions.break_start, sessions.break_end, sessions.close)
    opens = sessions.open[held]
    table = [_wall_minutes(opens, calendar.timezone) + (b[held] - opens) // 60 for b in bounds]
    return {Hours(*row) for row in np.transpose(table).tolist()}


def _wall_minutes(seconds: Integers, zone: str) -> Integers:
    return (seconds + utc_offsets(zone, seconds)) // 60 % MINUTES_A_DAY


def _date(second: int) -> dt.date:
    return UNIX_EPOCH + dt.timedelta(second // SECONDS_A_DAY)
