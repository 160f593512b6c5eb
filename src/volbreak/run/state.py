"""What the stages of a run share: its memory budget, its context and its warehouse."""

import datetime as dt
import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Self

import polars as pl

from volbreak.calendars.calendar import Calendar, Clock, calendar_for, clock_of_year
from volbreak.calendars.selection import Selection
from volbreak.home import Home
from volbreak.readers.events import EVENTS, read_events
from volbreak.readers.lookups import read_groups, read_symbol_map
from volbreak.run.executor import Executor
from volbreak.run.summary import Summary
from volbreak.settings import Settings
from volbreak.utils.progress import progress
from volbreak.warehouse import runs
from volbreak.warehouse.connection import Database

_GIGABYTE = 10**9
# Python with Prefect, Polars and Great Expectations loaded, and the temporary Prefect server.
_FIXED_BYTES = _GIGABYTE
# At the peak of cleaning a raw row exists several times over, with its sort keys and flags.
_BYTES_PER_ROW = 200
# Larger batches are no faster: they fall out of the processor's caches.
_MAX_BATCH_ROWS = 2_000_000
_MIN_BATCH_ROWS = 100_000
# A process that tests stocks. It takes the place of the raw rows, which are gone by then.
_PROCESS_BYTES = _GIGABYTE // 3


@dataclass(frozen=True)
class Budget:
    """Threads and processes, batches in memory at once, raw rows a batch, and DuckDB's limit."""

    workers: int
    processes: int
    in_flight: int
    batch_rows: int
    duckdb_bytes: int

    @classmethod
    def of(cls, settings: Settings) -> Self:
        half = (settings.memory_gb * _GIGABYTE - _FIXED_BYTES) / 2
        rows = int(half / _BYTES_PER_ROW)
        workers = settings.workers or max(1, min(_cores(), rows // _MIN_BATCH_ROWS - 1))
        in_flight = workers + 1  # one more, so that no worker waits while a result is stored
        batch_rows = min(max(rows // in_flight, _MIN_BATCH_ROWS), _MAX_BATCH_ROWS)
        processes = min(workers, int(half // _PROCESS_BYTES))
        return cls(workers, processes, in_flight, batch_rows, max(int(half), _GIGABYTE // 4))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Context:
    """All that a worker knows of a run. It can be pickled, and has no way into the warehouse."""

    settings: Settings
    symbol_map: pl.DataFrame
    batch_rows: int
    scratch: Path
    groups: Mapping[str, str] = field(default_factory=dict)
    events: pl.DataFrame = field(default_factory=EVENTS.to_frame)

    @classmethod
    def of(cls, settings: Settings, scratch: Path) -> Self:
        """The context of ``settings``, with the files that they name read."""
        symbol_map = read_symbol_map(settings.symbol_map, settings.reading.encoding)
        groups = read_groups(settings.groups, settings.reading.encoding)
        events = EVENTS.to_frame()
        if settings.events:
            events = read_events(settings.events, calendar_for(settings), settings.reading.encoding)
        return cls(settings, symbol_map, Budget.of(settings).batch_rows, scratch, groups, events)

    def joining(self, symbols: Mapping[str, str]) -> Self:
        """With these symbols mapped to their others, unless the symbol map has them."""
        own = self.symbol_map
        rows = [(*pair, dt.date.min, dt.date.max) for pair in sorted(symbols.items())]
        added = pl.DataFrame(rows, own.schema, orient="row").join(own, on="ticker", how="anti")
        return replace(self, symbol_map=pl.concat([own, added]).sort("ticker", "first_date"))

    @property
    def calendar(self) -> Calendar:
        return calendar_for(self.settings)

    def clock(self, date: dt.date) -> Clock:
        return clock_of_year(self.calendar, self.settings.minutes, date)


class Run:
    """A run's warehouse, settings, executor and summary. Only the run's own thread uses it."""

    def __init__(self, flow: str, home: Home, settings: Settings, db: Database) -> None:
        self.flow = flow
        self.home = home
        self.settings = settings
        self.db = db
        self.budget = Budget.of(settings)
        self.context = Context.of(settings, home.scratch).joining(db.recall("joined") or {})
        self.executor = Executor()
        self.summary = Summary()
        # Results that are damaged or came from another warehouse are kept when they are replaced.
        self.has_foreign_results = False
        # The stock-days of a reprocess, whose removal it accepts.
        self.reprocessed: Selection | None = None
        self.version = version("volbreak")
        self.run_id = runs.start_run(db, flow, self.version, settings.model_dump_json())

    @property
    def is_in_memory(self) -> bool:
        """Whether nothing is kept of the run, as with `find_changes`."""
        return self.db.path is None

    @property
    def n_prices(self) -> int:
        """The prices in one grid."""
        return self.context.calendar.n_intervals(self.settings.minutes) + 1

    def progress(self, label: str, total: int) -> AbstractContextManager[Callable[[int], None]]:
        """Show a stage's progress, unless the run is in memory."""
        return nullcontext(lambda _: None) if self.is_in_memory else progress(label, total)
