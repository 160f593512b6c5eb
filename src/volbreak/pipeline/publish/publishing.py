"""The last step of a run: publishing its results."""

from volbreak.pipeline.publish.gate import remember_usual_share
from volbreak.pipeline.run.lifecycle import Run
from volbreak.warehouse import results, runs


def publish_results(run: Run, as_copy: bool = False) -> None:
    ending = run.publish(as_copy=as_copy)
    # Killed before this, the run counts as unpublished, and the next one logs its changes anew.
    with run.db.transaction():
        results.mark_published(run.db, run.run_id)
        remember_usual_share(run)
        runs.update_run(run.db, run.run_id, ending)
