"""The grid stage of a run: plan the batches, and store the workers' results."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import polars as pl

from volbreak.cleaning.checks import MOST_EXAMPLES, Check, Example, day_checks, failures_in_polars
from volbreak.cleaning.clean import ROW_OUTCOMES
from volbreak.feed.incidents import conflict_note
from volbreak.pipeline.grids.worker import (
    CheckedDays,
    Resampled,
    check_days,
    resample_pieces,
    validate,
)
from volbreak.pipeline.run.state import Run
from volbreak.utils.batching import batched
from volbreak.warehouse import feed, grids, raw, results
from volbreak.warehouse.clustering import cluster_grids
from volbreak.wording.phrases import count

# Sorting holds the grids twice over, and DuckDB needs room beside them.
_BYTES_PER_SORTED_PRICE = 32
# The grids that wait to be checked take less memory than one batch does in cleaning.
_WAITING_PRICES_A_RAW_ROW = 8


def build_grids(run: Run) -> None:
    """Clean, resample and check the pending stock-days, and store their grids."""
    stage, executor = GridStage(run), run.executor
    with run.progress("Building stock-days", stage.plan.n_days) as advance:
        batches = grids.planned_batches(run.db, stage.plan)
        built = executor.map(resample_pieces, batches, context=run.context)
        # A validation takes 0.1 seconds, however few its rows, so batches wait for each other.
        most = run.budget.batch_rows * _WAITING_PRICES_A_RAW_ROW // run.n_prices
        for waiting in batched(built, lambda batch: batch.days.height, most):
            for checked in stage.check_grids(waiting):
                executor.call(GridStage.store_grids, stage, checked)
                advance(checked.days.height)
    stage.finish()
    if run.settings.data_docs and not run.is_in_memory:
        executor.call(GridStage.write_data_docs, stage)


class GridStage:
    """The plan of the pending stock-days, and the counts of their checks."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.plan = grids.plan_grids(run.db, run.budget.batch_rows, run.n_prices)
        # The quality gate applies to days added to a history, not to a first load or a reprocess.
        self._is_gated = run.flow == "run" and run.db.recall("usual_failed_share") is not None
        self._n_checked = self._n_conflicting = 0
        self._n_failed: Counter[Check] = Counter()
        self._checks = day_checks(run.settings.checks, run.context.calendar.regular_minutes)
        self._examples: dict[Check, list[Example]] = {check: [] for check in self._checks}

    def check_grids(self, batches: Sequence[Resampled]) -> list[CheckedDays]:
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
        from volbreak.cleaning.data_docs import keep_validation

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
        grids.store_days(
            db, checked.days, checked.row_counts, self.plan, count_as_new=self._is_gated
        )
        self._n_checked += checked.n_checked
        self._n_conflicting += int(checked.row_counts["conflicting"].sum())
        self._n_failed.update(checked.n_failed)
        summary.n_days_built += checked.n_checked
        summary.days_left_out.update(checked.days["reason"].drop_nulls().to_list())
        summary.row_counts.update(checked.row_counts.select(ROW_OUTCOMES).sum().row(0, named=True))

    def finish(self) -> None:
        run, db = self.run, self.run.db
        with db.transaction():
            grids.finish_plan(db)
            if not run.settings.keep_raw:
                raw.drop_rows(db)
            results.refresh(db, "sources")
            if self._n_checked:
                run.summary.checks = self._check_results()
                rows = pl.DataFrame(run.summary.checks).with_columns(run_id=run.run_id)
                db.insert("check_results", rows)
        feed.measure_old_grids(db, run.budget.batch_rows // run.n_prices)
        if self.plan.n_days:
            cluster_grids(db, run.budget.duckdb_bytes // (run.n_prices * _BYTES_PER_SORTED_PRICE))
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
