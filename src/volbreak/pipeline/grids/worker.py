"""From a batch of pieces to checked stock-days, with no warehouse in sight."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import polars as pl

from volbreak.market.checks import Check, day_checks, with_reasons
from volbreak.market.resample import build_grids
from volbreak.pipeline.run.context import Context

Checker = Callable[[pl.DataFrame, Sequence[Check]], list[pl.Series]]


@dataclass(frozen=True)
class CheckedDays:
    """A batch's stock-days, its pieces' rows by fate, and how many days failed each check.

    A valid day has ``prices``, one that is left out has a ``reason``, and one without rows in its
    session has neither.
    """

    days: pl.DataFrame
    fates: pl.DataFrame
    n_checked: int
    n_failed: dict[Check, int]


def grid_and_check(pieces: pl.DataFrame, context: Context, checker: Checker) -> CheckedDays:
    settings, calendar = context.settings, context.calendar
    grids = build_grids(pieces, calendar, settings.minutes, settings.ticks)
    checks = day_checks(settings.checks, calendar.regular_minutes)
    failures = checker(grids.days, checks)
    days = (
        pieces.select("symbol", "date", "is_complete")
        .unique()
        .join(with_reasons(grids.days, checks, failures), on=["symbol", "date"], how="left")
        .sort("symbol", "date")
    )
    n_failed = {check: int(failed.sum()) for check, failed in zip(checks, failures, strict=True)}
    return CheckedDays(days, grids.fates, grids.days.height, n_failed)
