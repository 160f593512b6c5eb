"""Files or a frame to pieces of raw rows, all held in memory."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from volbreak.calendars.session_lengths import check_interval
from volbreak.errors import RefusedFileError, VolbreakError
from volbreak.pipeline.grids.session_length import stocks_by_date, with_session_length
from volbreak.pipeline.ingest.worker import read_pieces
from volbreak.pipeline.run.context import Context
from volbreak.readers.metadata import Reading
from volbreak.readers.options import ReadingOptions
from volbreak.readers.read import Source
from volbreak.settings import Settings, given, load_settings, split_flags, validate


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


def read_into_memory(
    sources: Sequence[Source],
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
        for source in dict.fromkeys(sources):
            number, path = len(readings), source if isinstance(source, Path) else Path(source.name)
            try:
                readings[path], pieces = read_pieces(source, options, context)
            except RefusedFileError as error:
                if on_refusal is None:
                    raise
                on_refusal(error)
            else:
                chunks += [p.with_columns(file_id=number, precedence=number) for p in pieces]
    context, notes = with_session_length(context, stocks_by_date(chunks))
    return ReadFiles(context, readings, chunks, notes)
