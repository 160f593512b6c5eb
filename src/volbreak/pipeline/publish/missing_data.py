"""Record what has gone missing, before a run publishes."""

import polars as pl

from volbreak.feed.arrivals import RECENT_SESSIONS, USUAL_SESSIONS, find_missing
from volbreak.pipeline.run.state import Run
from volbreak.warehouse import missing_data
from volbreak.wording.missing_data import missing_sentence


def record_missing_data(run: Run) -> None:
    """Fill ``missing_data``, and say what published days this run takes away.

    What `withdraw` or `reprocess` takes away was asked for, and so is no lasting problem.
    """
    db = run.db
    removed = missing_data.removed_days(db)
    if removed.height:
        lists = {f"{name}s": removed[name].unique().sort().to_list() for name in removed.columns}
        sentence = missing_sentence({"problem": "removed", "n_days": removed.height, **lists})
        if run.flow == "run":
            run.summary.removed = sentence
        else:
            run.summary.note(sentence.partition(" A file that")[0])
    sessions = db.column("SELECT date FROM sessions ORDER BY date")
    sessions = sessions[-RECENT_SESSIONS - USUAL_SESSIONS :]
    if not sessions:
        db.run("DELETE FROM missing_data")
        return
    found = find_missing(missing_data.days_with_rows(db, sessions[0]), sessions)
    found = found.with_columns(since="date")
    if run.flow == "run":
        removed = removed.with_columns(problem=pl.lit("removed"), since=sessions[-1])
        found = pl.concat([found, removed])
    missing_data.store(db, found, oldest=sessions[-RECENT_SESSIONS:][0])
