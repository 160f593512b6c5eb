"""Refuse or note a table whose rows do not fit its time zone or the calendar."""

from contextlib import suppress
from dataclasses import dataclass

from volbreak.calendars.calendar import Calendar, load_calendar
from volbreak.calendars.hours import MINUTES_A_DAY
from volbreak.readers.errors import UnreadableError, shown
from volbreak.readers.inference.activity import Activity
from volbreak.readers.inference.exchange import Clues, likelier_exchange
from volbreak.readers.inference.time_zone import (
    MIN_COVERAGE,
    best_zone,
    likelier_zone,
    measure_fit,
    utc_offsets,
)
from volbreak.readers.layout.vendors import Layout
from volbreak.readers.options import ReadingOptions
from volbreak.readers.values.rows import RowReader
from volbreak.readers.zone_names import BROKER_ZONE, find_zone

_ODD_DAY = (
    " No one zone fits every day: on {}, for one, the open would still be an hour off. If the "
    "file's clock changes, split it there."
)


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
    clues = Clues(
        naive_zone=zone if is_local else None,
        offsets=(offsets | reader.times.stated_offsets) - {0},
        is_lost=fit.coverage < MIN_COVERAGE and fit.is_far_outside and not (is_local or likely),
    )
    other = likelier_exchange(activity, fit, clues, step, calendar)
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
