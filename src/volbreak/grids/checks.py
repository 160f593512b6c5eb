"""The checks that a stock-day must pass, declared once, and what to try when none passes."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from volbreak.settings import DayLimits

Example = tuple[str, dt.date, float | None]
"""The symbol, the date and the value of a stock-day that failed a check."""
MOST_EXAMPLES = 20

# By the commonest reason for which days were left out. A wrong zone or calendar has its own note.
_FOR_DAYS = {
    "short_session": (
        "its sessions are not of the regular length. Half days are never tested; for an exchange "
        "that changed its hours, give --session-minutes."
    ),
    "missing": "its rows in the sessions have no usable price. Check --columns.",
    "sparse": (
        "more of its intervals are empty than checks.max_empty_share allows. For a thinly traded "
        "stock, give a longer --minutes."
    ),
    "gap": ("its days lack prices for longer than checks.max_gap_minutes."),
    "stale": (
        "its prices stand still for hours. Check that --columns names the price, or raise "
        "checks.max_stale_minutes."
    ),
    "jump": (
        "its days have returns above checks.max_jump. Check that the column holds prices, and of "
        "one stock: see --columns."
    ),
}
# By the commonest reason for which rows were dropped.
_FOR_ROWS = {
    "outside_session": "its rows lie outside the exchange's sessions. Check --timezone.",
    "bad_price": "its prices are missing, zero or negative. Check --columns.",
    "corrected": "its trades count as corrected. Check ticks.good_corrections.",
    "sale_condition": "its trades have irregular sale conditions. Check ticks.regular_conditions.",
}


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


def is_sound_short_session(checks: Sequence[Check]) -> pl.Expr:
    """Whether a day fails only for the minutes that its session lacks. Forecasts use such days."""
    most = {check.column: check.high for check in checks}
    lacking = most["session_minutes"] - pl.col("session_minutes")
    empty_minutes = pl.col("empty_share") * most["session_minutes"] - lacking
    return (
        (lacking > 0)
        & (empty_minutes <= most["empty_share"] * pl.col("session_minutes"))
        & (pl.col("gap_minutes") <= most["gap_minutes"] + lacking)
        & pl.col("largest_return").is_between(0, most["largest_return"], closed="right")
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


def why_no_valid_day(row_counts: Mapping[str, int], days_left_out: Mapping[str, int]) -> str:
    """A sentence from a file's rows by outcome, and its days by the reason they were left out."""
    has_kept_rows = row_counts.get("kept") or row_counts.get("merged")
    advice, counts = (_FOR_DAYS, days_left_out) if has_kept_rows else (_FOR_ROWS, row_counts)
    commonest = max(advice, key=lambda reason: counts.get(reason, 0))
    if not counts.get(commonest):
        return "no valid day. `volbreak inspect` shows what becomes of its rows."
    return f"no valid day ({commonest}): {advice[commonest]}"
