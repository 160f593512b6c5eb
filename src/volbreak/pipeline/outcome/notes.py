"""What a user should know about a run's findings, as notes in its summary."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from volbreak.cleaning.advice import why_no_valid_day
from volbreak.feed.incidents import feed_notes, twin_note
from volbreak.pipeline.run.state import Run
from volbreak.settings import TEST_SETTINGS
from volbreak.utils.progress import say
from volbreak.warehouse import feed, results
from volbreak.warehouse.missing_data import read_missing
from volbreak.warehouse.rebuild import last_settings
from volbreak.wording.missing_data import missing_sentence
from volbreak.wording.phrases import printable, short_names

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
    for old, new, n_shared, n_same, _ in results.twin_stocks(db):
        summary.note(twin_note(old, new, n_shared, n_same))
    for row in read_missing(db) if run.settings.max_age_sessions is not None else ():
        if row["problem"] == "stopped":
            summary.note(missing_sentence(row))
    if finer := results.finer_minutes(db, run.settings.minutes):
        summary.note(
            "A change is only one interval wide, and the data is finer than the grid. "
            f"A finer grid would place it better: try --minutes {finer}."
        )
    notes = feed_notes(feed.feed_changes(db))
    for text, symbols in notes[:_MOST_FEED_NOTES]:
        for symbol in symbols:
            summary.note(text, about=symbol)
    if len(notes) > _MOST_FEED_NOTES:
        summary.note("More feed changes are in the table feed_changes: `volbreak sql feed_events`.")
    useless = results.files_without_valid_days(db, run.run_id)
    names = short_names(map(Path, db.column("SELECT path FROM sources"))) if useless else {}
    for path, row_counts, days_left_out in useless:
        summary.note(why_no_valid_day(row_counts, days_left_out), about=names[Path(path)])


def announce_changed_settings(run: Run, flags: Mapping[str, Any]) -> None:
    """Say, before the work starts, if it changes the method, or a setting that no flag names."""
    published = json.loads(last_settings(run.db) or "{}")
    for name, value in run.settings.pick(*TEST_SETTINGS, "groups", "symbol_map").items():
        old = published.get(name, value)
        if old != value and (name == "method" or flags.get(name) is None):
            was, now = ("unset" if each is None else json.dumps(each) for each in (old, value))
            advice = " To keep the former, give it as a flag with --save." if old else ""
            text = f"This run changes the published {name} from {was} to {now}."
            say(printable(text + (advice if flags.get(name) is None else "")))
