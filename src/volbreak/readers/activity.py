"""The evidence in a table's rows: when in the day they lie, and signs of misnamed columns."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.calendars.calendar import NS_PER_DAY, NS_PER_SECOND, Calendar
from volbreak.readers.columns import Floats
from volbreak.readers.errors import UnreadableError, shown
from volbreak.readers.plan import Plan
from volbreak.readers.prices import volumes
from volbreak.readers.roles import NAMES, plain_name
from volbreak.readers.timestamps import offsets_at_midnight

Integers = NDArray[np.int64]

_Sample = dict[str, NDArray[Any]]

SECONDS_A_DAY = 86_400
_SAMPLED_DAYS = 40
_GOLDEN_RATIO_32 = 2_654_435_769  # its multiples spread evenly, so the sample spans the file
_SLOT = 900
_LARGEST_MOVE = 0.02  # so that one bad price weighs little

_FIRST_ROWS = 5000
_MIN_ROWS_A_DAY = 20
_MIN_MOVES = 100
_RARE = 0.01
_SOME = 0.1
_HOUR = 3600 * NS_PER_SECOND
_EVENING = 15 * _HOUR


@dataclass(frozen=True)
class Activity:
    """The rows of up to ``_SAMPLED_DAYS`` days, by the second since 1970 in which they lie."""

    seconds: Integers
    rows: Integers
    volume: Floats
    move: Floats
    """The sum of the bars' absolute returns."""
    spread: Floats
    """The highest price over the lowest."""
    whole_share: float
    """The share of rows with no fraction of a second."""
    n_rows: int
    """This and the fields below are of the whole table."""
    first: int
    last: int
    days: Integers
    """The days since 1970 that have rows. Each begins ``day_start`` seconds after midnight UTC."""
    day_start: int
    times_of_day: NDArray[np.bool_]
    """For each second of a day in UTC, whether some row is stamped with it."""

    @cached_property
    def by_slot(self) -> tuple[Integers, Floats, Floats]:
        """The quarter hours with rows, and their shares of the rows and of volume or movement."""
        slots = self.seconds // _SLOT * _SLOT
        starts = run_starts(slots)
        busyness = self.volume if self.volume.any() else self.move
        rows, weight = np.add.reduceat(self.rows, starts), np.add.reduceat(busyness, starts)
        return slots[starts], rows / rows.sum(), weight / (weight.sum() or 1)


def run_starts(values: Integers) -> Integers:
    """Where each run of equal values starts: for sorted ones, a faster ``np.unique``."""
    return np.flatnonzero(np.append(True, values[1:] != values[:-1]))


@dataclass(frozen=True)
class Sessions:
    """A calendar's sessions, in seconds since 1970."""

    open: Integers
    break_start: Integers
    break_end: Integers
    close: Integers

    @cached_property
    def never_closes(self) -> bool:
        """Whether most sessions open as the one before closes."""
        return bool((self.close[:-1] == self.open[1:]).mean() > 0.5)

    def latest(self, seconds: Integers) -> Integers:
        """For each time, the last session that has opened by then."""
        return np.maximum(np.searchsorted(self.open, seconds, side="right") - 1, 0)


@cache
def sessions_of(calendar: Calendar) -> Sessions:
    bounds = ("open", "break_start", "break_end", "close")
    return Sessions(*(calendar.sessions[name].to_numpy() // NS_PER_SECOND for name in bounds))


class ActivityLog:
    """Gathers an ``Activity`` from chunks.

    The days that are kept are those with the lowest hashes, so the sample is the same in
    whatever order and chunks the rows come.
    """

    def __init__(self, calendar: Calendar) -> None:
        # Days are cut where the market is furthest from open, so that none splits a session.
        sessions = sessions_of(calendar)
        midsession = int(sessions.open[-1] + sessions.close[-1]) // 2
        self._day_start = (midsession - SECONDS_A_DAY // 2) % SECONDS_A_DAY
        self._n_rows = 0
        self._all_days = self._days = np.empty(0, np.int64)
        self._sample: _Sample | None = None
        self._first, self._last = 2**62, 0
        self._times_of_day = np.zeros(SECONDS_A_DAY, dtype=bool)

    def add(self, rows: pl.DataFrame, volume: pl.Series | None) -> None:
        times = rows["time"].to_physical().to_numpy()
        self._n_rows += len(times)
        self._first = min(self._first, int(times.min()))
        self._last = max(self._last, int(times.max()))
        # Every row counts here: one week of shorter bars must not be taken for long ones.
        self._times_of_day[(times - times // NS_PER_DAY * NS_PER_DAY) // NS_PER_SECOND] = True
        sampled = self._in_sampled_days(times)
        if not sampled.all():
            kept = np.flatnonzero(sampled)
            rows, times = rows.select(pl.col("^(price|open)$"))[kept], times[kept]
            volume = None if volume is None else volume.gather(kept)
        sample = _measured(rows, times, volume)
        if self._sample is not None:
            days = (self._sample["second"] - self._day_start) // SECONDS_A_DAY
            is_kept = np.isin(days, self._days)
            sample = {n: np.concatenate([self._sample[n][is_kept], sample[n]]) for n in sample}
        self._sample = _by_second(sample)

    def activity(self) -> Activity:
        if self._sample is None:
            raise UnreadableError("it has a header but no rows.")
        of = self._sample
        return Activity(
            seconds=of["second"],
            rows=of["rows"],
            volume=of["volume"],
            move=of["move"],
            spread=of["high"] / of["low"],
            whole_share=float(of["whole"].sum() / of["rows"].sum()),
            n_rows=self._n_rows,
            first=self._first // NS_PER_SECOND,
            last=self._last // NS_PER_SECOND,
            days=self._all_days,
            day_start=self._day_start,
            times_of_day=self._times_of_day,
        )

    def _in_sampled_days(self, times: Integers) -> NDArray[np.bool_]:
        days = times - self._day_start * NS_PER_SECOND
        days //= NS_PER_DAY
        present = np.append(days[:-1][days[1:] != days[:-1]], days[-1])
        self._all_days = present = np.union1d(np.flatnonzero(np.bincount(present)), self._all_days)
        self._days = present[np.argsort(present * _GOLDEN_RATIO_32 % 2**32)[:_SAMPLED_DAYS]]
        is_sampled = np.zeros(present[-1] + 1, dtype=bool)
        is_sampled[self._days] = True
        return is_sampled.take(days)


def _measured(rows: pl.DataFrame, times: Integers, volume: pl.Series | None) -> _Sample:
    seconds = times // NS_PER_SECOND
    prices = rows["price"].to_numpy()
    prices = np.where(np.isfinite(prices) & (prices > 0), prices, np.nan)
    sizes = np.zeros(len(times)) if volume is None else volumes(volume).to_numpy()
    with np.errstate(all="ignore"):
        moves = np.abs(rows["open"].to_numpy() / prices - 1) if "open" in rows else sizes * 0
    return {
        "second": seconds,
        "rows": np.ones(len(times), np.int64),
        "whole": (seconds * NS_PER_SECOND == times).astype(np.int64),
        "volume": np.where(np.isfinite(sizes) & (sizes > 0), sizes, 0.0),
        "move": np.minimum(np.nan_to_num(moves), _LARGEST_MOVE),
        "low": prices,
        "high": prices,
    }


def _by_second(sample: _Sample) -> _Sample:
    """One row for each second, in order."""
    order = np.argsort(sample["second"], kind="stable")
    starts = run_starts(sample["second"][order])
    reducers = {"second": np.minimum, "low": np.fmin, "high": np.fmax}
    return {
        n: reducers.get(n, np.add).reduceat(column[order], starts) for n, column in sample.items()
    }


class RowChecks:
    """Gathers, from a table's chunks, the signs that its columns hold something else."""

    def __init__(self, zone: str, calendar: Calendar) -> None:
        self._zone, self._calendar = zone, calendar
        self._first: list[pl.DataFrame] = []
        self._n_rows = self._n_up = self._n_down = self._n_without_open = 0
        self._constant = ["price", "open"]
        self._n_constant_days = self._n_days = self._n_evening_first = 0

    def add(self, rows: pl.DataFrame) -> None:
        if self._n_rows < _FIRST_ROWS:
            self._first.append(rows.head(_FIRST_ROWS - self._n_rows))
        self._n_rows += rows.height
        if "open" in rows:
            opens, closes = rows["open"].to_numpy(), rows["price"].to_numpy()
            self._n_without_open += int(np.count_nonzero((closes > 0) > (opens > 0)))
            # A pair that is far apart is left to the check for jumps.
            self._n_up += int(np.count_nonzero((closes > opens) & (closes < 2 * opens)))
            self._n_down += int(np.count_nonzero((closes < opens) & (2 * closes > opens)))
            self._keep_constant(rows)
        self._count_evenings(rows)

    def has_trades_at_one_time(self) -> bool:
        """Whether one stock often has three rows or more, of different prices, at one time."""
        is_crowded = (pl.len() >= 3) & (pl.min("price") < pl.max("price"))
        times = pl.concat(self._first).group_by("symbol", "time").agg(is_crowded=is_crowded)
        return bool(times["is_crowded"].sum() > _SOME * times.height)

    def refuse_trading_dates(self) -> None:
        if 2 * self._n_evening_first > self._n_days:
            raise UnreadableError(
                "within each date, time runs backwards from the evening to the morning, so the "
                "evening's rows seem to be dated by their trading day, which is the next. Name a "
                "column of calendar dates with --columns date=NAME, or correct the dates. If they "
                "are right, sort the rows by time."
            )

    def notes_on_bars(self, plan: Plan) -> list[str]:
        close = shown(plan.header.get("close") or plan.header.get("price") or "close")
        is_dense = self._n_rows >= _MIN_ROWS_A_DAY * self._n_constant_days
        if is_dense and "price" in self._constant:
            names = (c for row in plan.body.above for c in row.cells if shown(c) != close)
            other = next((c for c in names if plain_name(c) in NAMES["price"].split()), "NAME")
            return [
                f"The column {close} keeps one value all day. Unless trading was halted, it is the "
                "close of a day, and the rows are snapshots: name their price with "
                f"--columns price={other} --kind marks."
            ]
        notes = []
        n_moves = self._n_up + self._n_down
        if self._n_without_open > max(_SOME * self._n_rows, _MIN_ROWS_A_DAY):
            notes.append(
                "Many bars have a close, but an open that is zero or missing. A day on which most "
                "do starts at its first bar's close; on other days such bars are dropped."
            )
        elif is_dense and "open" in self._constant:
            notes.append(
                "The open keeps one value all day, so the rows seem to be snapshots and not bars. "
                f"To read {close} as the price at each row's time, give --kind marks."
            )
        elif n_moves >= _MIN_MOVES and min(self._n_up, self._n_down) <= _RARE * n_moves:
            notes.append(
                f"Nearly every close is {'above' if self._n_up > self._n_down else 'below'} its "
                "open, as in no real bars. If they are a bid and an ask, or a low and a high, each "
                f"day's first return is wrong. To use {close} alone, give --kind marks."
            )
        return notes

    def _keep_constant(self, rows: pl.DataFrame) -> None:
        """Forget a column once it moves within a day. A few rows settle that for most tables."""
        for some in (rows.head(64), rows):
            if not self._constant:
                return
            days = some.group_by("symbol", pl.col("time").dt.date())
            # One change, because a day in UTC may hold parts of two trading days.
            moves = days.agg(pl.col(self._constant).rle_id().max() > 1)
            self._constant = [c for c in self._constant if moves[c].sum() <= _SOME * moves.height]
        self._n_constant_days += moves.height

    def _count_evenings(self, rows: pl.DataFrame) -> None:
        """Count the dates whose rows start in an evening session and go on in the morning."""
        times, symbols = (rows[name].to_physical().to_numpy() for name in ("time", "symbol"))
        if 2 * np.count_nonzero(times[1:] < times[:-1]) > len(times):  # the newest come first
            times, symbols = times[::-1], symbols[::-1]
        back = np.flatnonzero(times[1:] < times[:-1])
        if len(back) > _SOME * len(times) or (times[back] - times[back + 1] >= NS_PER_DAY).all():
            return
        wall = times + offsets_at_midnight(self._zone).take(times // NS_PER_DAY + 1)
        starts = run_starts(wall // NS_PER_DAY)
        if len(own_starts := run_starts(symbols)) < _SOME * len(times):  # a stock at a time
            starts = np.union1d(starts, own_starts)
        lasts = np.append(starts[1:], len(times)) - 1
        is_long = lasts - starts >= _MIN_ROWS_A_DAY
        starts, lasts = starts[is_long], lasts[is_long]
        is_evening_first = (wall[starts] % NS_PER_DAY >= _EVENING) & (wall[lasts] < wall[starts])
        # The last row before midnight or the pause. Outside the sessions, its date does no harm.
        evenings = times[back[np.searchsorted(back, starts[is_evening_first])]]
        self._n_evening_first += self._n_in_sessions(evenings // NS_PER_SECOND)
        self._n_days += len(starts)

    def _n_in_sessions(self, seconds: Integers) -> int:
        sessions = sessions_of(self._calendar)
        return int(np.count_nonzero(seconds <= sessions.close[sessions.latest(seconds)]))
