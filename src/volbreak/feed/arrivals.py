"""Find what did not arrive in the latest sessions: whole sessions, stocks, or the ends of a day.

Each is judged against the sessions before, since thin stocks skip days and end them early.
"""

import datetime as dt
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

RECENT_SESSIONS = 10
USUAL_SESSIONS = 60

# A day is cut short if it lacks this many minutes more than nearly all of the stock's others do.
_SPARE_MINUTES = 5
# Stocks may drop out in this share beyond the usual, as delistings do at the end of a month.
_SPARE_SHARE = 0.02

Flags = NDArray[np.bool_]
_SCHEMA = pl.Schema({"symbol": pl.String, "date": pl.Date, "problem": pl.String})


def find_missing(days: pl.DataFrame, sessions: Sequence[dt.date]) -> pl.DataFrame:
    """The ``symbol``, ``date`` and ``problem`` of what the last ``RECENT_SESSIONS`` lack.

    ``days`` are the stock-days with rows in ``sessions``, the valid ones with their
    ``first_minute`` and ``last_minute``.
    """
    days = days.filter(pl.col("date").is_in(sessions))
    symbols = days["symbol"].unique().sort()
    at = symbols.search_sorted(days["symbol"]), pl.Series(sessions).search_sorted(days["date"])

    def matrix(values: pl.Series | float) -> NDArray[np.float64]:
        cells = np.full((len(symbols), len(sessions)), np.nan)
        cells[at[0].to_numpy(), at[1].to_numpy()] = values
        return cells

    found = [
        *_absences(matrix(1.0) == 1),
        *_cuts("ends_early", matrix(-days["last_minute"].cast(float))),
        *_cuts("starts_late", matrix(days["first_minute"].cast(float))),
    ]
    rows = [
        (symbol, sessions[day], problem)
        for problem, day, stocks in found
        for symbol in symbols.filter(pl.Series(stocks))
    ]
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def _absences(has_rows: Flags) -> Iterator[tuple[str, int, Flags]]:
    """A stock is expected if it came in the last session in which any did."""
    expected = np.zeros_like(has_rows)
    for day in range(1, has_rows.shape[1]):
        expected[:, day] = (has_rows if has_rows[:, day - 1].any() else expected)[:, day - 1]
    absent = expected & ~has_rows
    for day, is_unusual in _recent(absent, expected):
        if is_unusual:
            yield "absent" if has_rows[:, day].any() else "no_session", day, absent[:, day]
        elif day == has_rows.shape[1] - 1:
            came_daily = has_rows[:, max(day - RECENT_SESSIONS, 0) : day].all(axis=1)
            yield "stopped", day, absent[:, day] & came_daily


def _cuts(problem: str, lacking: NDArray[np.float64]) -> Iterator[tuple[str, int, Flags]]:
    """``lacking`` is how many minutes of the session a valid day lacks at one of its ends."""
    is_valid = ~np.isnan(lacking)
    lacking = np.where(is_valid, lacking, 0).clip(min=0)
    earlier = lacking[:, : _first_recent(lacking)]
    habit = np.quantile(earlier, 0.95, axis=1, method="lower", keepdims=True)
    is_cut = lacking >= habit + _SPARE_MINUTES
    for day, is_unusual in _recent(is_cut, is_valid):
        # On a wild morning the exchange itself opens some stocks late.
        is_most = 2 * is_cut[:, day].sum() > is_valid[:, day].sum()
        if is_unusual and (is_most or problem == "ends_early"):
            yield problem, day, is_cut[:, day]


def _first_recent(cells: NDArray[np.generic]) -> int:
    """In a short history the earlier half of the sessions shows what is usual."""
    n_sessions: int = cells.shape[1]
    return max(n_sessions - RECENT_SESSIONS, (n_sessions + 1) // 2)


def _recent(is_hit: Flags, is_exposed: Flags) -> Iterator[tuple[int, bool]]:
    """Each recent session with a hit, and whether there are more than on nearly all before."""
    n_hit, n_exposed, first = is_hit.sum(axis=0), is_exposed.sum(axis=0), _first_recent(is_hit)
    usual = np.quantile((n_hit / n_exposed.clip(min=1))[:first], 0.9, method="lower")
    limit = n_exposed * (usual + _SPARE_SHARE) + 3 * np.sqrt(n_exposed * usual * (1 - usual))
    for day in range(first, len(n_hit)):
        if n_hit[day]:
            yield day, n_hit[day] > limit[day] and n_hit[day] >= min(2, n_exposed[day])
