"""Mapping a task over batches, on threads or on Dask, with only a few batches in memory."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from prefect import Task, unmapped
from prefect.futures import PrefectFuture
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import quote
from threadpoolctl import threadpool_limits

from volbreak.pipeline.budget import Budget
from volbreak.settings import Settings

Result = TypeVar("Result")


class Workers:
    """A started task runner."""

    def __init__(self, runner: TaskRunner[Any], in_flight: int) -> None:
        self._runner = runner
        self._in_flight = in_flight

    def map(
        self, task: Task[..., Result], batches: Iterable[Any], **shared: Any
    ) -> Iterator[Result]:
        """The results of ``task(batch, **shared)``, in the order of ``batches``.

        A batch is drawn only when there is room for it, and results are stored in a fixed order.
        """
        batches = iter(batches)
        running: deque[PrefectFuture[Result]] = deque()
        # Unquoted, Prefect would search every argument for futures.
        parameters = {name: unmapped(quote(value)) for name, value in shared.items()}
        while True:
            if more := [quote(batch) for batch in islice(batches, self._in_flight - len(running))]:
                running.extend(self._runner.map(task, {"batch": more, **parameters}))
                more.clear()
            if not running:
                return
            yield running.popleft().result()


@contextmanager
def start_workers(settings: Settings) -> Iterator[Workers]:
    budget = Budget.of(settings)
    # The matrices are small: BLAS threads would only get in the way of the workers.
    with threadpool_limits(1, "blas"), ThreadPoolTaskRunner(budget.workers) as runner:
        yield Workers(runner, budget.in_flight)
