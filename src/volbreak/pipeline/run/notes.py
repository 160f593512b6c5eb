"""What a user should know about a run's findings, as notes in its summary."""

from pathlib import Path

from volbreak.market.advice import why_no_valid_day
from volbreak.pipeline.run.lifecycle import Run
from volbreak.warehouse import results


def note_findings(run: Run) -> None:
    db, summary = run.db, run.summary
    for symbol in results.stocks_with_long_gaps(db):
        summary.note(
            f"no valid day for over {run.settings.long_gap_days} days. If the ticker was reused, "
            "a symbol map (--symbol-map) can separate the stocks.",
            about=symbol,
        )
    for path, row_counts, days_left_out in results.files_without_valid_days(db, run.run_id):
        summary.note(why_no_valid_day(row_counts, days_left_out), about=Path(path).name)
