"""Dates, numbers and changes in plain English."""

import datetime as dt
import math
from collections.abc import Sequence

from volbreak.calendars.clock import Clock, time_of_day
from volbreak.report.stock import Row
from volbreak.wording.sentences import MONTHS

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SPANS = {30: "half hour's", 60: "hour's"}


def month(date: dt.date) -> str:
    return f"{MONTHS[date.month - 1][:3]} {date.year}"


def day(date: dt.date) -> str:
    return f"{date.day} {month(date)}"


def percent(share: float) -> str:
    """``24%``, ``3.5%``, ``0.12%``, with as many decimals as keep it from 0% and 100%."""
    nearest_end = min(share, abs(1 - share))
    if 0 < nearest_end < 0.00005:
        return "<0.01%" if share < 0.5 else ">99.99%"
    if 0 < nearest_end < 0.00095:
        return f"{share:.2%}"
    return f"{share:.1%}" if 0 < nearest_end < 0.0995 else f"{share:.0%}"


def p_value(p: float, log10_p: float | None = None) -> str:
    """``0.031`` or ``2×10⁻⁷``. The logarithm serves where ``p`` has underflowed."""
    if p >= 0.001:
        return f"{p:#.2g}"
    if log10_p is None and p == 0:
        return "<10⁻³⁰⁰"
    whole, fraction = divmod(math.log10(p) if log10_p is None else log10_p, 1)
    digit, _, carry = f"{10**fraction:.0e}".partition("e")
    return f"{digit}×10{str(int(whole) + int(carry)).translate(_SUPERSCRIPTS)}"


def window(change: Row) -> str | None:
    """``15:50–15:55``, or None if only the total changed."""
    start, end = change["window_start"], change["window_end"]
    return None if start is None else f"{start:%H:%M}–{end:%H:%M}".replace("–00:00", "–24:00")


def sentence(change: Row, before: Row, after: Row, clock: Clock) -> str:
    """What differs between the regimes ``before`` and ``after`` a change that has no window."""
    n_intervals = len(before["profile"])
    width = min(math.ceil(30 / clock.minutes), n_intervals // 2)

    def shares(start: int) -> Sequence[float]:
        return [sum(regime["profile"][start : start + width]) for regime in (before, after)]

    # Where only the total changed, the half hour that moved most would be a pick among noise.
    last = n_intervals - width
    starts = [0] if change["kind"] == "total" else [*range(0, last, width), last]
    start = max(starts, key=lambda start: abs(shares(start)[1] - shares(start)[0]))
    if start in (0, last):
        span = _SPANS.get(width * clock.minutes, f"{width * clock.minutes} minutes'")
        share = f"the {'last' if start else 'first'} {span} share of variance"
    else:
        times = clock.start_of(start), clock.end_of(start + width - 1)
        share = f"the share of variance between {' and '.join(map(time_of_day, times))}"
    return (
        f"After {day(change['change_date'])} volatility was {_level(change['volatility_ratio'])}, "
        f"and {share} {_move(*shares(start))}."
    )


def _level(ratio: float) -> str:
    if ratio >= 1.5:
        return f"{ratio:.1f} times as high"
    if abs(ratio - 1) < 0.025:
        return "about the same"
    return f"{abs(ratio - 1):.0%} {'higher' if ratio > 1 else 'lower'}"


def _move(old: float, new: float) -> str:
    if percent(old) == percent(new):
        return f"stayed at {percent(new)}"
    return f"{'rose' if new > old else 'fell'} from {percent(old)} to {percent(new)}"
