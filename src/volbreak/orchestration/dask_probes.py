"""Checks and set-up that run on a Dask cluster's processes before any task.

Unpickling any of this imports ``volbreak.orchestration``, which switches telemetry off before a
task can import Prefect or Great Expectations.
"""

import copyreg
import os
import uuid
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

from distributed import Worker, WorkerPlugin
from prefect import get_client
from prefect.context import SettingsContext
from prefect.utilities.annotations import quote
from threadpoolctl import threadpool_limits

# Prefect's quote gains a level of nesting each time it is pickled, by the flow or the scheduler.
copyreg.pickle(quote, lambda quoted: (quote, tuple(quoted)))


class WorkerSetup(WorkerPlugin):
    """Limits BLAS to one thread on each worker, including one that joins during a run."""

    name = "volbreak"
    idempotent = True

    def setup(self, worker: Worker) -> None:
        import_module("scipy.linalg")  # only a BLAS that is loaded can be limited
        threadpool_limits(1, "blas")


def installed_version() -> str:
    return version("volbreak")


def shares_folder(marker: Path) -> bool:
    """Whether the folder in which the flow put ``marker`` is here too, and can be written to."""
    probe = marker.with_name(uuid.uuid4().hex)
    try:
        marker.stat()
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True


def first_unreadable(paths: Sequence[Path]) -> Path | None:
    return next((path for path in paths if not os.access(path, os.R_OK)), None)


async def reaches_prefect(settings: dict[str, Any]) -> bool:
    """Whether the Prefect server answers a client with the flow's settings, as a task's has."""
    with SettingsContext(**settings):
        async with get_client() as client:
            return await client.api_healthcheck() is None
