"""Clean, resample and check a batch of pieces. Does not open the warehouse."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import polars as pl

from volbreak.cleaning.checks import Check, day_checks, failures_in_polars, first_reason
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


@dataclass(frozen=True)
class Resampled:
    """A batch's stock-days, the ``grids`` of those that have one, and its rows by outcome."""

    days: pl.DataFrame
    grids: pl.DataFrame
    row_counts: pl.DataFrame


def resample_pieces(batch: pl.DataFrame, context: Context) -> Resampled:
    """Clean and resample a batch of pieces that holds all rows of its stock-days."""
    settings, calendar = context.settings, context.calendar
    cleaned = clean(batch, calendar, settings.checks, settings.ticks)
    grids = resample(cleaned, settings.minutes, calendar.n_intervals(settings.minutes))
    days = batch.select("symbol", "date", "is_complete").unique()
    return Resampled(days, with_facts(grids, cleaned), cleaned.row_counts)


def validate(batch: pl.DataFrame, checks: Sequence[Check]) -> list[pl.Series]:
    """For each check, which of the batch's stock-days fail it, by Great Expectations."""
    # The library takes three seconds to import, so not before it is needed.
    from volbreak.cleaning.expectations import failures_in_suite

    return failures_in_suite(batch, checks)


def check_days(
    batches: Sequence[Resampled], checks: Sequence[Check], checker: Checker
) -> list[CheckedDays]:
    """Check the stock-days of several batches with one call of ``checker``."""
    columns = {"symbol", "date", *(check.column for check in checks)}
    failures = checker(pl.concat(batch.grids.select(sorted(columns)) for batch in batches), checks)
    checked, start = [], 0
    for batch in batches:
        own = [failed.slice(start, batch.grids.height) for failed in failures]
        checked.append(_without_failed(batch, checks, own))
        start += batch.grids.height
    return checked


def grids_of_pieces(batch: pl.DataFrame, context: Context) -> CheckedDays:
    """Clean, resample and check one batch, outside a run."""
    checks = day_checks(context.settings.checks, context.calendar.regular_minutes)
    return check_days([resample_pieces(batch, context)], checks, failures_in_polars)[0]


def _without_failed(
    batch: Resampled, checks: Sequence[Check], failures: Sequence[pl.Series]
) -> CheckedDays:
    reason = first_reason(checks, failures)
    checked = batch.grids.select(
        "symbol", "date", pl.when(reason.is_null()).then(pl.col("prices", *FACTS)), reason=reason
    )
    days = batch.days.join(checked, on=["symbol", "date"], how="left").sort("symbol", "date")
    n_failed = {check: int(failed.sum()) for check, failed in zip(checks, failures, strict=True)}
    return CheckedDays(days, batch.row_counts, checked.height, n_failed)
