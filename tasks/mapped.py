"""The tasks that are mapped over batches. They never open the warehouse, so can run anywhere."""

from collections.abc import Iterable

from volbreak.pipeline.analysis import worker as analysis
from volbreak.pipeline.grids import worker as grids
from volbreak.pipeline.ingest import worker as ingest
from volbreak.pipeline.pooled import worker as pooled
from volbreak.tasks.step import step


def _range(names: Iterable[object]) -> str:
    """``AAPL to GS``."""
    texts = sorted(map(str, names))
    return " to ".join(dict.fromkeys(texts[:1] + texts[-1:]))


read_files = step(ingest.read_files, lambda jobs: f"Read {_range(job.source.name for job in jobs)}")
resample_pieces = step(
    grids.resample_pieces, lambda pieces: f"Clean {_range(pieces['symbol'].unique())}"
)
validate = step(grids.validate, "Check the stock-days")
sum_grids = step(pooled.sum_grids, lambda batch: f"Pool {_range(batch.grids['symbol'].unique())}")
analyse_stocks = step(analysis.analyse_stocks, lambda batch: f"Test {_range(batch.symbols)}")
