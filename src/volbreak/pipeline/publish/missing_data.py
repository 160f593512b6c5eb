"""Record what has gone missing, before a run publishes."""

import polars as pl

from volbreak.feed.arrivals import RECENT_SESSIONS, USUAL_SESSIONS, find_missing
from volbreak.pipeline.run.state import Run
from volbreak.warehouse import missing_data
from volbreak.wording.missing_data import missing_sentence


def record_missing_data(run: Run) -> None:
    """Fill ``missing_data``, and say what published days this run takes away."""
    db = run.db
    lost = _less_those_asked_for(run, missing_data.removed_days(db))
    if lost.height:
        run.summary.removed = missing_sentence(_as_problem("removed", lost))
    sessions = db.column("SELECT date FROM sessions ORDER BY date")
    sessions = sessions[-RECENT_SESSIONS - USUAL_SESSIONS :]
    if not sessions:
        db.run("DELETE FROM missing_data")
        return
    found = find_missing(missing_data.days_accounted_for(db, sessions[0]), sessions)
    lost = lost.with_columns(problem=pl.lit("removed"), since=sessions[-1])
    found = pl.concat([found.with_columns(since="date"), lost])
    missing_data.store(db, found, oldest=sessions[-RECENT_SESSIONS:][0])


def _less_those_asked_for(run: Run, removed: pl.DataFrame) -> pl.DataFrame:
    """What `withdraw` or `reprocess` takes away is no problem, and gets a note.

    A reprocess that could read all its sources also accepts what earlier runs took from its range.
    """
    asked = removed.clear() if run.flow == "run" else removed
    if run.reprocessed:
        earlier = removed.clear() if run.summary.refused else missing_data.listed_removals(run.db)
        asked = run.reprocessed.apply(pl.concat([removed, earlier]).unique())
        missing_data.accept(run.db, asked)
    if asked.height:
        run.summary.note(missing_sentence(_as_problem("accepted", asked)))
    return removed.join(asked, on=removed.columns, how="anti")


def _as_problem(problem: str, days: pl.DataFrame) -> dict[str, object]:
    lists = {f"{name}s": days[name].unique().sort().to_list() for name in days.columns}
    return {"problem": problem, "n_days": days.height, **lists}
