"""The last stage of a run: the summaries over all stocks, and their publication."""

from collections import Counter

import polars as pl

from volbreak.pipeline.run.gate import remember_usual_share
from volbreak.pipeline.run.lifecycle import Run
from volbreak.warehouse import results, runs


def summarise(run: Run) -> None:
    db, calendar = run.db, run.context.calendar
    sessions = calendar.sessions.select(
        "date",
        number=pl.int_range(pl.len()),
        is_regular=pl.col("minutes") == calendar.regular_minutes,
    )
    n_missing_before = results.n_missing_days(db)
    with db.transaction():
        results.refresh(db, "excluded_days", sessions=sessions)
        results.refresh_q_values(db, run.settings.calibration)
        results.refresh(db, "change_histogram")
        results.refresh(db, "market_summary")
        results.log_changes(db, run.run_id, run.settings.max_move_days)

    summary = run.summary
    # A session without any row is never built, so only now does it show.
    summary.days_left_out |= Counter(missing=results.n_missing_days(db) - n_missing_before)
    summary.market = db.frame("FROM market_summary").row(0, named=True)
    summary.events = results.events_of(db, run.run_id)
    summary.untested = results.untested_by_status(db)
    for symbol in results.stocks_with_long_gaps(db):
        summary.note(
            f"no valid day for over {run.settings.long_gap_days} days. If the ticker was reused, "
            "a symbol map can separate the stocks.",
            about=symbol,
        )


def publish_results(run: Run) -> None:
    ending = run.publish()
    # Killed before this, the run counts as unpublished, and the next one logs its changes anew.
    with run.db.transaction():
        results.mark_published(run.db, run.run_id)
        remember_usual_share(run)
        runs.update_run(run.db, run.run_id, ending)
