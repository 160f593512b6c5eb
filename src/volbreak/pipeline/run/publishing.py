"""The last step of a run: publishing its results."""

from collections.abc import Mapping

from volbreak.pipeline.run.gate import remember_usual_share
from volbreak.pipeline.run.lifecycle import Run
from volbreak.warehouse import results, runs


def publish_results(run: Run) -> None:
    mark_published(run, run.publish())


def mark_published(run: Run, ending: Mapping[str, object]) -> None:
    """Killed before this, the run counts as unpublished, and the next one logs its changes anew."""
    with run.db.transaction():
        results.mark_published(run.db, run.run_id)
        remember_usual_share(run)
        runs.update_run(run.db, run.run_id, ending)
