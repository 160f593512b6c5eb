"""The stages that the flows are made of."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from prefect.artifacts import create_markdown_artifact

from volbreak.errors import VolbreakError
from volbreak.flows.workers import Workers, start_workers
from volbreak.pipeline.building import GridStage
from volbreak.pipeline.ingest import file_batches
from volbreak.pipeline.intake import Intake
from volbreak.pipeline.run import Run, open_run
from volbreak.pipeline.staging import ReadJob
from volbreak.pipeline.testing import TestStage
from volbreak.progress import progress
from volbreak.tasks import mapped, storing


@contextmanager
def running(
    flow: str, home: str | None, flags: Mapping[str, Any] | None, *, may_regrid: bool = False
) -> Iterator[tuple[Run, Workers]]:
    """A run with its workers. However it ends, its summary becomes a Prefect artifact."""
    with open_run(flow, home, flags or {}, may_regrid=may_regrid) as run:
        try:
            with start_workers(run.settings) as workers:
                yield run, workers
        except VolbreakError as error:
            run.summary.error = str(error)
            raise
        finally:
            create_markdown_artifact(
                run.summary.as_markdown(), key=f"volbreak-{flow}", description=f"Run {run.run_id}"
            )


def ingest(intake: Intake, workers: Workers, jobs: Sequence[ReadJob]) -> None:
    run = intake.run
    with progress("Reading files", len(jobs)) as advance:
        for staged in workers.map(mapped.read_files, file_batches(run, jobs), context=run.context):
            storing.store_files(intake, staged)
            advance(len(staged))


def bring_results_up_to_date(intake: Intake, workers: Workers) -> None:
    """Everything after ingestion. The warehouse says what is left to do, so a killed run's too."""
    run = intake.run
    while jobs := intake.to_restore():
        ingest(intake, workers, jobs)
    _build_grids(run, workers)
    storing.enforce_gate(run)
    _test_stocks(run, workers)
    storing.summarise(run)
    storing.publish_results(run)


def _build_grids(run: Run, workers: Workers) -> None:
    stage = GridStage(run)
    with progress("Building stock-days", stage.plan.n_days) as advance:
        for checked in workers.map(mapped.build_grids, stage.batches(), context=run.context):
            storing.store_grids(stage, checked)
            advance(checked.days.height)
    stage.finish()


def _test_stocks(run: Run, workers: Workers) -> None:
    stage = TestStage(run)
    with progress("Testing stocks", len(stage.stocks)) as advance:
        for findings in workers.map(mapped.analyse, stage.batches(), context=run.context):
            storing.store_findings(stage, findings)
            advance(findings.stock_summary.height)
