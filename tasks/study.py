"""The tasks of the simulation study."""

from volbreak.simulation.designs import replicate
from volbreak.simulation.study import record_study
from volbreak.tasks.step import step

TASKS = (
    step(replicate, lambda batch: f"Simulate {len(batch.replications)} histories"),
    step(record_study, "Publish the study"),
)
