"""The last stages: the quality gate, the tables over all stocks, and publishing the results."""

from collections import Counter
from collections.abc import Collection

import polars as pl

from volbreak.errors import VolbreakError
from volbreak.export.stage import export_to_all
from volbreak.forecasts.stage import store_forecasts
from volbreak.news.recording import record_news
from volbreak.news.storage import read_news
from volbreak.publish.missing_data import record_missing_data
from volbreak.publish.notes import note_findings
from volbreak.run.state import Run
from volbreak.run.summary import keep, kept
from volbreak.utils.atomic import keep_copy
from volbreak.warehouse import runs
from volbreak.warehouse.connection import Database, packaged_sql
from volbreak.warehouse.results import publish_run, publish_tables
from volbreak.warehouse.tables import PUBLISHED_TABLES
from volbreak.wording.phrases import count, listing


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
    n_missing_before = _n_missing_days(db)
    with db.transaction():
        refresh_summaries(run)
        record_news(run)
        log_changes(db, run.run_id)
        record_missing_data(run)

    # A session without any row is never built, so only now does it show.
    summary.days_left_out |= Counter(missing=_n_missing_days(db) - n_missing_before)
    summary.events = _differences_of(db, run.run_id)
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
    db.replace("events", run.context.events)
    store_forecasts(run)
    _refresh_contexts(db, sessions)
    db.refresh("excluded_days", sessions=sessions)
    _refresh_q_values(db, run.settings.calibration)
    db.refresh("change_histogram")
    db.refresh("market_summary")
    db.refresh("sessions", calendar=sessions)
    if last_date := db.value("SELECT last_date FROM market_summary"):
        clock = run.context.clock(last_date)
        intervals = [(number, *times) for number, times in enumerate(clock.intervals(), 1)]
        columns = ["position", "interval_start", "interval_end"]
        db.replace("intervals", pl.DataFrame(intervals, columns, orient="row"))


def publish_results(run: Run, as_copy: bool = False) -> None:
    """Put the results in place, and export them."""
    ending = write_results(run, as_copy=as_copy)
    if removal := run.summary.removed:
        keep(run.home, "untold", kept(run.home, "untold") | {str(run.run_id): removal})
    # Killed before this, the run counts as unpublished, and the next one logs its changes anew.
    with run.db.transaction():
        mark_published(run.db, run.run_id)
        _remember_usual_share(run)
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


def _refresh_contexts(db: Database, sessions: pl.DataFrame) -> None:
    """The events may change without a stock being tested again."""
    for table, symbol in (("change_points", "symbol"), ("market_events", "NULL::VARCHAR")):
        changes = db.frame(
            f"""
            SELECT {table}.rowid AS row, {symbol} AS symbol, date_low, next_date, gap_date,
                gap_return, calendar.date AS last_session
            FROM {table} ASOF JOIN calendar ON date_high < calendar.date
            """,
            calendar=sessions,
        )
        db.run(
            f"UPDATE {table} SET context = new.context "
            f"FROM ({packaged_sql('summaries')['context']}) AS new "
            f"WHERE {table}.rowid = row AND {table}.context IS DISTINCT FROM new.context",
            changes=changes,
        )


def _refresh_q_values(db: Database, calibration: str) -> None:
    query = packaged_sql("summaries")["q_values"]
    db.run(
        f"UPDATE stock_summary SET q_value = q.q_value FROM ({query}) AS q "
        "WHERE stock_summary.symbol = q.symbol",
        calibration=calibration,
    )


def log_changes(db: Database, run_id: int) -> None:
    """Log how the changes differ from the published ones, in place of what was never published."""
    db.run("DELETE FROM change_log WHERE run_id > $last", last=db.recall("published_run") or 0)
    db.run(f"INSERT INTO change_log {packaged_sql('summaries')['change_log']}", run_id=run_id)


def mark_published(db: Database, run_id: int) -> None:
    """Make the present results the ones that the next run is compared with."""
    db.run("DELETE FROM published_changes")
    db.run("INSERT INTO published_changes SELECT symbol, change_date, change_id FROM change_points")
    db.run("DELETE FROM new_days; DELETE FROM deleted_days")
    db.remember("published_run", run_id)


def _differences_of(db: Database, run_id: int) -> dict[str, int]:
    query = "SELECT event, count(*) FROM change_log WHERE run_id = $run_id GROUP BY event"
    return dict(db.rows(query, run_id=run_id))


def _n_missing_days(db: Database) -> int:
    return int(db.value("SELECT count(*) FROM excluded_days WHERE reason = 'missing'"))


def enforce_gate(run: Run) -> None:
    """Fail if too many of the stock-days that are new since the last publication failed a check.

    A thin market fails many every day, so the limit applies to the share that would usually pass.
    """
    usual = run.db.recall("usual_failed_share")
    if usual is None:
        return
    by_reason = _new_days_by_reason(run.db)
    failed = {reason: number for reason, number in by_reason.items() if reason}
    n_failed, n_new = sum(failed.values()), sum(by_reason.values())
    limit = usual + run.settings.max_failed_share * (1 - usual)
    if n_failed >= run.settings.min_failed_days and n_failed / n_new > limit + 1e-12:
        raise VolbreakError(
            f"The quality gate stopped this run: {n_failed:,} of {count(n_new, 'new stock-day')} "
            f"failed their checks ({listing(failed)}), where {usual:.0%} usually do and "
            f"{limit:.0%} may. The last good results stay published. Replace the faulty files and "
            "run again, take them out with `volbreak withdraw PATH`, or accept them with "
            "--max-failed-share 1."
        )


def _remember_usual_share(run: Run) -> None:
    by_reason = _all_days_by_reason(run.db)
    n_days = sum(by_reason.values())
    run.db.remember("usual_failed_share", 1 - by_reason[None] / n_days if n_days else None)


def _new_days_by_reason(db: Database) -> dict[str | None, int]:
    """Counts of the stock-days new since the last publication, by reason; None for valid ones."""
    return _by_reason(db, "SEMI JOIN new_days USING (symbol, date)")


def _all_days_by_reason(db: Database) -> dict[str | None, int]:
    return _by_reason(db, "")


def _by_reason(db: Database, join: str) -> dict[str | None, int]:
    # A short session is no fault of the feed.
    return dict(
        db.rows(
            f"""
            SELECT reason, count(*) FROM failed_days {join}
            WHERE reason <> 'short_session' GROUP BY ALL
            UNION ALL
            SELECT NULL, count(*) FROM price_grid {join}
            """
        )
    )
