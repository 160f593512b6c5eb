"""Mapping a task over batches, on threads or on Dask, with only a few batches in memory."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

from prefect import Task, unmapped
from prefect.client.schemas.objects import State
from prefect.futures import PrefectFuture
from prefect.states import Completed
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import quote
from threadpoolctl import threadpool_limits

from volbreak.orchestration.prefect_internals import release_result
from volbreak.pipeline.run.budget import Budget
from volbreak.utils.processes import Call, child_processes

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


class Workers:
    """A started task runner. It tells Prefect which task follows which, for the run's graph."""

    def __init__(self, runner: TaskRunner[Any], in_flight: int, n_processes: int = 0) -> None:
        self._runner = runner
        self._in_flight = in_flight
        self._n_processes = n_processes
        # What the next task follows: the last call, and the batches that were taken since.
        self._taken: list[State[Any]] = []
        self._called: list[State[Any]] = []

    def call(
        self, task: Task[Parameters, Result], /, *args: Parameters.args, **kwargs: Parameters.kwargs
    ) -> Result:
        """Run a task in the flow's own thread."""
        upstream, self._taken = [*self._taken, *self._called], []
        state = cast(Any, task)(*args, **kwargs, wait_for=upstream, return_state=True)
        self._called = [_without_result(state)]
        return cast(Result, state.result())

    def send(self, task: Task[..., Result], batch: Any, **shared: Any) -> Result:
        """Run one task on a worker, and wait for it."""
        self._called, self._taken = [*self._taken, *self._called], []
        [result] = self.map(task, [batch], **shared)
        self._called, self._taken = self._taken, []
        return result

    def map(
        self, task: Task[..., Result], batches: Iterable[Any], **shared: Any
    ) -> Iterator[Result]:
        """The results of ``task(batch, **shared)``, in the order of ``batches``.

        A batch is drawn only when there is room for it, and results are stored in a fixed order.
        """
        batches, upstream = iter(batches), cast(Any, self._called)
        running: deque[PrefectFuture[Result]] = deque()
        # Unquoted, Prefect would search every argument for futures.
        parameters = {name: unmapped(quote(value)) for name, value in shared.items()}
        while True:
            room = max(self._capacity() - len(running), 0)
            if more := [quote(batch) for batch in islice(batches, room)]:
                running.extend(
                    self._runner.map(cast(Any, task), {"batch": more, **parameters}, upstream)
                )
                more.clear()
            if not running:
                return
            yield self._take(running.popleft())

    def processes(self, most: int) -> AbstractContextManager[Call]:
        """Up to ``most`` processes for tasks on threads to call. Dask's workers need none."""
        return child_processes(min(most, self._n_processes))

    def require_files(self, paths: Sequence[Path]) -> None:
        """Fail unless the workers can read these files. Threads need no check."""

    def _capacity(self) -> int:
        return self._in_flight

    def _take(self, future: PrefectFuture[Result]) -> Result:
        result = self._result(future)
        self._taken.append(_without_result(future.state))
        release_result(future)
        return result

    def _result(self, future: PrefectFuture[Result]) -> Result:
        return future.result()


@contextmanager
def thread_workers(budget: Budget) -> Iterator[Workers]:
    runner: TaskRunner[Any] = ThreadPoolTaskRunner(budget.workers)
    # The matrices are small: BLAS threads would only get in the way of the workers.
    with threadpool_limits(1, "blas"), runner:
        yield Workers(runner, budget.in_flight, budget.processes)


def _without_result(state: State[Any]) -> State[Any]:
    """A state that names the same task run, and keeps no batch in memory."""
    return Completed(state_details=state.state_details, data=True)
