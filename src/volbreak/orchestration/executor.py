"""The executor of a flow: each step is a Prefect task, on threads or on Dask."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import islice
from typing import Any, ParamSpec, TypeVar, cast

from prefect import Task, unmapped
from prefect.client.schemas.objects import State
from prefect.futures import PrefectFuture
from prefect.states import Completed
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import quote
from threadpoolctl import threadpool_limits

from volbreak.orchestration.prefect_internals import release_result
from volbreak.run.executor import Executor
from volbreak.run.state import Budget
from volbreak.utils.processes import Call, child_processes

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")
Tasks = Iterable[Task[..., Any]]


class TaskExecutor(Executor):
    """Runs each step as its task, and tells Prefect which follows which, for the run's graph."""

    def __init__(
        self, tasks: Tasks, runner: TaskRunner[Any], in_flight: int, n_processes: int = 0
    ) -> None:
        self._tasks: dict[Any, Any] = {task.fn: task for task in tasks}
        self._runner = runner
        self._in_flight = in_flight
        self._n_processes = n_processes
        # What the next task follows: the last call, and the batches that were taken since.
        self._taken: list[State[Any]] = []
        self._called: list[State[Any]] = []

    def call(
        self,
        step: Callable[Parameters, Result],
        /,
        *args: Parameters.args,
        **kwargs: Parameters.kwargs,
    ) -> Result:
        upstream, self._taken = [*self._taken, *self._called], []
        state = self._tasks[step](*map(quote, args), **kwargs, wait_for=upstream, return_state=True)
        self._called = [_without_result(state)]
        return cast(Result, state.result())

    def send(self, step: Callable[..., Result], batch: Any, **shared: Any) -> Result:
        self._called, self._taken = [*self._taken, *self._called], []
        [result] = self.map(step, [batch], **shared)
        self._called, self._taken = self._taken, []
        return result

    def map(
        self, step: Callable[..., Result], batches: Iterable[Any], **shared: Any
    ) -> Iterator[Result]:
        """A batch is drawn only when there is room for it, which bounds the memory."""
        batches, upstream = iter(batches), cast(Any, self._called)
        running: deque[PrefectFuture[Result]] = deque()
        # Unquoted, Prefect would search every argument for futures.
        parameters = {name: unmapped(quote(value)) for name, value in shared.items()}
        while True:
            room = max(self._capacity() - len(running), 0)
            if more := [quote(batch) for batch in islice(batches, room)]:
                running.extend(
                    self._runner.map(self._tasks[step], {"batch": more, **parameters}, upstream)
                )
                more.clear()
            if not running:
                return
            yield self._take(running.popleft())

    def processes(self, most: int) -> AbstractContextManager[Call]:
        """Up to ``most`` processes for tasks on threads to call. Dask's workers need none."""
        return child_processes(min(most, self._n_processes))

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
def on_threads(tasks: Tasks, budget: Budget) -> Iterator[Executor]:
    runner: TaskRunner[Any] = ThreadPoolTaskRunner(budget.workers)
    # The matrices are small: BLAS threads would only get in the way of the workers.
    with threadpool_limits(1, "blas"), runner:
        yield TaskExecutor(tasks, runner, budget.in_flight, budget.processes)


def _without_result(state: State[Any]) -> State[Any]:
    """A state that names the same task run, and keeps no batch in memory."""
    return Completed(state_details=state.state_details, data=True)
