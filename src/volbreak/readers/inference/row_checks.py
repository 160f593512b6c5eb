"""Columns that are not what they are called, and times that are not what they seem."""

import numpy as np
import polars as pl

from volbreak.calendars.calendar import NS_PER_DAY, NS_PER_SECOND, Calendar
from volbreak.readers.errors import UnreadableError, shown
from volbreak.readers.inference.activity import Integers, run_starts, sessions_of
from volbreak.readers.layout.plan import Plan
from volbreak.readers.layout.roles import NAMES, plain_name
from volbreak.readers.values.zones import offsets_at_midnight

_FIRST_ROWS = 5000
_MIN_ROWS_A_DAY = 20
_MIN_MOVES = 100
_RARE = 0.01
_SOME = 0.1
_HOUR = 3600 * NS_PER_SECOND
_EVENING = 15 * _HOUR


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
