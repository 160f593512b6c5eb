"""Files or a frame to pieces of raw rows, all held in memory."""

import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from volbreak.calendars.calendar import check_interval
from volbreak.errors import RefusedFileError, VolbreakError
from volbreak.pipeline.grids.session_length import stocks_by_date, with_session_length
from volbreak.pipeline.ingest.worker import read_pieces, told_apart
from volbreak.pipeline.run.context import Context
from volbreak.pipeline.run.state import Run
from volbreak.readers.options import Reading, ReadingOptions
from volbreak.readers.parts import NamedFrame
from volbreak.settings import Settings, given, load_settings, split_flags, validate
from volbreak.sources.base import Source
from volbreak.sources.discovery import Finder
from volbreak.sources.files import path_key
from volbreak.warehouse import raw
from volbreak.warehouse.files import FileRecord, save_files
from volbreak.wording.phrases import short_names

Prices = Source | Path | NamedFrame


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
