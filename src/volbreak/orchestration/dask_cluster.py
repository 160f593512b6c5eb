"""Workers on a Dask cluster: connect, check that they can run the tasks, and detect failures."""

import logging
import os
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask.config
from dask.utils import parse_timedelta
from distributed import Client, KilledWorker, LocalCluster
from distributed.client import ClosedClientError
from distributed.comm.core import CommClosedError
from prefect.context import get_settings_context
from prefect.futures import PrefectFuture
from prefect.settings import PREFECT_API_URL
from prefect_dask.task_runners import DaskTaskRunner, PrefectDaskFuture

from volbreak.errors import SettingsError, VolbreakError
from volbreak.orchestration import dask_probes
from volbreak.orchestration.executor import Result, TaskExecutor, Tasks
from volbreak.run.state import Budget
from volbreak.utils.processes import call_without_sigint
from volbreak.utils.progress import say
from volbreak.wording.phrases import count

# Batches are large by design, and only the flow can fetch them from the warehouse.
_CONFIG = {"distributed.admin.large-graph-warning-threshold": "10GB"}
# Dask's HTTP servers cannot be switched off and ask for no certificate, so they get no pages.
_NO_WEB_PAGES: dict[str, list[str]] = {
    f"distributed.{part}.http.routes": [] for part in ("scheduler", "worker")
}
_POLL_SECONDS = 2


class DaskExecutor(TaskExecutor):
    """A connected Dask task runner."""

    def __init__(self, tasks: Tasks, runner: DaskTaskRunner, address: str) -> None:
        super().__init__(tasks, runner, in_flight=1)
        self._client: Client = runner.client
        self._address = address

    def prepare(self, scratch: Path | None) -> None:
        """Set up the workers, and fail early on anything that would make their tasks fail."""
        self._wait_for_worker()
        self._require_same_version()
        self._client.register_plugin(dask_probes.WorkerSetup())
        if scratch is not None:
            self._require_shared_folder(scratch)
        self._require_prefect_api()
        threads = self._threads()
        say(f"Dask: {count(len(threads), 'worker')}, {count(sum(threads.values()), 'thread')}")

    def require_files(self, paths: Sequence[Path]) -> None:
        # A file that the flow cannot read either is for the reader to refuse.
        readable = [path for path in paths if os.access(path, os.R_OK)]
        for worker, path in self._probe(dask_probes.first_unreadable, readable).items():
            if path is not None:
                raise VolbreakError(
                    f"The Dask worker at {worker} cannot read {path}. Every worker needs the "
                    "input files under the same paths, as on a shared file system."
                )

    def _require_same_version(self) -> None:
        ours = dask_probes.installed_version()
        found: dict[str, Any] = self._client.run(dask_probes.installed_version, on_error="return")
        try:
            found[self._address] = self._client.run_on_scheduler(dask_probes.installed_version)
        except ImportError as error:
            found[self._address] = error
        for process, theirs in found.items():
            if theirs != ours and not isinstance(theirs, OSError):
                has = f"volbreak {theirs}" if isinstance(theirs, str) else f"no volbreak ({theirs})"
                raise VolbreakError(
                    f"The Dask process at {process} has {has}. Install volbreak {ours} with its "
                    "dask extra for the scheduler and every worker, and restart them."
                )

    def _require_shared_folder(self, scratch: Path) -> None:
        marker = scratch / uuid.uuid4().hex
        marker.touch()
        for worker, is_shared in self._probe(dask_probes.shares_folder, marker).items():
            if not is_shared:
                raise VolbreakError(
                    f"The Dask worker at {worker} cannot see or write to {scratch}. Every worker "
                    "needs the home under the same path, as on a shared file system."
                )

    def _require_prefect_api(self) -> None:
        url, settings = PREFECT_API_URL.value(), get_settings_context().serialize()
        for worker, is_reached in self._probe(dask_probes.reaches_prefect, settings).items():
            if not is_reached:
                raise VolbreakError(
                    f"The Dask worker at {worker} cannot reach the Prefect server at {url}. "
                    "Set PREFECT_API_URL to a server that every worker can reach."
                )

    def _probe(self, probe: Callable[[Any], Any], argument: object) -> dict[str, Any]:
        """The result of ``probe`` on each live worker, by the worker's address."""
        answers: dict[str, Any] = self._client.run(probe, argument, on_error="ignore")
        return answers

    def _threads(self) -> dict[str, int]:
        """The number of threads of each worker, by its address."""
        try:
            threads: dict[str, int] = self._client.nthreads()
        except (OSError, AttributeError) as error:  # a client that gave up has no scheduler at all
            raise CommClosedError from error
        return threads

    def _capacity(self) -> int:
        # One more, so that no worker waits while a result is stored.
        return sum(self._threads().values()) + 1

    def _result(self, future: PrefectFuture[Result]) -> Result:
        assert isinstance(future, PrefectDaskFuture)
        # Dask gives a dead worker's batches to the others, but would wait for ever if none is left.
        while not future.wrapped_future.done():
            with suppress(TimeoutError):
                future.wrapped_future.exception(timeout=_POLL_SECONDS)
            self._wait_for_worker()
        result: Result = future.result()
        return result

    def _wait_for_worker(self) -> None:
        deadline = time.monotonic() + _connect_timeout()
        while not self._threads():
            if time.monotonic() > deadline:
                raise VolbreakError(
                    f"The Dask cluster at {self._address} has had no worker for "
                    f"{_connect_timeout():g} seconds. Start one with `dask worker`, and run again."
                )
            time.sleep(0.2)


@contextmanager
def on_dask(
    tasks: Tasks, address: str, budget: Budget, scratch: Path | None
) -> Iterator[DaskExecutor]:
    """The workers of the scheduler at ``address``, or of a cluster of our own if it is "local"."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_CONFIG))
        options = {}
        if address == "local":
            stack.enter_context(dask.config.set(_NO_WEB_PAGES))
            cluster = call_without_sigint(lambda: _local_cluster(budget.workers))
            address = stack.enter_context(cluster).scheduler_address
            options["security"] = cluster.security
        runner = stack.enter_context(DaskTaskRunner(address=address, client_kwargs=options))
        executor = _connect(tasks, runner, address)
        try:
            executor.prepare(scratch)
            yield executor
        except KilledWorker as error:
            raise VolbreakError(
                "Dask workers died repeatedly on one batch, most likely from lack of memory. "
                "Give them more, or lower memory_gb for smaller batches, and run again."
            ) from error
        except (CancelledError, ClosedClientError, CommClosedError) as error:
            raise VolbreakError(
                f"The Dask scheduler at {address} was lost. Start it and run again; the work that "
                "was stored is not repeated."
            ) from error


def _connect(tasks: Tasks, runner: DaskTaskRunner, address: str) -> DaskExecutor:
    try:
        return DaskExecutor(tasks, runner, address)
    except OSError as error:
        raise VolbreakError(
            f"No Dask scheduler answered at {address} within {_connect_timeout():g} seconds. "
            "Start it, correct the address, or have a cluster started with --dask local."
        ) from error
    except (ValueError, TypeError) as error:
        raise SettingsError(
            f"dask = {address!r} is not a scheduler's address ({error}). Give one such as "
            "tcp://127.0.0.1:8786, or 'local'."
        ) from error


def _local_cluster(n_workers: int) -> LocalCluster:
    """A cluster that accepts only holders of a certificate which is made for it.

    Without one, the scheduler would run code sent by any user of the machine.
    """
    # With any other binding, Dask looks for its own address by probing a public one.
    return LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        host="tls://127.0.0.1",
        security=True,
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=None,  # the budget has sized the batches already
        silence_logs=logging.CRITICAL,
    )


def _connect_timeout() -> float:
    return float(parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))
