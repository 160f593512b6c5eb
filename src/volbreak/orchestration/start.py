"""Start the workers that the settings ask for."""

from contextlib import AbstractContextManager, nullcontext
from importlib.util import find_spec
from pathlib import Path

from volbreak.errors import SettingsError
from volbreak.orchestration.run_log import is_in_a_flow
from volbreak.orchestration.workers import Tasks, on_threads
from volbreak.pipeline.run.budget import Budget
from volbreak.pipeline.run.executor import Executor
from volbreak.settings import Settings


def start_executor(
    settings: Settings, tasks: Tasks, scratch: Path | None = None
) -> AbstractContextManager[Executor]:
    """Threads, or a Dask cluster, whose workers write to ``scratch``. Outside a flow, neither."""
    if not is_in_a_flow():
        return nullcontext(Executor())
    budget = Budget.of(settings)
    if not settings.dask:
        return on_threads(tasks, budget)
    if find_spec("prefect_dask") is None:
        raise SettingsError(
            f"dask = {settings.dask!r} needs volbreak's dask extra, which is not installed. "
            "Add it with `pip install prefect-dask`, or leave the setting out to work on threads."
        )
    from volbreak.orchestration.dask_cluster import on_dask

    return on_dask(tasks, settings.dask, budget, scratch)
