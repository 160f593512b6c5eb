"""The tasks of the simulation study."""

from volbreak.study import record, replication
from volbreak.tasks.step import step

replicate = step(
    replication.replicate, lambda batch: f"Simulate {len(batch.replications)} histories"
)
record_study = step(record.record_study, "Publish the study")
