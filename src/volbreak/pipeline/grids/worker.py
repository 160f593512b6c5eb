"""Clean, resample and check a batch of pieces. Does not open the warehouse."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import polars as pl

from volbreak.cleaning.checks import Check, day_checks, first_reason
from volbreak.cleaning.clean import clean
from volbreak.cleaning.resample import resample
from volbreak.feed.facts import FACTS, with_facts
from volbreak.pipeline.run.context import Context

Checker = Callable[[pl.DataFrame, Sequence[Check]], list[pl.Series]]


@dataclass(frozen=True)
class CheckedDays:
    """A batch's stock-days, its pieces' rows by outcome, and how many days failed each check.

    A valid day has ``prices`` and its ``FACTS``, one that is left out has a ``reason``, and one
    without rows in its session has neither.
    """

    days: pl.DataFrame
    row_counts: pl.DataFrame
    n_checked: int
    n_failed: dict[Check, int]


def _failures_in_suite(days: pl.DataFrame, checks: Sequence[Check]) -> list[pl.Series]:
    # Great Expectations takes three seconds to import, so not before it is needed.
    from volbreak.cleaning.expectations import failures_in_suite

    return failures_in_suite(days, checks)


def build_grids(
    batch: pl.DataFrame, context: Context, checker: Checker = _failures_in_suite
) -> CheckedDays:
    """Clean, resample and check a batch of pieces that holds all rows of its stock-days."""
    settings, calendar = context.settings, context.calendar
    cleaned = clean(batch, calendar, settings.checks, settings.ticks)
    grids = resample(cleaned, settings.minutes, calendar.n_intervals(settings.minutes))
    checks = day_checks(settings.checks, calendar.regular_minutes)
    failures = checker(grids, checks)
    reason = first_reason(checks, failures)
    checked = with_facts(grids, cleaned).select(
        "symbol", "date", pl.when(reason.is_null()).then(pl.col("prices", *FACTS)), reason=reason
    )
    days = (
        batch.select("symbol", "date", "is_complete")
        .unique()
        .join(checked, on=["symbol", "date"], how="left")
        .sort("symbol", "date")
    )
    n_failed = {check: int(failed.sum()) for check, failed in zip(checks, failures, strict=True)}
    return CheckedDays(days, cleaned.row_counts, grids.height, n_failed)
