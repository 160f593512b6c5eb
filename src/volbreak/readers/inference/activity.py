"""When in the day a table's rows lie: the evidence on its bar length, stamp and zone."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.calendars.calendar import NS_PER_DAY, NS_PER_SECOND, Calendar
from volbreak.readers.errors import UnreadableError
from volbreak.readers.values.numbers import volumes

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

_Sample = dict[str, NDArray[Any]]

SECONDS_A_DAY = 86_400
SAMPLED_DAYS = 40
_GOLDEN_RATIO_32 = 2_654_435_769  # its multiples spread evenly, so the sample spans the file
_SLOT = 900
_LARGEST_MOVE = 0.02  # so that one bad price weighs little


@dataclass(frozen=True)
class Activity:
    """The rows of up to ``SAMPLED_DAYS`` days, by the second since 1970 in which they lie."""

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
        self._days = present[np.argsort(present * _GOLDEN_RATIO_32 % 2**32)[:SAMPLED_DAYS]]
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
