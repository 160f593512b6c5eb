"""What a user should know about a run's findings, as notes in its summary."""

from pathlib import Path

from volbreak.cleaning.advice import why_no_valid_day
from volbreak.feed.incidents import feed_notes
from volbreak.pipeline.run.lifecycle import Run
from volbreak.warehouse import feed, results

_MOST_FEED_NOTES = 5


def note_findings(run: Run) -> None:
    """Put the counts and notes that follow from the result tables into the run's summary."""
    db, summary = run.db, run.summary
    summary.market = db.frame("FROM market_summary").row(0, named=True)
    summary.n_suspect = db.value("SELECT count(suspect) FROM change_points")
    summary.n_market_events = db.value("SELECT count(*) FROM market_events")
    summary.untested = results.untested_by_status(db)
    for symbol in results.stocks_with_long_gaps(db):
        summary.note(
            f"no valid day for over {run.settings.long_gap_days} days. If the ticker was reused, "
            "a symbol map (--symbol-map) can separate the stocks.",
            about=symbol,
        )
    notes = feed_notes(feed.feed_changes(db))
    for text, symbols in notes[:_MOST_FEED_NOTES]:
        for symbol in symbols:
            summary.note(text, about=symbol)
    if len(notes) > _MOST_FEED_NOTES:
        summary.note("More feed changes are in the table feed_changes: `volbreak sql feed_events`.")
    for path, row_counts, days_left_out in results.files_without_valid_days(db, run.run_id):
        summary.note(why_no_valid_day(row_counts, days_left_out), about=Path(path).name)
