"""The spacing of a table's rows, and whether it fits the grid."""

import math
from dataclasses import dataclass

import numpy as np

from volbreak.calendars.calendar import NS_PER_SECOND, Calendar
from volbreak.readers.errors import UnreadableError
from volbreak.readers.inference.activity import SECONDS_A_DAY, Activity, sessions_of
from volbreak.readers.values.zones import offsets_at_midnight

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


@dataclass(frozen=True)
class Spacing:
    """Rows come every ``step`` seconds, ``phase`` seconds later than counting from the open."""

    step: int
    phase: int

    @property
    def ends_a_second_early(self) -> bool:
        """Some vendors stamp the bar from 09:30 to 09:35 with its last instant, 09:34:59."""
        return self.step > 1 and self.phase == self.step - 1


def find_spacing(activity: Activity, calendar: Calendar) -> Spacing | None:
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
                return Spacing(step, int(phases.argmax()))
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
    activity: Activity, spacing: Spacing, calendar: Calendar, minutes: int, notes: list[str]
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
    activity: Activity, spacing: Spacing | None, calendar: Calendar, minutes: int, notes: list[str]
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
