"""Prices with no home: files or frames to pieces in memory, and from there to grids or to a run."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from volbreak.calendars.calendar import check_interval
from volbreak.calendars.selection import Selection
from volbreak.errors import RefusedFileError, VolbreakError
from volbreak.feed.changes import feed_changes, feed_notes
from volbreak.feed.history import FeedHistory
from volbreak.feed.watch import find_feed_changes
from volbreak.grids.clean import ROW_OUTCOMES, conflict_note
from volbreak.grids.facts import DayFacts
from volbreak.grids.lost_days import note_lost_days
from volbreak.grids.resample import EXTREMES
from volbreak.grids.stage import CheckedDays, grids_of_pieces
from volbreak.grids.twins import JOINED_NOTE, Twins, certain_twins, find_twins
from volbreak.ingest import raw
from volbreak.ingest.files import FileRecord, save_files
from volbreak.ingest.pieces import with_symbols
from volbreak.ingest.reading import read_pieces, told_apart
from volbreak.ingest.reprocessing import stocks_by_date, with_session_length
from volbreak.readers.options import Reading, ReadingOptions
from volbreak.readers.parts import NamedFrame
from volbreak.run.state import Context, Run
from volbreak.run.summary import Summary
from volbreak.settings import Settings, given, load_settings, split_flags, validate
from volbreak.sources.base import Source
from volbreak.sources.discovery import Finder
from volbreak.sources.files import path_key
from volbreak.warehouse.connection import open_in_memory
from volbreak.wording.phrases import short_names

Prices = Source | Path | NamedFrame

_SCHEMA = pl.Schema(
    {
        "symbol": pl.String,
        **dict.fromkeys(("first_date", "last_date"), pl.Date),
        **dict.fromkeys(("cause", "detail"), pl.String),
    }
)


@dataclass(frozen=True)
class ReadFiles:
    """How each file was read, and the pieces of all. A ``file_id`` is a place in ``readings``."""

    context: Context
    readings: dict[Path, Reading]
    chunks: list[pl.DataFrame]
    notes: list[str]


def options_and_settings(flags: Mapping[str, Any]) -> tuple[ReadingOptions, Settings]:
    reading, others = split_flags(flags)
    settings = load_settings(None, others)
    return validate(ReadingOptions, given(settings.reading.model_dump()) | reading), settings


def finder_for(options: ReadingOptions, settings: Settings) -> Finder:
    return Finder(options.table, options.query, settings.timeout_seconds)


@contextmanager
def opened(prices: Prices, context: Context) -> Iterator[Path | NamedFrame]:
    """What ``read_file`` takes. A refusal within names the source, and not its copy."""
    if not isinstance(prices, Source):
        yield prices
        return
    try:
        with prices.opened(context.scratch, context.settings.timeout_seconds) as readable:
            yield readable
    except RefusedFileError as error:
        raise error.about(str(prices)) from None


def read_into_memory(
    sources: Sequence[Prices],
    options: ReadingOptions,
    settings: Settings,
    on_refusal: Callable[[RefusedFileError], None] | None = None,
) -> ReadFiles:
    """Read the files in order. A refusal is raised unless ``on_refusal`` takes it."""
    if not sources:
        raise VolbreakError("There are no files to read there.")
    readings: dict[Path, Reading] = {}
    chunks: list[pl.DataFrame] = []
    with tempfile.TemporaryDirectory(prefix="volbreak-") as folder:
        context = Context.of(settings, Path(folder))
        check_interval(context.calendar, settings.minutes, settings.session_minutes)
        distinct = {getattr(one, "key", one): one for one in sources}.values()
        own = told_apart({one: options for one in distinct if isinstance(one, Source)}, context)
        for source in distinct:
            number = len(readings)
            path = Path(source.name if isinstance(source, NamedFrame) else str(source))
            try:
                its_options = own.get(source, options) if isinstance(source, Source) else options
                if isinstance(its_options, RefusedFileError):
                    raise its_options.about(str(source))
                with opened(source, context) as readable:
                    readings[path], pieces = read_pieces(readable, its_options, context)
            except RefusedFileError as error:
                if on_refusal is None:
                    raise
                on_refusal(error)
            else:
                chunks += [p.with_columns(file_id=number, precedence=number) for p in pieces]
    context, notes = with_session_length(context, stocks_by_date(chunks))
    return ReadFiles(context, readings, chunks, notes)


def store_read_files(run: Run, files: ReadFiles) -> None:
    """The ingest stage of a run in memory."""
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


@dataclass(frozen=True)
class DirectGrids:
    """What some files hold.

    ``days`` has ``symbol``, ``date``, and either ``prices`` with their extremes or the ``reason``
    to leave the day out. ``row_counts`` counts the rows of all the files together.
    """

    context: Context
    readings: dict[Path, Reading]
    symbols: list[str]
    days: pl.DataFrame
    row_counts: dict[str, int]
    notes: list[str]

    def valid(self, settings: Settings) -> pl.DataFrame:
        """The valid days in the tested window."""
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

    def built(chunks: list[pl.DataFrame]) -> tuple[list[CheckedDays], list[Twins]]:
        checked = [
            grids_of_pieces(batch.with_columns(format=formats.gather(batch["file_id"])), context)
            for batch in _batches(chunks, context.batch_rows, n_prices)
        ]
        return checked, _twins(checked)

    checked, twins = built(files.chunks)
    if joined := certain_twins(twins, context.symbol_map):
        symbol_map = context.joining(joined).symbol_map
        checked, twins = built([with_symbols(chunk, symbol_map) for chunk in files.chunks])
    notes = [f"{old} and {new}: {JOINED_NOTE}" for old, new in joined.items()]
    notes += [pair.note() for pair in twins]
    schema: dict[str, Any] = {
        "symbol": pl.String,
        "date": pl.Date,
        "prices": pl.Array(pl.Float64, n_prices),
        **dict.fromkeys(EXTREMES, pl.List(pl.Float64)),
        "range_ratio": pl.Float32,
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
        notes=[*files.notes, *notes, *_notes_on_feed(checked, context)],
    )


def _twins(batches: list[CheckedDays]) -> list[Twins]:
    frames = [batch.days.select("symbol", "date", "volatility", "reason") for batch in batches]
    if not frames or (days := pl.concat(frames))["symbol"].n_unique() == 1:
        return []
    with open_in_memory() as db:
        valid, failed = days.drop_nulls("volatility"), days.drop_nulls("reason")
        return find_twins(db, price_grid=valid, failed_days=failed)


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


def _notes_on_feed(batches: list[CheckedDays], context: Context) -> list[str]:
    """Notes on lost days, conflicting rows and feed changes. Days are by symbol and date."""
    if not batches:
        return []
    settings, summary = context.settings, Summary()
    n_days = sum(batch.days.height for batch in batches)
    note_lost_days(summary, [batch.lost for batch in batches], n_days, context)
    if n_rows := sum(int(batch.row_counts["conflicting"].sum()) for batch in batches):
        summary.note(conflict_note(n_rows, settings.checks.max_price_conflict))
    days = pl.concat(batch.days for batch in batches).filter(pl.col("prices").is_not_null())
    days = Selection.between(settings.since, settings.until).apply(days)
    for text, symbols in feed_notes(_feed_changes(days, context)):
        for symbol in symbols:
            summary.note(text, about=symbol)
    return list(summary.sentences())


def _feed_changes(days: pl.DataFrame, context: Context) -> pl.DataFrame:
    facts, rows, start = DayFacts.of(days), [], 0
    for n_days, symbol in days["symbol"].rle().struct.unnest().iter_rows():
        dates, prices = days.slice(start, n_days).select("date", "prices")
        own_facts = facts.take(np.arange(start, start + n_days))
        history = FeedHistory(prices.to_numpy(), own_facts, context.clock(dates[-1]))
        rows += [
            (symbol, dates[c.start], dates[c.stop - 1], c.cause, c.detail)
            for c in find_feed_changes(history)
        ]
        start += n_days
    changes = pl.DataFrame(rows, schema=_SCHEMA, orient="row")
    stocks = days.group_by("symbol").agg(first_date=pl.min("date"), last_date=pl.max("date"))
    with open_in_memory() as db:
        return feed_changes(db, feed_changes=changes, stock_summary=stocks)
