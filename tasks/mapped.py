"""The tasks that are mapped over batches. They never open the warehouse, so can run anywhere."""

from volbreak.pipeline.analysis import worker as analysis
from volbreak.pipeline.grids import worker as grids
from volbreak.pipeline.ingest import worker as ingest
from volbreak.pipeline.pooled import worker as pooled
from volbreak.tasks.step import step

read_files = step(ingest.read_files)
build_grids = step(grids.build_grids)
sum_grids = step(pooled.sum_grids)
analyse_stocks = step(analysis.analyse_stocks)
