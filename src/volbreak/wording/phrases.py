"""Counts, lists, dates, times, numbers and users' text, as messages and pages show them."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath

# Not strftime's, which follow the locale.
MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MINUTES_A_DAY = 24 * 60


def count(number: int, noun: str) -> str:
    """``1 file``, ``2,500 files``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(counts: Mapping[str, int]) -> str:
    """``12 sparse, 3 gap``: the largest first, and none that is zero."""
    ranked = sorted(counts.items(), key=lambda item: (-item[1], item[0]))
    return ", ".join(f"{number:,} {name}" for name, number in ranked if number)


def first_of(texts: Sequence[str], most: int, where: str = "") -> list[str]:
    """At most ``most`` of the texts, and then ``and 12 more``, followed by ``where`` they are."""
    n_more = len(texts) - most
    return [*texts[:most], f"and {n_more:,} more{where}"] if n_more > 0 else list(texts)


def some_of(names: Sequence[str], most: int = 3) -> str:
    """``AAPL, GS, KO and 12 more``."""
    shown = first_of(names, most)
    return " ".join([", ".join(shown[:most]), *shown[most:]])


def short_names(paths: Iterable[PurePath]) -> dict[PurePath, str]:
    """Each file's name, after as many of its folders as tell it from the others."""
    names: dict[PurePath, str] = {}
    alike, depth = set(paths), 1
    while alike:
        endings = Counter(path.parts[-depth:] for path in alike)
        told = {path for path in alike if endings[path.parts[-depth:]] == 1}
        names |= {path: str(PurePath(*path.parts[-depth:])) for path in told}
        alike, depth = alike - told, depth + 1
    return names


def labelled(lines: Iterable[tuple[str, str]], width: int = 9) -> str:
    """Lines of a label and a text, with the texts aligned."""
    return "\n".join(f"{label:<{width}}{printable(text)}" for label, text in lines)


def printable(text: str) -> str:
    """``text`` with its control characters spelled out, so that it cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def long_date(date: dt.date) -> str:
    """``12 November 2019``."""
    return f"{date.day} {MONTHS[date.month - 1]} {date.year}"


def date_range(first: dt.date, last: dt.date, word: str = "to") -> str:
    """``5 to 14 November 2019``: a month or year that both dates share is given once."""
    if first == last:
        return long_date(first)
    n_parts = 3 if first.year != last.year else 2 if first.month != last.month else 1
    return " ".join([*long_date(first).split()[:n_parts], word, long_date(last)])


def long_month(date: dt.date) -> str:
    return f"{MONTHS[date.month - 1]} {date.year}"


def month_range(first: dt.date, last: dt.date) -> str:
    """``February to June 2020``, of dates in different months."""
    return f"{long_month(first).removesuffix(f' {last.year}')} to {long_month(last)}"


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


def time_of_day(minutes: int) -> str:
    """``09:30``. The first midnight after the start is ``24:00``."""
    hour, minute = divmod(minutes if minutes == _MINUTES_A_DAY else minutes % _MINUTES_A_DAY, 60)
    return f"{hour:02}:{minute:02}"


def time_range(start: dt.time, end: dt.time, word: str = " to ") -> str:
    """``15:50 to 15:55``. A range that ends at midnight ends at ``24:00``."""
    first, last = (60 * time.hour + time.minute for time in (start, end))
    return f"{time_of_day(first)}{word}{time_of_day(last or _MINUTES_A_DAY)}"
