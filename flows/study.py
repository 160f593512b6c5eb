"""The flow that reproduces the paper's simulation study."""

import polars as pl

from volbreak.flows.base import SettingsForm, home_flow, start_executor
from volbreak.pipeline.lifecycle import open_run
from volbreak.simulation.designs import plan, replicate
from volbreak.simulation.study import StudySummary, record_study
from volbreak.tasks.study import TASKS
from volbreak.utils.progress import progress


@home_flow("volbreak-study", "Simulate the study in")
def study(
    home: str | None = None,
    replications: int = 5000,
    seed: int = 0,
    settings: SettingsForm | None = None,
) -> StudySummary:
    """Simulate the paper's designs, and publish the tests' size and power beside its figures.

    Args:
        home: The folder with the warehouse; by default VOLBREAK_HOME, else ./data.
        replications: The simulated histories for each design.
        seed: With the replications, it fixes the results whatever the number of workers.
        settings: Entries that override volbreak.toml; only those about workers matter.
    """
    batches = plan(replications, seed)
    n_histories = sum(len(batch.replications) for batch in batches)
    with open_run("study", home, settings or {}) as run:
        outcomes = []
        with (
            start_executor(run.settings, TASKS) as executor,
            progress("Simulating histories", n_histories) as advance,
        ):
            for outcome in executor.map(replicate, batches):
                outcomes.append(outcome)
                advance(outcome.height)
            return executor.call(record_study, run, pl.concat(outcomes), seed)
