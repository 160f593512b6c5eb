"""The stages that the flows are made of."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from prefect.utilities.annotations import quote

from volbreak.home import Home
from volbreak.orchestration.run_log import is_deployed, logged
from volbreak.orchestration.start import start_workers
from volbreak.orchestration.workers import Workers
from volbreak.pipeline.analysis.stage import AnalysisStage, to_store_together
from volbreak.pipeline.grids.reprocessing import settle_session_length
from volbreak.pipeline.grids.stage import GridStage
from volbreak.pipeline.idle import remember_inputs
from volbreak.pipeline.ingest.catalog import FileCatalog
from volbreak.pipeline.ingest.stage import IngestStage
from volbreak.pipeline.ingest.worker import ReadJob
from volbreak.pipeline.outcome.notes import announce_changed_settings
from volbreak.pipeline.pooled.market import PooledMarket
from volbreak.pipeline.pooled.stage import PoolingStage
from volbreak.pipeline.run.lifecycle import Run, open_run
from volbreak.report.refresh import refresh_report
from volbreak.settings import load_settings
from volbreak.tasks import mapped, storing
from volbreak.utils.progress import progress

_DEPLOYED_WAIT = 12 * 3600


@contextmanager
def running(
    flow: str, home: str | None, flags: Mapping[str, Any] | None, **options: Any
) -> Iterator[tuple[Run, Workers]]:
    """A run with its workers. However it ends, it is reported: see ``logged``."""
    flags = flags or {}
    with logged(flow, home, flags) as outcome:
        with open_run(flow, home, _with_patience(home, flags), **options) as run:
            outcome.begin(run)
            announce_changed_settings(run, flags)
            with start_workers(run.settings, run.home.scratch) as workers:
                yield run, workers
            remember_inputs(run)
        # Only now is the warehouse closed, from which the report reads the prices.
        if run.settings.report:
            run.summary.report = refresh_report(run.home)


def _with_patience(home: str | None, flags: Mapping[str, Any]) -> Mapping[str, Any]:
    """Nobody is there to start a deployed run again, so by default it queues for the lock."""
    is_set = "wait_seconds" in load_settings(Home.at(home).settings_file, flags).model_fields_set
    return flags if is_set or not is_deployed() else {**flags, "wait_seconds": _DEPLOYED_WAIT}


def ingest(catalog: FileCatalog, workers: Workers, jobs: Sequence[ReadJob]) -> None:
    stage = IngestStage(catalog, jobs)
    workers.require_files(stage.local_paths())
    with progress("Reading files", len(jobs)) as advance:
        for work in stage.batches():
            if isinstance(work, ReadJob):  # a table, whose password stays in this process
                workers.call(storing.store_table, stage, work)
                advance(1)
                continue
            for result in workers.map(mapped.read_files, work, context=catalog.run.context):
                workers.call(storing.store_files, stage, result)
                advance(len(result))
    stage.finish()


def bring_results_up_to_date(catalog: FileCatalog, workers: Workers) -> None:
    find_results(catalog, workers)
    workers.call(storing.publish_results, catalog.run)


def find_results(catalog: FileCatalog, workers: Workers) -> None:
    """Everything after ingestion. The warehouse says what is left to do, so a killed run's too."""
    run = catalog.run
    while jobs := catalog.to_restore():
        ingest(catalog, workers, jobs)
    build_grids(run, workers)
    workers.call(storing.enforce_gate, run)
    _pool_grids(run, workers)
    _analyse_stocks(run, workers)
    workers.call(storing.summarise, run)


def build_grids(run: Run, workers: Workers) -> None:
    settle_session_length(run)
    stage = GridStage(run)
    with progress("Building stock-days", stage.plan.n_days) as advance:
        built = workers.map(mapped.resample_pieces, stage.batches(), context=run.context)
        for batches in stage.to_check_together(built):
            for checked in stage.check_grids(
                batches, lambda days, checks: workers.send(mapped.validate, days, checks=checks)
            ):
                workers.call(storing.store_grids, stage, checked)
                advance(checked.days.height)
    stage.finish()
    if run.settings.data_docs:
        workers.call(storing.write_data_docs, stage)


def _pool_grids(run: Run, workers: Workers) -> None:
    stage = PoolingStage(run)
    with progress("Pooling stock-days", stage.n_days) as advance:
        for sums in workers.map(mapped.sum_grids, stage.batches()):
            stage.collect(sums)
            advance(sums.n_days)
    workers.call(storing.store_sums, stage)


def _analyse_stocks(run: Run, workers: Workers) -> None:
    market = PooledMarket(run)
    stage = AnalysisStage(run, market)
    with (
        workers.processes(stage.n_processes_needed) as call,
        progress("Testing stocks", len(stage.stocks)) as advance,
    ):
        found = workers.map(
            mapped.analyse_stocks, stage.batches(), settings=run.settings, call=call
        )
        for batches in to_store_together(found):
            workers.call(
                storing.store_findings, stage, quote(batches)
            )  # or Prefect would search every row
            advance(sum(len(findings.symbols) for findings in batches))
    workers.call(storing.store_market, market)
