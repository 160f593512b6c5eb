"""The class of the flows that take lists of files or symbols."""

import json
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from prefect import Flow

from volbreak.wording.phrases import first_of, printable

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

# Prefect refuses parameters of over 512 KB. Even the longest paths stay well under that.
_MAX_RECORDED_ITEMS = 50


class _ListFlow(Flow[Parameters, Result]):
    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """What the server records of a call. The flow itself gets the whole arguments."""
        recorded = {name: _shortened(value) for name, value in parameters.items()}
        if recorded.get("settings"):  # the URLs hold secrets
            recorded["settings"] = {k: v for k, v in recorded["settings"].items() if k != "notify"}
        # Prefect's own encoder would import FastAPI, which takes 0.3 seconds.
        serialized: dict[str, Any] = json.loads(json.dumps(recorded, default=str))
        return serialized


def list_flow(name: str) -> Callable[[Callable[Parameters, Result]], Flow[Parameters, Result]]:
    """Like ``prefect.flow``, for a flow whose lists may have any length."""
    return lambda function: _ListFlow(function, name=name, persist_result=False)


def _shortened(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    # A file's name may hold bytes that are no text, which JSON cannot carry.
    return [printable(str(item)) for item in first_of(value, _MAX_RECORDED_ITEMS)]
