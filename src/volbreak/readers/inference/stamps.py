"""Whether a bar's time is its start or its end."""

import numpy as np

from volbreak.calendars.calendar import Calendar, load_calendar
from volbreak.readers.inference.activity import SECONDS_A_DAY, Activity, Integers, sessions_of
from volbreak.readers.inference.bar_length import Spacing
from volbreak.readers.layout.vendors import Layout
from volbreak.readers.metadata import Stamp, StampBasis
from volbreak.readers.options import ReadingOptions

ASSUMED_NOTE = (
    "Nothing shows whether a bar's time is its start or its end: the start was assumed. "
    "If it is the end, give --stamp end."
)

_HALF_HOUR = 1800
_RARE = 0.1
_FULL = 0.95
_STRAY = 0.02
_OPENING_SURGE = 4.0
_MIN_DAYS = 3
_LATEST_OPEN = 300  # seconds within which a listing exchange has held its auction


def choose_stamp(
    inferred: Stamp | None, layout: Layout, options: ReadingOptions, notes: list[str]
) -> tuple[Stamp, StampBasis]:
    """The flag's stamp, else the layout's, else the inferred one, else the start."""
    if options.stamp:
        stamp, whose = options.stamp, "--stamp says"
    elif layout.stamp and not (layout.common and not options.format and inferred):
        stamp, whose = layout.stamp, f"the {layout.name} layout has it"
    else:
        return (inferred, "inferred") if inferred else ("start", "assumed")
    if inferred not in (None, stamp):
        notes.append(
            f"A bar's time was read as its {stamp}, as {whose}, but the rows suggest its "
            f"{inferred}. If they are right, give --stamp {inferred}."
        )
    return stamp, "flag" if options.stamp else "layout"


def infer_stamp(activity: Activity, spacing: Spacing | None, calendar: Calendar) -> Stamp | None:
    """The stamp on which all the signs that can be read agree."""
    if spacing is None:
        return None
    if spacing.ends_a_second_early:
        return "end"
    signs = {
        sign
        for days in _days_by_hours(activity, spacing.step, calendar)
        for sign in (
            days.by_session_ends(),
            days.by_lunch(),
            days.by_extended_ends(),
            days.by_volume(),
            days.by_file_ends(),
        )
    }
    signs.discard(None)
    return signs.pop() if len(signs) == 1 else None


def has_both_ends(activity: Activity, spacing: Spacing | None, calendar: Calendar) -> bool:
    """Whether the rows run from the open to the close: one more a day than bars would be."""
    views = _days_by_hours(activity, spacing.step, calendar) if spacing else []
    return any(d.has_both_ends() for d in views) and not any(d.by_session_ends() for d in views)


def _days_by_hours(activity: Activity, step: int, calendar: Calendar) -> list["_Days"]:
    """Hours from a setting may be a part of the day, while the file follows the exchange's."""
    own = [load_calendar(calendar.name)] if calendar.has_given_hours else []
    return [_Days(activity, step, hours) for hours in (calendar, *own)]


class _Days:
    """The sampled sessions, and the signs that they give."""

    def __init__(self, activity: Activity, step: int, calendar: Calendar) -> None:
        self._activity, self._step = activity, step
        self._sessions = sessions = sessions_of(calendar)
        session = sessions.latest(activity.seconds)
        seconds = activity.seconds
        self._inside = (seconds >= sessions.open[session]) & (seconds <= sessions.close[session])
        held, n_times = np.unique(session[self._inside], return_counts=True)
        lunches = sessions.break_end[held] - sessions.break_start[held]
        lengths = sessions.close[held] - sessions.open[held] - lunches
        self._has_full_day = bool((n_times * step >= _FULL * lengths).any())
        self._opens, self._closes = sessions.open[held], sessions.close[held]
        self._pauses = sessions.break_start[held][lunches > 0]
        self._resumes = sessions.break_end[held][lunches > 0]
        self._never_closes = sessions.never_closes

    def has_both_ends(self) -> bool:
        at_ends = min(self._rows_at(self._opens), self._rows_at(self._closes))
        return self._keeps_to_sessions() and at_ends > self._rows_at(self._opens + self._step) / 2

    def by_session_ends(self) -> Stamp | None:
        """Regular hours run from 09:30 to 15:55 by starts, and from 09:35 to 16:00 by ends."""
        step = self._step
        if not self._keeps_to_sessions():
            return None
        at_open, at_close = self._rows_at(self._opens), self._rows_at(self._closes)
        after_open = self._rows_at(self._opens + step)
        before_close = self._rows_at(self._closes - step)
        if at_open > after_open / 2 and at_close <= _RARE * before_close:
            return "start"
        # On a thin day the first bar may be missing by chance, and the last be the closing auction.
        if at_close > before_close / 2 and at_open <= _RARE * after_open:
            return "end" if self._has_full_day or after_open >= _MIN_DAYS else None
        return None

    def by_lunch(self) -> Stamp | None:
        """A bar is stamped at the start of the break by ends, and at its end by starts."""
        at_pause, at_resumption = self._rows_at(self._pauses), self._rows_at(self._resumes)
        usual = self._rows_at(self._resumes + self._step)
        if usual and at_pause > usual / 2 and at_resumption <= _RARE * usual:
            return "end" if self._has_full_day else None
        return "start" if at_resumption > usual / 2 and at_pause <= _RARE * usual else None

    def by_extended_ends(self) -> Stamp | None:
        """Extended hours start and end on the half hour: 04:00 to 19:55, or 04:05 to 20:00."""
        seconds, step, sessions = self._activity.seconds, self._step, self._sessions
        if self._never_closes or step >= _HALF_HOUR // 2:
            return None
        middles = (sessions.open + sessions.close) // 2
        nearest = np.searchsorted((middles[1:] + middles[:-1]) // 2, seconds)
        elapsed = seconds - sessions.open[nearest]
        earliest, latest = int(elapsed.min()), int(elapsed.max())
        is_extended = earliest < 0 and (seconds > sessions.close[nearest]).any()
        if not is_extended or latest - earliest > SECONDS_A_DAY - _HALF_HOUR:
            return None
        # In thin trading the first and last bars fall anywhere, so these must be the usual ones.
        n_days = min((elapsed == earliest).sum(), (elapsed == latest).sum())
        is_unbroken = (np.diff(seconds) != step).sum() < len(self._opens)
        if not is_unbroken and n_days < max(_MIN_DAYS, len(self._opens) / 4):
            return None
        if earliest % _HALF_HOUR == 0 and (latest + step) % _HALF_HOUR == 0:
            return "start"
        return "end" if (earliest - step) % _HALF_HOUR == 0 and latest % _HALF_HOUR == 0 else None

    def by_volume(self) -> Stamp | None:
        """Volume leaps at the open: in the bar stamped 09:30 by starts, in the next by ends."""
        volume = self._activity.volume
        before, at_open, after = (
            volume[np.isin(self._activity.seconds, self._opens + k * self._step)].sum()
            for k in (-1, 0, 1)
        )
        if self._step >= _LATEST_OPEN:  # a file cut to regular hours may start a bar early
            before = before or at_open
        if self._never_closes or not (before and at_open and after):
            return None
        first_leap, second_leap = at_open / before, after / at_open
        if first_leap > _OPENING_SURGE * max(second_leap, 1):
            return "start"
        # One day may just have opened late.
        is_end = second_leap > _OPENING_SURGE * max(first_leap, 1)
        return "end" if is_end and len(self._opens) >= _MIN_DAYS else None

    def by_file_ends(self) -> Stamp | None:
        """Where one session's close is the next one's open, only the file's own ends tell."""
        first, last, sessions = self._activity.first, self._activity.last, self._sessions
        if not self._never_closes:
            return None
        if first in sessions.open and last + self._step in sessions.close:
            return "start"
        return "end" if first - self._step in sessions.open and last in sessions.close else None

    def _keeps_to_sessions(self) -> bool:
        rows = self._activity.rows
        return not self._never_closes and bool(rows[~self._inside].sum() <= _STRAY * rows.sum())

    def _rows_at(self, seconds: Integers) -> int:
        return int(self._activity.rows[np.isin(self._activity.seconds, seconds)].sum())
