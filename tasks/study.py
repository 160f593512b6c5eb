"""The tasks of the simulation study."""

from volbreak.study import record, replication
from volbreak.tasks.step import step

TASKS = (
    step(replication.replicate, lambda batch: f"Simulate {len(batch.replications)} histories"),
    step(record.record_study, "Publish the study"),
)
