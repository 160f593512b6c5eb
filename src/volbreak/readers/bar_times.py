"""The spacing of a table's rows, and whether a bar's time is its start or its end."""

import math
from dataclasses import dataclass

import numpy as np

from volbreak.calendars.calendar import NS_PER_SECOND, Calendar, load_calendar
from volbreak.readers.activity import SECONDS_A_DAY, Activity, Integers, sessions_of
from volbreak.readers.errors import UnreadableError
from volbreak.readers.options import ReadingOptions, StampBasis
from volbreak.readers.timestamps import offsets_at_midnight
from volbreak.readers.vendors import Layout, Stamp

# The rest may be strays, such as the unfinished last bar of a live download.
ON_CLOCK_SHARE = 0.8

_USUAL_STEPS = (1, 5, 10, 15, 30, 60, 120, 180, 300, 600, 900, 1800, 3600)
_MIN_PAIRS = 3
_MIN_SHORTER_BARS = 10
_LONGEST_STEP = 12 * 3600
_MIN_CROWDED_TIMES = 10
_OTHER_STOCK = 1.02
_RARE = 0.1
_NO_OPEN_NOTE = (
    "The prices start {} after the open, so each day's first return is zero, and the volatility "
    "of the open is not tested. Add the opening price, or use bars that have one."
)
_NO_CLOSE_NOTE = (
    "The prices end {} before the close, so each day's last return is zero. If they are the "
    "closes of bars stamped at their start, give --kind bars."
)

ASSUMED_NOTE = (
    "Nothing shows whether a bar's time is its start or its end: the start was assumed. "
    "If it is the end, give --stamp end."
)

_HALF_HOUR = 1800
_FULL = 0.95
_STRAY = 0.02
_OPENING_SURGE = 4.0
_MIN_DAYS = 3
_LATEST_OPEN = 300  # seconds within which a listing exchange has held its auction


@dataclass(frozen=True)
class RowSpacing:
    """Rows come every ``step`` seconds, ``phase`` seconds later than counting from the open."""

    step: int
    phase: int

    @property
    def ends_a_second_early(self) -> bool:
        """Some vendors stamp the bar from 09:30 to 09:35 with its last instant, 09:34:59."""
        return self.step > 1 and self.phase == self.step - 1


def find_spacing(activity: Activity, calendar: Calendar) -> RowSpacing | None:
    """The longest step that nearly all rows keep to, and that some of them lie apart."""
    seconds, sessions = activity.seconds, sessions_of(calendar)
    session = sessions.latest(seconds)
    reopens = sessions.break_end[session]
    after_lunch = (seconds >= reopens) & (reopens < sessions.close[session])
    elapsed = seconds - np.where(after_lunch, reopens, sessions.open[session])
    gaps = np.diff(seconds)
    gaps = np.bincount(gaps[gaps <= _LONGEST_STEP], minlength=_LONGEST_STEP + 1)
    for step in sorted({*_USUAL_STEPS, int(gaps.argmax())}, reverse=True):
        # A thin stock's few 1-minute bars may lie any distance apart by chance.
        if gaps[step] >= (_MIN_PAIRS if step > 60 else 1):
            phases = np.bincount(elapsed % step, activity.rows)
            if phases.max() >= ON_CLOCK_SHARE * activity.rows.sum():
                return RowSpacing(step, int(phases.argmax()))
    return None


def refuse_daily(activity: Activity, zones: set[str]) -> None:
    seconds = activity.seconds
    days = seconds // SECONDS_A_DAY
    at_midnight = any(
        not ((seconds + offsets_at_midnight(zone)[days + 1] // NS_PER_SECOND) % SECONDS_A_DAY).any()
        for zone in zones
    )
    at_one_time = np.unique(seconds % SECONDS_A_DAY, return_counts=True)[1].max() > 1
    if at_midnight or (at_one_time and np.diff(seconds).min() > _LONGEST_STEP):
        raise UnreadableError(
            "it has one price a day at most, as daily bars do. The tests need prices from within "
            "the day, such as 1-minute or 5-minute bars. If the time of day is in a column of its "
            "own, name it with --columns date=NAME,time=NAME."
        )


def refuse_mixed_stocks(activity: Activity) -> None:
    """For a table taken to be of one stock: its times must not each have very different prices."""
    crowded = int((activity.spread > _OTHER_STOCK).sum())
    if crowded >= _MIN_CROWDED_TIMES and crowded > len(activity.seconds) / 2:
        raise UnreadableError(
            "most of its times have several very different prices, so it seems to hold several "
            "stocks. Name their column with --columns symbol=NAME, or give --symbol if it is one."
        )


def check_marks(
    activity: Activity, spacing: RowSpacing, calendar: Calendar, minutes: int, notes: list[str]
) -> None:
    """Refuses marks that are too far apart, and notes those that leave a return zero every day."""
    if spacing.step > minutes * 60:
        raise UnreadableError(
            f"its prices are {spelled(spacing.step)} apart, too far for intervals of "
            f"{spelled(minutes * 60)}. {_fitting(spacing.step, calendar, minutes)}"
        )
    seconds, sessions, interval = activity.seconds, sessions_of(calendar), minutes * 60
    session = sessions.latest(seconds)
    since_open, to_close = seconds - sessions.open[session], sessions.close[session] - seconds
    for distance, note in ((since_open, _NO_OPEN_NOTE), (to_close, _NO_CLOSE_NOTE)):
        n_nearer = ((distance >= 0) & (distance < interval)).sum()
        if n_nearer < _RARE * (distance == interval).sum():
            notes.append(note.format(spelled(interval)))


def bar_seconds(
    activity: Activity,
    spacing: RowSpacing | None,
    calendar: Calendar,
    minutes: int,
    notes: list[str],
) -> int:
    """The length to give the bars. Refuses those that would straddle the grid's intervals.

    A bar that is taken to be shorter than it is still falls in the right interval, so in doubt
    the length is the shorter one.
    """
    if activity.whole_share < ON_CLOCK_SHARE and not (spacing and spacing.ends_a_second_early):
        raise UnreadableError(
            "it has the columns of bars, but its times keep no regular clock. "
            "To use each row's close as a price at its time, give --kind trades."
        )
    if spacing is None:
        seconds = int(np.gcd.reduce(np.flatnonzero(activity.times_of_day), initial=60))
        notes.append(f"Too few rows show the bar length: {spelled(seconds)} was assumed.")
        return seconds
    if minutes * 60 % spacing.step:
        raise UnreadableError(
            f"its bars are {spelled(spacing.step)} long, so they do not make up intervals of "
            f"{spelled(minutes * 60)}. {_fitting(spacing.step, calendar, minutes)}"
        )
    if spacing.ends_a_second_early:
        return 1
    if spacing.phase:
        raise UnreadableError(
            f"its bars of {spelled(spacing.step)} start {spelled(spacing.phase)} off the open of "
            f"{calendar.name}, so they straddle the intervals. Use shorter bars, or check "
            "--calendar and --timezone."
        )
    return _shortest_bars(activity, spacing.step, notes)


def _shortest_bars(activity: Activity, step: int, notes: list[str]) -> int:
    """Rows between the steps are shorter bars if they keep a clock of their own, else strays."""
    has_row = activity.times_of_day
    phase = np.bincount(activity.seconds % SECONDS_A_DAY % step).argmax()
    times = np.flatnonzero(has_row)
    between = times[(times - phase) % step != 0]
    if not len(between):
        return step
    # Summer time moves the steps that do not divide an hour.
    seconds = math.gcd(step, *(between - phase).tolist()) if 3600 % step else step
    for shorter in (s for s in _USUAL_STEPS if step % s == 0):
        own = between[(between - phase) % shorter == 0]
        n_adjacent = (has_row[own - shorter] | has_row[(own + shorter) % SECONDS_A_DAY]).sum()
        if n_adjacent >= max(_MIN_SHORTER_BARS, len(own) / 4):
            seconds = math.gcd(seconds, shorter)
    notes.append(
        f"A few rows lie between its bars of {spelled(step)}, as unfinished bars of a live "
        "download do. They count only where a bar is missing."
        if seconds == step
        else f"Most bars are {spelled(step)} apart, but some lie between. All were taken "
        f"to last {spelled(seconds)}, which leaves each in its own interval."
    )
    return seconds


def spelled(seconds: int) -> str:
    """``90 seconds``, ``1 minute``, ``60 minutes``."""
    count, unit = (seconds, "second") if seconds % 60 else (seconds // 60, "minute")
    return f"{count} {unit}{'' if count == 1 else 's'}"


def _fitting(step: int, calendar: Calendar, minutes: int) -> str:
    length = calendar.regular_minutes
    fitting = [m for m in range(1, length // 2 + 1) if length % m == 0 and m * 60 % step == 0]
    if not fitting:
        return f"No setting fits the {length}-minute session of {calendar.name}: use finer data."
    return f"Use --minutes {min(fitting, key=lambda m: (m < minutes, abs(m - minutes)))}."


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


def infer_stamp(activity: Activity, spacing: RowSpacing | None, calendar: Calendar) -> Stamp | None:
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
            days.by_missing_open(),
            days.by_lunch(),
            days.by_extended_ends(),
            days.by_volume(),
            days.by_file_ends(),
        )
    }
    signs.discard(None)
    return signs.pop() if len(signs) == 1 else None


def has_both_ends(activity: Activity, spacing: RowSpacing | None, calendar: Calendar) -> bool:
    """Whether the rows run from the open to the close: one more a day than bars would be."""
    views = _days_by_hours(activity, spacing.step, calendar) if spacing else []
    return any(d.has_both_ends() for d in views) and not any(d.by_session_ends() for d in views)


def _days_by_hours(activity: Activity, step: int, calendar: Calendar) -> list["_StampSigns"]:
    """Hours from a setting may be a part of the day, while the file follows the exchange's."""
    own = [load_calendar(calendar.name)] if calendar.has_given_hours else []
    return [_StampSigns(activity, step, hours) for hours in (calendar, *own)]


class _StampSigns:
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

    def by_missing_open(self) -> Stamp | None:
        """No day has a bar at the open, and most have one at the close or just after its auction.

        Bars after the close, which hide the session's ends, do not matter here.
        """
        step, n_days = self._step, len(self._opens)
        at_close = max(self._rows_at(self._closes), self._rows_at(self._closes + step))
        is_usual = 2 * min(self._rows_at(self._opens + step), at_close) > n_days >= 2 * _MIN_DAYS
        return "end" if is_usual and not self._rows_at(self._opens) else None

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
