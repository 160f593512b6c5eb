"""The grid stage: the pending stock-days' rows become checked grids.

Cleaning, resampling and validation are mapped over batches, and do not open the warehouse.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from volbreak.grids import storage
from volbreak.grids.checks import (
    MOST_EXAMPLES,
    Check,
    Example,
    day_checks,
    failures_in_polars,
    first_reason,
    is_sound_short_session,
)
from volbreak.grids.clean import ROW_OUTCOMES, clean, conflict_note
from volbreak.grids.facts import FACTS, with_facts
from volbreak.grids.lost_days import lost_days, note_lost_days
from volbreak.grids.resample import EXTREMES, resample
from volbreak.grids.twins import JOINED_NOTE, certain_twins, find_twins
from volbreak.ingest import raw
from volbreak.ingest.reprocessing import join_symbols
from volbreak.run.state import Context, Run
from volbreak.utils.batching import batched
from volbreak.wording.phrases import count

Checker = Callable[[pl.DataFrame, Sequence[Check]], list[pl.Series]]

# Sorting holds the grids twice over, and DuckDB needs room beside them.
_BYTES_PER_SORTED_PRICE = 32
# The grids that wait to be checked take less memory than one batch does in cleaning.
_WAITING_BYTES_A_RAW_ROW = 72


@dataclass(frozen=True)
class CheckedDays:
    """A batch's stock-days, its pieces' rows by outcome, and how many days failed each check.

    A valid day has ``prices``, its ``EXTREMES`` and ``FACTS``, one that is left out has a
    ``reason``, and one without rows in its session has neither. ``lost`` are from `lost_days`.
    """

    days: pl.DataFrame
    row_counts: pl.DataFrame
    n_checked: int
    n_failed: dict[Check, int]
    lost: pl.DataFrame


@dataclass(frozen=True)
class _Resampled:
    """A batch's stock-days, the ``grids`` of those that have one, and its rows by outcome."""

    days: pl.DataFrame
    grids: pl.DataFrame
    row_counts: pl.DataFrame
    lost: pl.DataFrame


def resample_pieces(batch: pl.DataFrame, context: Context) -> _Resampled:
    """Clean and resample a batch of pieces that holds all rows of its stock-days."""
    settings, calendar = context.settings, context.calendar
    cleaned = clean(batch, calendar, settings.checks, settings.ticks)
    grids = resample(cleaned, settings.minutes, calendar.n_intervals(settings.minutes))
    days = batch.select("symbol", "date", "is_complete").unique()
    lost = lost_days(cleaned, grids, context)
    return _Resampled(days, with_facts(grids, cleaned), cleaned.row_counts, lost)


def validate(batch: pl.DataFrame, checks: Sequence[Check]) -> list[pl.Series]:
    """For each check, which of the batch's stock-days fail it, by Great Expectations."""
    # The library takes three seconds to import, so not before it is needed.
    from volbreak.grids.expectations import failures_in_suite

    return failures_in_suite(batch, checks)


def check_days(
    batches: Sequence[_Resampled], checks: Sequence[Check], checker: Checker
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
    batch: _Resampled, checks: Sequence[Check], failures: Sequence[pl.Series]
) -> CheckedDays:
    reason = first_reason(checks, failures)
    checked = batch.grids.select(
        "symbol",
        "date",
        pl.when(reason.is_null()).then(pl.col("prices", *EXTREMES, *FACTS)),
        reason=reason,
        short_prices=pl.when(is_sound_short_session(checks)).then("prices"),
    )
    days = batch.days.join(checked, on=["symbol", "date"], how="left").sort("symbol", "date")
    n_failed = {check: int(failed.sum()) for check, failed in zip(checks, failures, strict=True)}
    return CheckedDays(days, batch.row_counts, checked.height, n_failed, batch.lost)


def build_grids(run: Run) -> None:
    """Clean, resample and check the pending stock-days, and store their grids."""
    stage = GridStage(run)
    _build(run, stage)
    if stage.join_twins():
        _build(run, stage)
    stage.finish()
    if run.settings.data_docs and not run.is_in_memory:
        run.executor.call(GridStage.write_data_docs, stage)


def _build(run: Run, stage: "GridStage") -> None:
    executor = run.executor
    with run.progress("Building stock-days", stage.plan.n_days) as advance:
        batches = storage.planned_batches(run.db, stage.plan)
        built = executor.map(resample_pieces, batches, context=run.context)
        # A validation takes 0.1 seconds, however few its rows, so batches wait for each other.
        most = run.budget.batch_rows * _WAITING_BYTES_A_RAW_ROW
        for waiting in batched(built, lambda batch: int(batch.grids.estimated_size()), most):
            for checked in stage.check_grids(waiting):
                executor.call(GridStage.store_grids, stage, checked)
                advance(checked.days.height)


class GridStage:
    """The plan of the pending stock-days, and the counts of their checks."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.plan = storage.plan_grids(run.db, run.budget.batch_rows, run.n_prices)
        # The quality gate applies to days added to a history, not to a first load or a reprocess.
        self._is_gated = run.flow == "run" and run.db.recall("usual_failed_share") is not None
        self._n_checked = self._n_conflicting = 0
        self._lost: list[pl.DataFrame] = []
        self._n_failed: Counter[Check] = Counter()
        self._checks = day_checks(run.settings.checks, run.context.calendar.regular_minutes)
        self._examples: dict[Check, list[Example]] = {check: [] for check in self._checks}

    def check_grids(self, batches: Sequence[_Resampled]) -> list[CheckedDays]:
        def keeping_examples(days: pl.DataFrame, checks: Sequence[Check]) -> list[pl.Series]:
            if self.run.is_in_memory:
                return failures_in_polars(days, checks)
            failures = self.run.executor.send(validate, days, checks=checks)
            for check, failed in zip(checks, failures, strict=True):
                first = days.filter(failed).head(MOST_EXAMPLES - len(self._examples[check]))
                self._examples[check] += first.select("symbol", "date", check.column).rows()
            return failures

        return check_days(batches, self._checks, keeping_examples)

    def write_data_docs(self) -> None:
        """Keep the run's validation. If that fails, the run goes on and says so."""
        from volbreak.grids.expectations import keep_validation

        run, found = self.run, self._n_failed
        outcomes = {check: (found[check], self._examples[check]) for check in self._checks}
        try:
            keep_validation(run.home, run.run_id, self._n_checked, outcomes)
        except Exception as error:  # the library's errors have no common class
            run.summary.note(
                f"The Data Docs were not written: {error}. Deleting {run.home.expectations} "
                "resets them."
            )

    def store_grids(self, checked: CheckedDays) -> None:
        db, summary = self.run.db, self.run.summary
        storage.store_days(
            db, checked.days, checked.row_counts, self.plan, count_as_new=self._is_gated
        )
        self._n_checked += checked.n_checked
        self._n_conflicting += int(checked.row_counts["conflicting"].sum())
        self._lost.append(checked.lost)
        self._n_failed.update(checked.n_failed)
        summary.n_days_built += checked.n_checked
        summary.days_left_out.update(checked.days["reason"].drop_nulls().to_list())
        summary.row_counts.update(checked.row_counts.select(ROW_OUTCOMES).sum().row(0, named=True))

    def join_twins(self) -> bool:
        """Join the symbols that are certainly one, and plan their days; returns if any were."""
        run = self.run
        twins = find_twins(run.db) if self.plan.n_days else []
        if not (joined := certain_twins(twins, run.context.symbol_map)):
            return False
        storage.finish_plan(run.db)
        join_symbols(run, joined)
        for old, new in joined.items():
            run.summary.note(JOINED_NOTE, about=f"{old} and {new}")
        self.plan = storage.plan_grids(run.db, run.budget.batch_rows, run.n_prices)
        return True

    def finish(self) -> None:
        run, db = self.run, self.run.db
        with db.transaction():
            storage.finish_plan(db)
            if not run.settings.keep_raw:
                raw.drop_rows(db)
            db.refresh("sources")
            if self._n_checked:
                run.summary.checks = self._check_results()
                rows = pl.DataFrame(run.summary.checks).with_columns(run_id=run.run_id)
                db.insert("check_results", rows)
        if self.plan.n_days:
            grid_bytes = storage.values_a_grid(db, run.n_prices) * _BYTES_PER_SORTED_PRICE
            storage.cluster_grids(db, run.budget.duckdb_bytes // grid_bytes)
        note_lost_days(run.summary, self._lost, self.plan.n_days, run.context)
        if self._n_conflicting:
            limit = run.settings.checks.max_price_conflict
            run.summary.note(conflict_note(self._n_conflicting, limit))
        if self.plan.n_incomplete:
            run.summary.note(
                f"{count(self.plan.n_incomplete, 'stock-day')} could not be rebuilt from all rows: "
                "some were dropped (keep_raw = false), and their files have changed or gone."
            )

    def _check_results(self) -> list[dict[str, Any]]:
        return [
            {
                "expectation": str(check),
                "reason": check.reason,
                "n_checked": self._n_checked,
                "n_failed": n_failed,
            }
            for check, n_failed in self._n_failed.items()
        ]
