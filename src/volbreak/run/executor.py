"""How a stage's steps are carried out: here by plain calls, and in a flow as Prefect's tasks."""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from volbreak.utils.processes import Call

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


class Executor:
    """Calls each step on this thread, one after another."""

    def call(
        self,
        step: Callable[Parameters, Result],
        /,
        *args: Parameters.args,
        **kwargs: Parameters.kwargs,
    ) -> Result:
        """Carry out a step that uses the warehouse. It always runs on this thread."""
        return step(*args, **kwargs)

    def map(
        self, step: Callable[..., Result], batches: Iterable[Any], **shared: Any
    ) -> Iterator[Result]:
        """The results of ``step(batch, **shared)``, in the order of ``batches``."""
        return (step(batch, **shared) for batch in batches)

    def send(self, step: Callable[..., Result], batch: Any, **shared: Any) -> Result:
        """The same for a single batch."""
        return step(batch, **shared)

    def processes(self, most: int) -> AbstractContextManager[Call]:
        """How mapped steps call work that holds Python's global lock: in ``most`` processes."""
        return nullcontext(operator.call)

    def require_files(self, paths: Sequence[Path]) -> None:
        """Fail unless mapped steps can read these files, as those on this machine can."""
