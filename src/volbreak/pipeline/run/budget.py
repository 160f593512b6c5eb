"""Divide the memory budget between DuckDB and the workers, and derive the batch size."""

import os
from dataclasses import dataclass
from typing import Self

from volbreak.settings import Settings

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
