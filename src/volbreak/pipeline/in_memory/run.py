"""The stages of a run, one batch after another, on a warehouse in memory."""

from collections.abc import Iterator
from contextlib import contextmanager

from volbreak.cleaning.checks import failures_in_polars
from volbreak.home import Home
from volbreak.pipeline.analysis.stage import AnalysisStage
from volbreak.pipeline.analysis.worker import analyse_stocks
from volbreak.pipeline.grids.stage import GridStage
from volbreak.pipeline.grids.worker import build_grids
from volbreak.pipeline.in_memory.reading import ReadFiles
from volbreak.pipeline.outcome.notes import note_findings
from volbreak.pipeline.pooled.market import PooledMarket
from volbreak.pipeline.pooled.stage import PoolingStage
from volbreak.pipeline.pooled.worker import sum_grids
from volbreak.pipeline.publish.stage import refresh_summaries
from volbreak.pipeline.run.lifecycle import Run
from volbreak.sources.files import path_key
from volbreak.warehouse import raw
from volbreak.warehouse.files import FileRecord, save_files
from volbreak.warehouse.schema import open_empty_warehouse
from volbreak.wording.phrases import short_names


@contextmanager
def run_in_memory(files: ReadFiles) -> Iterator[Run]:
    """A finished run, whose warehouse holds the result tables and whose summary the notes."""
    with open_empty_warehouse() as db:
        run = Run("detect", Home(files.context.scratch), files.context.settings, db)
        _store(run, files)

        grids = GridStage(run)
        for pieces in grids.batches():
            grids.store_grids(build_grids(pieces, run.context, failures_in_polars))
        grids.finish()

        analyse_all(run)
        refresh_summaries(run)
        note_findings(run)
        yield run


def analyse_all(run: Run) -> None:
    pooling = PoolingStage(run)
    for grids in pooling.batches():
        pooling.collect(sum_grids(grids))
    pooling.store_sums()

    market = PooledMarket(run)
    analysis = AnalysisStage(run, market)
    for stocks in analysis.batches():
        analysis.store_findings([analyse_stocks(stocks, run.settings)])
    market.store_market()


def _store(run: Run, files: ReadFiles) -> None:
    records, names = [], short_names(files.readings)
    for number, (path, reading) in enumerate(files.readings.items()):
        records.append(FileRecord(number, path_key(path), format=reading.format, run_id=run.run_id))
        for note in reading.notes:
            run.summary.note(note, about=names[path])
    for note in files.notes:
        run.summary.note(note)
    save_files(run.db, records)
    while files.chunks:
        raw.add_pieces(run.db, files.chunks.pop(0))
