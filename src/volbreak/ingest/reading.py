"""Read a batch of files into pieces. This runs on a worker and does not open the warehouse.

A file can be refused at its last line, and its bar stamp is known only then, so its rows are
buffered until all of it has been read.
"""

import uuid
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import polars as pl

from volbreak.calendars.calendar import NS_PER_SECOND
from volbreak.calendars.selection import Selection, Span
from volbreak.errors import RefusedFileError
from volbreak.ingest.pieces import pack, with_symbols
from volbreak.readers.options import Reading, ReadingOptions
from volbreak.readers.parts import NamedFrame
from volbreak.readers.path_symbols import first_prices, tell_stocks_apart
from volbreak.readers.read import read_file
from volbreak.run.state import Context
from volbreak.sources.base import Source
from volbreak.sources.files import LocalFile, digest

_HAVE_PATHS = ("file", "object")


@dataclass(frozen=True)
class BufferedFrame:
    """A frame holding ``n_rows`` raw rows, in memory or in an Arrow file."""

    content: pl.DataFrame | Path
    n_rows: int

    def get(self) -> pl.DataFrame:
        if isinstance(self.content, pl.DataFrame):
            return self.content
        # Given a name, Polars would take brackets and stars in it for a pattern.
        with self.content.open("rb") as file:
            return pl.read_ipc(file)

    def discard(self) -> None:
        if isinstance(self.content, Path):
            self.content.unlink(missing_ok=True)


class _SpillBuffer:
    """Keeps up to ``max_rows`` raw rows in memory, and the rest in ``folder``."""

    def __init__(self, max_rows: int, folder: Path) -> None:
        self._rows_left = max_rows
        self._folder = folder

    def put(self, frame: pl.DataFrame, n_rows: int) -> BufferedFrame:
        if n_rows <= self._rows_left:
            self._rows_left -= n_rows
            return BufferedFrame(frame, n_rows)
        path = self._folder / f"{uuid.uuid4().hex}.arrow"
        with path.open("wb") as file:
            frame.write_ipc(file, compression="lz4")
        return BufferedFrame(path, n_rows)


@dataclass(frozen=True)
class ReadJob:
    """A source to read, unless its content has the digest ``skip_if``.

    With ``may_wait``, a file that changes while it is being read is left for the next run.
    With ``only_changes``, a table is read only where it may differ from what is stored: that is
    in its last sessions, or in any month if the job ``reconciles``.
    ``is_asked`` says that the user named the ``selection``.
    A ``refusal`` is one that only the other files show.
    """

    source: Source
    options: ReadingOptions
    selection: Selection = field(default_factory=Selection)
    skip_if: str | None = None
    may_wait: bool = False
    only_changes: bool = False
    reconciles: bool = False
    is_asked: bool = False
    refusal: RefusedFileError | None = None


@dataclass(frozen=True)
class ReadResult:
    """The outcome of a job. ``parts`` hold the pieces."""

    job: ReadJob
    outcome: Literal["read", "unchanged", "waiting", "refused"]
    signature: str | None = None
    digest: str | None = None
    error: RefusedFileError | None = None
    reading: Reading | None = None
    span: Span | None = None
    parts: tuple[BufferedFrame, ...] = ()


def told_apart(
    options: Mapping[Source, ReadingOptions], context: Context
) -> dict[Source, ReadingOptions | RefusedFileError]:
    """For files of several stocks whose paths give one symbol: better options, or a refusal."""
    files = {Path(str(source)): source for source in options if source.storage in _HAVE_PATHS}

    def prices_of(path: Path) -> pl.DataFrame | None:
        source, timeout = files[path], context.settings.timeout_seconds
        with suppress(RefusedFileError), source.opened(context.scratch, timeout) as copy:
            assert isinstance(copy, Path)
            return first_prices(copy, options[source], context.calendar)
        return None

    changed = tell_stocks_apart({path: options[one] for path, one in files.items()}, prices_of)
    return {files[path]: outcome for path, outcome in changed.items()}


def read_files(batch: Sequence[ReadJob], context: Context) -> list[ReadResult]:
    buffer = _SpillBuffer(context.batch_rows, context.scratch)
    return [_read_one(job, context, buffer) for job in batch]


def _read_one(job: ReadJob, context: Context, buffer: _SpillBuffer) -> ReadResult:
    source, before = job.source, None
    try:
        before = source.signature()
        if job.refusal:
            raise job.refusal
        with source.opened(context.scratch, context.settings.timeout_seconds) as path:
            content = digest(path) if isinstance(path, Path) else None
            if content is not None and content == job.skip_if:
                return ReadResult(job, "unchanged", before, content)
            reading, chunks = read_pieces(path, job.options, context)
        span, parts = None, []
        for pieces in chunks:
            span = Span.of(pieces).union(span)
            if (selected := job.selection.apply(pieces)).height:
                parts.append(buffer.put(selected, int(selected["n_rows"].sum())))
        result = ReadResult(job, "read", before, content, None, reading, span, tuple(parts))
    except RefusedFileError as error:
        result = ReadResult(job, "refused", before, error=error.about(str(source)))
    if job.may_wait and isinstance(source, LocalFile) and source.signature() != before:
        return ReadResult(job, "waiting")
    return result


def read_pieces(
    source: Path | NamedFrame, options: ReadingOptions, context: Context
) -> tuple[Reading, Iterator[pl.DataFrame]]:
    """How the file was read, and its pieces a chunk at a time."""
    buffer = _SpillBuffer(context.batch_rows, context.scratch)
    buffered: deque[BufferedFrame] = deque()

    def add_to_buffer(rows: pl.DataFrame) -> None:
        if rows.height:
            buffered.append(buffer.put(rows, rows.height))

    calendar = context.calendar
    reading = read_file(
        source,
        options,
        calendar,
        add_to_buffer,
        minutes=context.settings.minutes,
        chunk_rows=context.batch_rows,
    )

    def chunks() -> Iterator[pl.DataFrame]:
        while buffered:
            rows = buffered.popleft()
            yield packed(rows.get(), reading.kind, reading.stamp, reading.bar_seconds, context)
            rows.discard()

    return reading, chunks()


def packed(
    rows: pl.DataFrame, kind: str, stamp: str | None, bar_seconds: int, context: Context
) -> pl.DataFrame:
    """The pieces of a chunk of a reader's rows."""
    to_bar_end = bar_seconds * NS_PER_SECOND if stamp == "start" else 0
    rows = rows.with_columns(pl.col("time").dt.epoch("ns") + to_bar_end)
    return with_symbols(pack(rows, context.calendar, kind, bar_seconds), context.symbol_map)
