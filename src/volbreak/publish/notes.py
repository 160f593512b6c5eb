"""What a user should know about a run's findings, as notes in its summary."""

import json
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from volbreak.feed.changes import feed_changes, feed_notes
from volbreak.forecasts.stage import forecast_notes
from volbreak.grids.checks import why_no_valid_day
from volbreak.grids.twins import find_twins
from volbreak.publish.missing_data import missing_sentence, read_missing
from volbreak.run.state import Run
from volbreak.settings import FILE_SETTINGS, TEST_SETTINGS
from volbreak.utils.progress import say
from volbreak.warehouse.connection import Database
from volbreak.warehouse.runs import last_settings
from volbreak.wording.phrases import printable, short_names

_MOST_FEED_NOTES = 5


def note_findings(run: Run) -> None:
    """Put the counts and notes that follow from the result tables into the run's summary."""
    db, summary = run.db, run.summary
    summary.market = db.frame("FROM market_summary").row(0, named=True)
    summary.n_suspect = db.value("SELECT count(suspect) FROM change_points")
    summary.n_market_events = db.value("SELECT count(*) FROM market_events")
    summary.untested = _untested_by_status(db)
    for symbol, has_no_rows in _stocks_with_long_gaps(db, run.settings.long_gap_days):
        why = (
            "If the ticker was reused, a symbol map (--symbol-map) can separate the stocks."
            if has_no_rows
            else "The days in between were left out: see excluded_days."
        )
        summary.note(f"no valid day for over {run.settings.long_gap_days} days. {why}", symbol)
    for twins in find_twins(db):
        summary.note(twins.note())
    for row in read_missing(db) if run.settings.max_age_sessions is not None else ():
        if row["problem"] == "stopped":
            summary.note(missing_sentence(row))
    if finer := _finer_minutes(db, run.settings.minutes):
        summary.note(
            "A change is only one interval wide, and the data is finer than the grid. "
            f"A finer grid would place it better: try --minutes {finer}."
        )
    for text in forecast_notes(db):
        summary.note(text)
    notes = feed_notes(feed_changes(db))
    for text, symbols in notes[:_MOST_FEED_NOTES]:
        for symbol in symbols:
            summary.note(text, about=symbol)
    if len(notes) > _MOST_FEED_NOTES:
        summary.note("More feed changes are in the table feed_changes: `volbreak sql feed_events`.")
    useless = _files_without_valid_days(db, run.run_id)
    names = short_names(map(Path, db.column("SELECT path FROM sources"))) if useless else {}
    for path, row_counts, days_left_out in useless:
        summary.note(why_no_valid_day(row_counts, days_left_out), about=names[Path(path)])


def announce_changed_settings(run: Run, flags: Mapping[str, Any]) -> None:
    """Say, before the work starts, if it changes the method, or a setting that no flag names."""
    published = json.loads(last_settings(run.db) or "{}")
    for name, value in run.settings.pick(*TEST_SETTINGS, *FILE_SETTINGS).items():
        old = published.get(name, value)
        if old != value and (name == "method" or flags.get(name) is None):
            was, now = ("unset" if each is None else json.dumps(each) for each in (old, value))
            advice = " To keep the former, give it as a flag with --save." if old else ""
            text = f"This run changes the published {name} from {was} to {now}."
            say(printable(text + (advice if flags.get(name) is None else "")))


def _untested_by_status(db: Database) -> dict[str, int]:
    return dict(
        db.rows("SELECT status, count(*) FROM stock_summary WHERE status <> 'ok' GROUP BY 1")
    )


def _stocks_with_long_gaps(db: Database, n_days: int) -> list[tuple[str, bool]]:
    """Each, and whether it has no rows either for over ``n_days``."""
    return db.rows(
        """
        SELECT symbol, max(gap) > $n_days FROM (
            SELECT symbol, date - lag(date) OVER (PARTITION BY symbol ORDER BY date) AS gap
            FROM (SELECT symbol, date FROM price_grid UNION ALL BY NAME FROM failed_days)
            SEMI JOIN (FROM stock_summary WHERE long_gap) USING (symbol)
        )
        GROUP BY symbol ORDER BY symbol
        """,
        n_days=n_days,
    )


def _finer_minutes(db: Database, minutes: int) -> int | None:
    """The finest grid that all rows allow, if it would narrow a newly found change of the scan."""
    finest: int | None = db.value(
        """
        SELECT greatest(ceil(max(bar_seconds) / 60), 1)::INTEGER AS finest
        FROM pieces
        -- The spacing of marks is not on record.
        HAVING finest < $minutes AND bool_and(kind <> 'marks') AND EXISTS (
            FROM (FROM change_points UNION ALL BY NAME FROM market_events), market_summary
            WHERE search_p IS NOT NULL AND suspect IS NULL
                AND (datediff('minute', window_start, window_end) + 1440) % 1440 = $minutes
                AND coalesce(first_seen, last_date) = last_date
        )
        """,
        minutes=minutes,
    )
    return finest


def _files_without_valid_days(
    db: Database, run_id: int
) -> list[tuple[str, dict[str, int], dict[str, int]]]:
    """Such files of a run: each with its rows by outcome, and its days by reason left out."""
    # Counting first spares nearly all files a search of the grids.
    candidates = db.frame(
        """
        SELECT file_id, path, reasons, COLUMNS('^(rows|dropped)_')
        FROM file_paths
        JOIN sources USING (path)
        LEFT JOIN (
            SELECT file_id, sum(n_rows) AS n_failed, list(reason) AS reasons
            FROM (FROM pieces SEMI JOIN (FROM files WHERE run_id = $run_id) USING (file_id))
            JOIN failed_days USING (symbol, date)
            GROUP BY file_id
        ) USING (file_id)
        WHERE run_id = $run_id AND status = 'ok' AND rows_read > 0
            AND rows_kept + rows_merged <= coalesce(n_failed, 0)
        ORDER BY path
        """,
        run_id=run_id,
    )
    if candidates.is_empty():
        return []
    with_valid_days = db.column(
        "SELECT DISTINCT file_id FROM price_grid "
        "JOIN (FROM pieces SEMI JOIN candidates USING (file_id)) USING (symbol, date)",
        candidates=candidates.select("file_id"),
    )
    return [
        (
            row["path"],
            {name.partition("_")[2]: row[name] for name in candidates.columns[3:]},
            Counter(row["reasons"]),
        )
        for row in candidates.filter(~pl.col("file_id").is_in(with_valid_days)).to_dicts()
    ]
