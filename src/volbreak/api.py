"""Grids straight from files, with no home and no Prefect."""

import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from volbreak.errors import RefusedFileError, VolbreakError
from volbreak.market.checks import failures_in_polars
from volbreak.market.clean import ROW_OUTCOMES
from volbreak.market.selection import Selection
from volbreak.market.symbols import read_symbol_map
from volbreak.pipeline.grids.worker import build_grids
from volbreak.pipeline.ingest.worker import read_pieces
from volbreak.pipeline.run.budget import Budget
from volbreak.pipeline.run.context import Context
from volbreak.readers.discovery import find_files
from volbreak.readers.metadata import Reading
from volbreak.readers.options import ReadingOptions
from volbreak.settings import Settings, given, load_settings, split_flags, validate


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

    def valid(self, settings: Settings) -> pl.DataFrame:
        """``symbol``, ``date`` and ``prices`` of the valid days in the tested window."""
        window = Selection.between(settings.since, settings.until)
        return window.apply(self.days).filter(pl.col("reason").is_null()).drop("reason")


def read_grids(path: str | Path | Iterable[str | Path], **flags: Any) -> pl.DataFrame:
    """The valid days in a file, a folder, a glob or a list of them.

    Parameters
    ----------
    path
        What to read. Where files disagree about a bar, the later one wins.
    **flags
        Reading options, such as ``symbol``, ``timezone`` and ``stamp``, and settings, such as
        ``calendar``, ``minutes``, ``since`` and ``until``, named as in ``volbreak.toml``.

    Returns
    -------
    polars.DataFrame
        ``symbol``, ``date`` and ``prices``, an array of K + 1, in order of symbol and date.

    Raises
    ------
    RefusedFileError
        If a file cannot be read with certainty. The message gives the cause and the fix.

    Examples
    --------
    >>> grids = volbreak.read_grids("TSLA.csv", timezone="UTC", minutes=15)  # doctest: +SKIP
    >>> volbreak.segment(grids["prices"].to_numpy())  # doctest: +SKIP
    """
    options, settings = options_and_settings(flags)
    paths = [path] if isinstance(path, str | Path) else path
    return grids_from_files(find_files(paths), options, settings).valid(settings)


def options_and_settings(flags: Mapping[str, Any]) -> tuple[ReadingOptions, Settings]:
    reading, others = split_flags(flags)
    settings = load_settings(None, others)
    return validate(ReadingOptions, given(settings.reading.model_dump()) | reading), settings


def grids_from_files(
    paths: list[Path],
    options: ReadingOptions,
    settings: Settings,
    on_refusal: Callable[[RefusedFileError], None] | None = None,
) -> DirectGrids:
    """Read, clean, resample and check. A refusal is raised unless ``on_refusal`` takes it."""
    if not paths:
        raise VolbreakError("There are no files to read there.")
    readings: dict[Path, Reading] = {}
    chunks: list[pl.DataFrame] = []
    with tempfile.TemporaryDirectory(prefix="volbreak-") as folder:
        symbol_map, batch_rows = (
            read_symbol_map(settings.symbol_map),
            Budget.of(settings).batch_rows,
        )
        context = Context(settings, symbol_map, batch_rows, Path(folder))
        n_prices = context.calendar.n_intervals(settings.minutes) + 1
        for number, path in enumerate(paths):
            try:
                readings[path], pieces = read_pieces(path, options, context)
            except RefusedFileError as error:
                if on_refusal is None:
                    raise
                on_refusal(error)
            else:
                chunks += [p.with_columns(file_id=number, precedence=number) for p in pieces]

    checked = [
        build_grids(batch, context, failures_in_polars)
        for batch in _batches(chunks, batch_rows, n_prices)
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
