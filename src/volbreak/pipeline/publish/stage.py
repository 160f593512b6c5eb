"""Fill the tables over all stocks, and publish the results."""

from collections import Counter
from collections.abc import Collection

import polars as pl

from volbreak.pipeline.export.stage import export_to_all
from volbreak.pipeline.outcome.health import keep, kept
from volbreak.pipeline.outcome.notes import note_findings
from volbreak.pipeline.publish.gate import enforce_gate, remember_usual_share
from volbreak.pipeline.publish.missing_data import record_missing_data
from volbreak.pipeline.publish.news import record_news
from volbreak.pipeline.run.state import Run
from volbreak.pipeline.tables import PUBLISHED_TABLES
from volbreak.utils.atomic import keep_copy
from volbreak.warehouse import results, runs
from volbreak.warehouse.news import read_news
from volbreak.warehouse.publish import publish_run, publish_tables


def apply_gate(run: Run) -> None:
    """Stop the run if too many of its new stock-days failed their checks."""
    run.executor.call(enforce_gate, run)


def summarise(run: Run) -> None:
    """Fill the tables over all stocks, and find what is new in them."""
    run.executor.call(store_summaries, run)


def publish(run: Run) -> None:
    """Replace the home's results."""
    if not run.is_in_memory:
        run.executor.call(publish_results, run)


def store_summaries(run: Run) -> None:
    """Refresh the summary tables, the change log and the news, in one transaction."""
    db, summary = run.db, run.summary
    if run.is_in_memory:  # there is no earlier run to compare with
        refresh_summaries(run)
        note_findings(run)
        return
    n_missing_before = results.n_missing_days(db)
    with db.transaction():
        refresh_summaries(run)
        results.log_changes(db, run.run_id, run.settings.max_move_days)
        record_news(run)
        record_missing_data(run)

    # A session without any row is never built, so only now does it show.
    summary.days_left_out |= Counter(missing=results.n_missing_days(db) - n_missing_before)
    summary.events = results.differences_of(db, run.run_id)
    unpublished = read_news(db, after_run=db.recall("published_run") or 0)
    summary.news = [item.sentence for item in unpublished]
    note_findings(run)
    if run.settings.method == "paper" and summary.n_stocks_tested and summary.market["n_tested"]:
        summary.note("This is the paper's method. For changes to act on, use --method scan.")


def refresh_summaries(run: Run) -> None:
    """Fill the tables that follow from the grids and the per-stock tables alone."""
    db, calendar = run.db, run.context.calendar
    sessions = calendar.sessions.select(
        "date", is_regular=pl.col("minutes") == calendar.regular_minutes
    )
    results.refresh(db, "excluded_days", sessions=sessions)
    results.refresh_q_values(db, run.settings.calibration)
    results.refresh(db, "change_histogram")
    results.refresh(db, "market_summary")
    results.refresh(db, "sessions", calendar=sessions)
    if last_date := db.value("SELECT last_date FROM market_summary"):
        clock = run.context.clock(last_date)
        intervals = [(number, *times) for number, times in enumerate(clock.intervals(), 1)]
        columns = ["position", "interval_start", "interval_end"]
        results.replace(db, "intervals", pl.DataFrame(intervals, columns, orient="row"))


def publish_results(run: Run, as_copy: bool = False) -> None:
    """Put the results in place, and export them."""
    ending = write_results(run, as_copy=as_copy)
    if removal := run.summary.removed:
        keep(run.home, "untold", kept(run.home, "untold") | {str(run.run_id): removal})
    # Killed before this, the run counts as unpublished, and the next one logs its changes anew.
    with run.db.transaction():
        results.mark_published(run.db, run.run_id)
        remember_usual_share(run)
        runs.update_run(run.db, run.run_id, ending)
    run.summary.exported, run.summary.not_exported = export_to_all(run.home, run.settings)


def write_results(
    run: Run, hold_back: Collection[str] = (), as_copy: bool = False
) -> dict[str, object]:
    """Publish the tables with this run marked completed; returns its columns for ``runs``.

    ``as_copy`` adds the run to a copy of the last results, for when nothing else has changed.
    """
    home = run.home
    if run.has_foreign_results and home.results.exists():
        kept = keep_copy(home.results)
        run.has_foreign_results = False
        run.summary.note(f"The former results were damaged or not this warehouse's: see {kept}")
    ending = runs.ending("completed", **run.summary.run_columns())
    places = run.db, home.results, home.scratch
    if as_copy:
        publish_run(*places, run_id=run.run_id, ending=ending)
    else:
        publish_tables(
            *places, PUBLISHED_TABLES, run_id=run.run_id, ending=ending, hold_back=hold_back
        )
    run.summary.results = str(home.results)
    return ending
