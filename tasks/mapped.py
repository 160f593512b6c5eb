"""The tasks that are mapped over batches. They never open the warehouse, so can run anywhere."""

import polars as pl

from volbreak.pipeline.analysis.worker import Findings, StockBatch, analyse_stocks
from volbreak.pipeline.grids.worker import CheckedDays, grid_and_check
from volbreak.pipeline.ingest.worker import ReadJob, Staged, stage_files
from volbreak.pipeline.run.context import Context
from volbreak.tasks.step import step


@step
def read_files(batch: list[ReadJob], context: Context) -> list[Staged]:
    return stage_files(batch, context)


@step
def build_grids(batch: pl.DataFrame, context: Context) -> CheckedDays:
    # Three seconds to import, so not before it is needed, unless a command has time to spare.
    from volbreak.market.expectations import failures_in_suite

    return grid_and_check(batch, context, failures_in_suite)


@step
def analyse(batch: StockBatch, context: Context) -> Findings:
    return analyse_stocks(batch, context.settings)
