"""The checks that a stock-day must pass, declared once."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from volbreak.cleaning.rules import DayLimits

Example = tuple[str, dt.date, float | None]
"""The symbol, the date and the value of a stock-day that failed a check."""
MOST_EXAMPLES = 20


@dataclass(frozen=True)
class Check:
    """A day is left out for ``reason`` unless ``low <= column <= high``.

    Both bounds are always given, because NaN and infinity pass an open-ended expectation.
    """

    reason: str
    column: str
    low: float
    high: float

    def __str__(self) -> str:
        if self.low == self.high:
            return f"{self.column} = {self.high:g}"
        return f"{self.column} between {self.low:g} and {self.high:g}"


def day_checks(limits: DayLimits, regular_minutes: int) -> tuple[Check, ...]:
    """The checks, in the order in which their reasons apply."""
    return (
        Check("short_session", "session_minutes", regular_minutes, regular_minutes),
        Check("missing", "has_prices", 1, 1),
        Check("sparse", "empty_share", 0, limits.max_empty_share),
        Check("gap", "gap_minutes", 0, limits.max_gap_minutes),
        Check("stale", "stale_minutes", 0, limits.max_stale_minutes),
        # However lax the limit above, a day without any variance has no shape to test.
        Check("stale", "price_moves", 1, 1),
        Check("jump", "largest_return", 0, limits.max_jump),
    )


def failures_in_polars(days: pl.DataFrame, checks: Sequence[Check]) -> list[pl.Series]:
    """For each check, which days fail it.

    The same answer as the Great Expectations suite's, for callers that keep no record of the
    checks and should not wait three seconds for its import.
    """
    measures = checked_columns(days, checks)
    return [~measures[check.column].is_between(check.low, check.high) for check in checks]


def checked_columns(days: pl.DataFrame, checks: Sequence[Check]) -> pl.DataFrame:
    """The columns that ``checks`` look at, as floats. A null or NaN becomes a value that fails.

    Left alone, a null would pass in Great Expectations and be neither true nor false in Polars.
    """
    names = dict.fromkeys(check.column for check in checks)
    return days.select(pl.col(*names).cast(float).fill_nan(None).fill_null(-math.inf))


def first_reason(checks: Sequence[Check], failures: Sequence[pl.Series]) -> pl.Expr:
    """The reason of the first check that each day fails; null for a valid day."""
    return pl.coalesce(
        pl.when(failed).then(pl.lit(check.reason))
        for check, failed in zip(checks, failures, strict=True)
    )
