"""The steps of the stages as Prefect's tasks, with the names that its UI shows."""

from collections.abc import Iterable

from volbreak.analysis.market import PooledMarket
from volbreak.analysis.stage import AnalysisStage, analyse_stocks
from volbreak.grids.stage import GridStage, resample_pieces, validate
from volbreak.ingest.reading import read_files
from volbreak.ingest.stage import IngestStage
from volbreak.ingest.withdrawal import withdraw_files
from volbreak.pooling.stage import PoolingStage, sum_grids
from volbreak.publish.stage import enforce_gate, publish_results, store_summaries
from volbreak.tasks.step import step


def _range(names: Iterable[object]) -> str:
    """``AAPL to GS``."""
    texts = sorted(map(str, names))
    return " to ".join(dict.fromkeys(texts[:1] + texts[-1:]))


TASKS = (
    # These are mapped over batches. They never open the warehouse, so they can run anywhere.
    step(read_files, lambda jobs: f"Read {_range(job.source.name for job in jobs)}"),
    step(resample_pieces, lambda pieces: f"Clean {_range(pieces['symbol'].unique())}"),
    step(validate, "Check the stock-days"),
    step(sum_grids, lambda batch: f"Pool {_range(batch.grids['symbol'].unique())}"),
    step(analyse_stocks, lambda batch: f"Test {_range(batch.symbols)}"),
    # These write to the warehouse. They run on the flow's own thread, one at a time.
    step(IngestStage.store_files, "Store the rows"),
    step(IngestStage.store_table, "Read and store a table"),
    step(withdraw_files, "Withdraw the files"),
    step(GridStage.store_grids, "Store the grids"),
    step(GridStage.write_data_docs, "Write the Data Docs"),
    step(enforce_gate, "Apply the quality gate"),
    step(PoolingStage.store_sums, "Store the market's sums"),
    step(AnalysisStage.store_findings, "Store the stocks' changes"),
    step(PooledMarket.store_market, "Find the market's events"),
    step(store_summaries, "Summarise and find the news"),
    step(publish_results, "Publish the results"),
)
