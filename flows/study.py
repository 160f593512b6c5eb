"""The flow that reproduces the paper's simulation study."""

import polars as pl
from prefect import flow

from volbreak.flows.base import SettingsForm, run_name
from volbreak.orchestration.start import start_workers
from volbreak.pipeline.run.lifecycle import open_run
from volbreak.study.record import StudySummary
from volbreak.study.replication import plan
from volbreak.tasks.study import record_study, replicate
from volbreak.utils.progress import progress


@flow(
    name="volbreak-study",
    flow_run_name=lambda: run_name("Simulate the study in"),
    persist_result=False,
)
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
            start_workers(run.settings) as workers,
            progress("Simulating histories", n_histories) as advance,
        ):
            for outcome in workers.map(replicate, batches):
                outcomes.append(outcome)
                advance(outcome.height)
            return workers.call(record_study, run, pl.concat(outcomes), seed)
