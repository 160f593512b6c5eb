"""The stages of a run, in order. This is the only place that lists them.

Each hands its steps to the run's executor. In a flow they are the tasks of ``volbreak.tasks``,
mapped over batches. In `find_changes` they are plain calls, so this module imports no Prefect.
"""

from collections.abc import Callable, Mapping

from volbreak.analysis.stage import analyse
from volbreak.grids.stage import build_grids
from volbreak.pipeline.upgrades import upgrade_grids
from volbreak.pooling.stage import pool_grids
from volbreak.publish.stage import apply_gate, publish, summarise
from volbreak.run.state import Run

Stage = Callable[[Run], object]

_AFTER_INGEST: tuple[Stage, ...] = (
    build_grids,
    upgrade_grids,
    apply_gate,
    pool_grids,
    analyse,
    summarise,
    publish,
)


def run_stages(run: Run, ingest: Stage, after: Mapping[Stage, Stage] = {}) -> None:
    """Bring the results up to date with the rows that ``ingest`` adds or removes.

    Each stage does what the warehouse has marked for it, so it also finishes a killed run's work.
    ``after`` has steps of the caller's own, each under the stage that it follows.
    """
    for stage in (ingest, *_AFTER_INGEST):
        stage(run)
        if stage in after:
            after[stage](run)
