"""Start the workers that the settings ask for."""

from contextlib import AbstractContextManager
from importlib.util import find_spec
from pathlib import Path

from volbreak.errors import SettingsError
from volbreak.orchestration.workers import Workers, thread_workers
from volbreak.pipeline.run.budget import Budget
from volbreak.settings import Settings


def start_workers(
    settings: Settings, scratch: Path | None = None
) -> AbstractContextManager[Workers]:
    """Threads, or a Dask cluster's workers. They must be able to write to ``scratch``."""
    budget = Budget.of(settings)
    if not settings.dask:
        return thread_workers(budget)
    if find_spec("prefect_dask") is None:
        raise SettingsError(
            f"dask = {settings.dask!r} needs volbreak's dask extra, which is not installed. "
            "Add it with `pip install prefect-dask`, or leave the setting out to work on threads."
        )
    from volbreak.orchestration.dask_cluster import dask_workers

    return dask_workers(settings.dask, budget, scratch)
