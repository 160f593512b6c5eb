"""Grids straight from files, with no database."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from volbreak.calendars.selection import Selection
from volbreak.cleaning.clean import ROW_OUTCOMES
from volbreak.pipeline.grids.notes import notes_on_feed
from volbreak.pipeline.grids.worker import grids_of_pieces
from volbreak.pipeline.in_memory.reading import Prices, read_into_memory
from volbreak.pipeline.run.context import Context
from volbreak.readers.options import Reading, ReadingOptions
from volbreak.settings import Settings


@dataclass(frozen=True)
class DirectGrids:
    """What some files hold.

    ``days`` has ``symbol``, ``date``, and either ``prices`` or the ``reason`` to leave the day
    out. ``row_counts`` counts the rows of all the files together.
    """

    context: Context
    readings: dict[Path, Reading]
    symbols: list[str]
    days: pl.DataFrame
    row_counts: dict[str, int]
    notes: list[str]

    def valid(self, settings: Settings) -> pl.DataFrame:
        """``symbol``, ``date`` and ``prices`` of the valid days in the tested window."""
        window = Selection.between(settings.since, settings.until)
        return window.apply(self.days).filter(pl.col("reason").is_null()).drop("reason")


def grids_from_files(
    sources: Sequence[Prices], options: ReadingOptions, settings: Settings
) -> DirectGrids:
    """Read, clean, resample and check."""
    files = read_into_memory(sources, options, settings)
    context, readings = files.context, files.readings
    n_prices = context.calendar.n_intervals(settings.minutes) + 1
    formats = pl.Series([reading.format for reading in readings.values()])
    checked = [
        grids_of_pieces(batch.with_columns(format=formats.gather(batch["file_id"])), context)
        for batch in _batches(files.chunks, context.batch_rows, n_prices)
    ]
    schema: dict[str, Any] = {
        "symbol": pl.String,
        "date": pl.Date,
        "prices": pl.Array(pl.Float64, n_prices),
        "reason": pl.String,
    }
    days = pl.concat([pl.DataFrame(schema=schema), *(c.days.select(*schema) for c in checked)])
    return DirectGrids(
        context,
        readings,
        symbols=days["symbol"].unique(maintain_order=True).to_list(),
        days=days.filter(pl.col("prices").is_not_null() | pl.col("reason").is_not_null()),
        row_counts={
            outcome: sum(int(c.row_counts[outcome].sum()) for c in checked)
            for outcome in ROW_OUTCOMES
        },
        notes=[*files.notes, *notes_on_feed(checked, context)],
    )


def _batches(chunks: list[pl.DataFrame], batch_rows: int, n_prices: int) -> Iterable[pl.DataFrame]:
    """The pieces of whole stock-days, in order of symbol and date."""
    if not chunks:
        return
    pieces = pl.concat(chunks).with_row_index("piece_id").with_columns(is_complete=True)
    days = (
        pieces.group_by("symbol", "date")
        .agg("piece_id", pl.col("n_rows").cast(pl.Int64).sum().clip(lower_bound=n_prices))
        .sort("symbol", "date")
    )
    for _, batch in days.group_by(pl.col("n_rows").cum_sum() // batch_rows, maintain_order=True):
        yield pieces[batch["piece_id"].explode()]
