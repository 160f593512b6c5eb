"""Which of an exchange's hours a data set has, and what to say about the days with other hours.

``days`` is always a frame with a row a date: ``date``, and ``n_stocks`` that have rows on it.
"""

import polars as pl

from volbreak.calendars.calendar import Calendar, wall_minutes
from volbreak.calendars.exchanges import BOUNDS
from volbreak.calendars.hours import Hours
from volbreak.wording.phrases import count


def usual_lengths(calendar: Calendar) -> list[int]:
    """The lengths that the exchange's ordinary sessions have had. Half days are not among them."""
    return calendar.sessions["usual_minutes"].unique().sort().to_list()


def check_interval(calendar: Calendar, minutes: int, session_minutes: int | None) -> None:
    """Refuse ``minutes`` before any file is read, unless it fits a length that may be chosen."""
    lengths = [] if session_minutes else usual_lengths(calendar)
    if not any(length % minutes == 0 and length > minutes for length in lengths):
        calendar.n_intervals(minutes)


def commonest_length(calendar: Calendar, days: pl.DataFrame) -> int | None:
    """The usual length on most stock-days; in a tie, the later. None if no date is a session."""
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
        wall_minutes(bound, calendar.timezone).alias(bound) for bound in BOUNDS
    )
    return Hours(*clocks.group_by(BOUNDS).len().sort("len", *BOUNDS).drop("len").row(-1))


def _shared_hours(one: Hours, other: Hours) -> Hours | None:
    start, close = max(one.open, other.open), min(one.close, other.close)
    breaks = [hours for hours in (one, other) if hours.break_start < hours.break_end]
    break_start = min((hours.break_start for hours in breaks), default=close)
    break_end = max((hours.break_end for hours in breaks), default=close)
    is_ordered = start < break_start <= break_end <= close
    return Hours(start, break_start, break_end, close) if is_ordered else None
