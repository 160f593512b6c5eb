"""What the user asks: the stocks, the sessions and the window, each checked against the data."""

import datetime as dt
import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.calendars.calendar import Calendar, Clock, calendar_for, clock_of_year
from volbreak.calendars.hours import MINUTES_A_DAY
from volbreak.errors import SettingsError, UntestableError
from volbreak.readers.lookups import read_groups
from volbreak.report.results import ResultTables, Row
from volbreak.stats.known_date import Design, usual_side, windows_to_search
from volbreak.wording.phrases import count, some_of, time_of_day

Names: TypeAlias = str | Iterable[str] | None
Window: TypeAlias = str | tuple[str | dt.time, str | dt.time] | None

# On each side: the fewest sessions that can be asked for, and that the data may cut them to.
FEWEST_ASKED, _FEWEST_LEFT = 5, 20
_TIME = r"\s*([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)(?::00)?\s*"


@dataclass(frozen=True, eq=False)
class Question:
    """``stocks`` and ``controls`` are rows of ``stock_summary``.

    ``dates`` are the regular sessions that the ``design`` numbers. Its windows are each interval
    by itself, and then the one that was given, or those to search.
    """

    date: dt.date
    stocks: list[Row]
    controls: list[Row]
    dates: NDArray[np.datetime64]
    clock: Clock
    design: Design
    is_window_given: bool

    @property
    def n_intervals(self) -> int:
        return self.clock.length // self.clock.minutes

    @property
    def span(self) -> tuple[dt.date, dt.date]:
        """The first and the last session that is compared."""
        design = self.design
        last = design.date + design.n_after - 1
        return self.dates[design.date - design.n_before].item(), self.dates[last].item()


def ask(
    tables: ResultTables,
    date: dt.date | str,
    window: Window,
    symbols: Names,
    control: Names,
    sessions: int | None,
) -> Question:
    """Raises ``SettingsError`` for a wrong argument, and ``UntestableError`` for too few days."""
    if sessions is not None and not (isinstance(sessions, Integral) and sessions >= FEWEST_ASKED):
        raise SettingsError(
            f"A side cannot have {sessions!r} sessions. Give a whole number for --sessions, "
            f"{FEWEST_ASKED} or more."
        )
    day, calendar = _as_date(date), calendar_for(tables.settings)
    stocks, controls = _stocks_and_controls(tables, symbols, control)
    first = max(min(s["first_date"] for s in side) for side in (stocks, controls) if side)
    last = min(max(s["last_date"] for s in side) for side in (stocks, controls) if side)
    regular = calendar.sessions.filter(minutes=calendar.regular_minutes)["date"]
    dates = regular.filter(regular.is_between(first, last)).to_numpy()
    sessions = sessions or usual_side(len(dates))
    n_before = int(dates.searchsorted(np.datetime64(day)))
    whose = "these stocks and their control share" if controls else "these stocks have"
    _check_sides(day, dates, n_before, min(sessions, _FEWEST_LEFT), whose)
    _check_session(day, calendar)

    clock = clock_of_year(calendar, tables.settings["minutes"], day)
    n_intervals = clock.length // clock.minutes
    windows = [range(k, k + 1) for k in range(n_intervals)]
    if window is None:
        windows += windows_to_search(n_intervals, clock.minutes)
    else:
        windows.append(_intervals(window, clock))
    sides = int(min(sessions, n_before)), int(min(sessions, len(dates) - n_before))
    design = Design(len(dates), n_before, *sides, windows)
    return Question(day, stocks, controls, dates, clock, design, window is not None)


def _as_date(date: object) -> dt.date:
    if isinstance(date, dt.datetime):
        return date.date()
    try:
        return dt.date.fromisoformat(str(date))
    except ValueError:
        raise SettingsError(f"{date!r} is not a date. Write it as YYYY-MM-DD.") from None


def _check_sides(
    day: dt.date, dates: NDArray[np.datetime64], n_before: int, fewest: int, whose: str
) -> None:
    n_after = len(dates) - n_before
    if min(n_before, n_after) >= fewest:
        return
    side = f"{count(n_before, 'session')} before"
    if n_after < n_before:
        side = f"{count(n_after, 'session')} from"
    fix = "Load more days"
    if len(dates) >= 2 * fewest:
        fix += f", or give a date from {dates[fewest]} to {dates[-fewest]}"
    if (shorter := min(n_before, n_after)) >= FEWEST_ASKED:
        fix += f", or give --sessions {shorter}"
    raise UntestableError(
        f"Too few days: {whose} {side} {day}, and each side needs {fewest}. {fix}."
    )


def _check_session(day: dt.date, calendar: Calendar) -> None:
    following = calendar.sessions.filter(pl.col("date") >= day)["date"][0]
    if following != day:
        raise SettingsError(
            f"{day} is no session of {calendar.name}. Give the first session under the new rule: "
            f"the next is {following}."
        )


def _stocks_and_controls(
    tables: ResultTables, symbols: Names, control: Names
) -> tuple[list[Row], list[Row]]:
    known = {stock["symbol"]: stock for stock in tables.stocks()}
    chosen = _named(tables, known, _listed(symbols, known, "--symbols"))
    if (names := _listed(control, known, "--control")) == ["rest"]:
        if not (controls := known.keys() - chosen) or not chosen:
            raise SettingsError(
                "The rest are the stocks that are not named, so name some, but not all, with "
                "--symbols."
            )
    else:
        controls = _named(tables, known, names)
    if both := sorted(chosen & controls):
        raise SettingsError(
            f"A stock cannot be its own control, but --symbols and --control both have "
            f"{some_of(both)}. For all the other stocks, give --control rest."
        )
    chosen = chosen or known.keys() - controls
    if not chosen:
        raise SettingsError("Every stock is a control. Leave some out of --control.")
    for side in (chosen, controls):
        if side and not any(known[symbol]["n_days"] for symbol in side):
            raise UntestableError(
                f"There is no valid day of {some_of(sorted(side))}. excluded_days says why."
            )
    stocks, others = ([known[symbol] for symbol in sorted(side)] for side in (chosen, controls))
    return [s for s in stocks if s["n_days"]], [s for s in others if s["n_days"]]


def _listed(names: Names, known: dict[str, Row], flag: str) -> list[str]:
    if names is None:
        return []
    if isinstance(names, str):
        names = [names] if names in known else [name.strip() for name in names.split(",")]
    given = [str(name) for name in names if name] if isinstance(names, Iterable) else []
    if not given:
        raise SettingsError(f"Nothing is named by {flag}. Give symbols or a group's name.")
    return given


def _named(tables: ResultTables, known: dict[str, Row], given: list[str]) -> set[str]:
    """The stocks that these symbols and groups stand for. A symbol goes before a group."""
    symbols = {name for name in given if name in known}
    others = [name for name in given if name not in known]
    path = tables.settings.get("groups")
    encoding = tables.settings.get("reading", {}).get("encoding")
    groups = read_groups(Path(path), encoding) if others and path else {}
    for name in others:
        members = {s for s in known if groups.get(s, "").casefold() == name.casefold()}
        if not members and name.casefold() == "rest":
            raise SettingsError(
                "The rest can only be the whole control. Name the stocks with --symbols, and give "
                "--control rest."
            )
        if not members:
            spellings = {text.upper(): text for text in (*groups.values(), *known)}
            near = difflib.get_close_matches(name.upper(), spellings, n=1)
            raise SettingsError(
                f"There is no stock or group {name!r} in {tables.name}. "
                + "".join(f"Did you mean {spellings[text]!r}? " for text in near)
                + f"The stocks are {some_of(sorted(known), 8)}. "
                + (
                    f"The groups are {some_of(sorted(set(groups.values())), 8)}."
                    if groups
                    else "Groups come from the file given with --groups."
                )
            )
        symbols |= members
    return symbols


def _intervals(window: Window, clock: Clock) -> range:
    text = "-".join(map(str, window)) if isinstance(window, tuple | list) else str(window)
    if not (match := re.fullmatch(f"{_TIME}(?:-|–|to){_TIME}", text)):
        raise SettingsError(
            f"{text!r} is not a window. Give its start and end in {clock.place}, such as "
            "--window 15:50-15:55."
        )
    numbers = [int(number) for number in match.groups()]
    start, end = (60 * numbers[place] + numbers[place + 1] for place in (0, 2))
    # Counted from the open, since a session can run past midnight.
    start = clock.opening + (start - clock.opening) % MINUTES_A_DAY
    end = clock.opening + (end - clock.opening - 1) % MINUTES_A_DAY + 1
    day = range(clock.length // clock.minutes)
    inside = [k for k in day if clock.start_of(k) < end and start < clock.end_of(k)]
    session = f"{time_of_day(clock.opening)} to {time_of_day(clock.closing)} {clock.place}"
    if not inside or start >= end or end > clock.closing:
        raise SettingsError(
            f"The window {text} is not a part of the session. Give a start and a later end, on a "
            f"24-hour clock, within the trading hours from {session}."
        )
    if len(inside) == len(day):
        raise SettingsError(
            f"The window {text} covers the whole session, whose share of the day cannot change. "
            "Give a part of it: the whole day's level is compared in any case."
        )
    edges = clock.start_of(inside[0]), clock.end_of(inside[-1])
    if (start, end) != edges:
        raise SettingsError(
            f"The window {text} is off the grid of {clock.minutes}-minute intervals. Give "
            f"--window {'-'.join(map(time_of_day, edges))}, or use other --minutes."
        )
    return range(inside[0], inside[-1] + 1)
