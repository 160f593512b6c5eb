"""The options that all tasks share: no caching, and retries after transient I/O errors."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, TaskRun

from volbreak.pipeline.lifecycle import is_transient
from volbreak.utils.progress import say
from volbreak.wording.phrases import printable

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_RETRY_DELAYS = [1.0, 5.0, 20.0]


def step(
    function: Callable[Parameters, Result], name: str | Callable[[Any], str] | None = None
) -> Task[Parameters, Result]:
    """``function`` as a task that is retried after a transient I/O error.

    ``name`` is what Prefect's UI calls a run of it, or makes that from the task's ``batch``.

    The warehouse knows what is done already. Prefect's cache would only add the cost of hashing
    large frames.
    """

    def name_run(parameters: dict[str, Any]) -> str:
        return printable(name(parameters["batch"]) if callable(name) else str(name))

    return Task(
        function,
        task_run_name=cast(Any, name_run) if name else None,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(_RETRY_DELAYS),
        retry_delay_seconds=_RETRY_DELAYS,
        retry_condition_fn=_should_retry,
    )


def _should_retry(task: Task[..., Any], task_run: TaskRun, state: State[Any]) -> bool:
    error = state.result(raise_on_failure=False)
    if not (isinstance(error, Exception) and is_transient(error)):
        return False
    say(f"{task.name} failed: {printable(str(error))}. Trying again.")
    return True
