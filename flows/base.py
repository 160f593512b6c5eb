"""What the flows share: how a run is named, recorded and ended, and the form that starts one."""

# First of all, since this switches telemetry off and Prefect reads that when it is imported.
from volbreak.tasks.pipeline import TASKS

# isort: split
import json
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import wraps
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, ParamSpec, TypeVar

from prefect import Flow
from prefect.runtime import flow_run
from pydantic import BaseModel, WithJsonSchema

from volbreak.errors import SettingsError
from volbreak.home import Home
from volbreak.orchestration.executor import Tasks, on_threads
from volbreak.orchestration.run_log import (
    is_deployed,
    is_in_a_flow,
    last_state,
    logged,
    without_secrets,
)
from volbreak.pipeline.idle import remember_inputs
from volbreak.pipeline.lifecycle import open_run
from volbreak.publish.notes import announce_changed_settings
from volbreak.readers.options import ReadingOptions
from volbreak.report.refresh import refresh_report
from volbreak.run.executor import Executor
from volbreak.run.state import Budget, Run
from volbreak.run.summary import Summary
from volbreak.settings import Settings, load_settings
from volbreak.wording.phrases import first_of, printable, some_of

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

# Prefect refuses parameters of over 512 KB. Even the longest paths stay well under that.
_MAX_RECORDED_ITEMS = 50
_DEPLOYED_WAIT = 12 * 3600
_DATE_WORDS = {"start": "from", "end": "to"}


class _ListFlow(Flow[Parameters, Result]):
    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """What the server records of a call. The flow itself gets the whole arguments."""
        recorded = {name: _shortened(value) for name, value in without_secrets(parameters).items()}
        # Prefect's own encoder would import FastAPI, which takes 0.3 seconds.
        serialized: dict[str, Any] = json.loads(json.dumps(recorded, default=str))
        return serialized


def home_flow(
    name: str, action: str
) -> Callable[[Callable[Parameters, Result]], Flow[Parameters, Result]]:
    """Like ``prefect.flow``, for a flow on a home. Its lists may have any length.

    A run is called after its ``action`` and its home, as in "Reprocess nyse from 2019-03-01".
    The flow's ``fn`` does the same work by plain calls, with no server.
    """

    def as_flow(function: Callable[Parameters, Result]) -> Flow[Parameters, Result]:
        @wraps(function)
        def ending_in_a_state(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Any:
            result = function(*args, **kwargs)
            # Prefect gives the caller the summary that the state holds.
            return last_state(result) if isinstance(result, Summary) and is_in_a_flow() else result

        return _ListFlow(
            ending_in_a_state,
            name=name,
            flow_run_name=lambda: _run_name(action),
            persist_result=False,
        )

    return as_flow


@contextmanager
def running(
    flow: str, home: str | None, flags: Mapping[str, Any] | None, **options: Any
) -> Iterator[Run]:
    """A run with its executor. However it ends, it is reported: see ``logged``."""
    flags = flags or {}
    with logged(flow, home, flags) as outcome:
        with open_run(flow, home, _with_patience(home, flags), **options) as run:
            outcome.begin(run)
            announce_changed_settings(run, flags)
            with start_executor(run.settings, TASKS, run.home.scratch) as run.executor:
                yield run
            remember_inputs(run)
        # Only now is the warehouse closed, from which the report reads the prices.
        if run.settings.report:
            run.summary.report = refresh_report(run.home)


def _with_patience(home: str | None, flags: Mapping[str, Any]) -> Mapping[str, Any]:
    """Nobody is there to start a deployed run again, so by default it queues for the lock."""
    is_set = "wait_seconds" in load_settings(Home.at(home).settings_file, flags).model_fields_set
    return flags if is_set or not is_deployed() else {**flags, "wait_seconds": _DEPLOYED_WAIT}


def _run_name(action: str) -> str:
    given = flow_run.parameters
    words = [action, Home.at(given.get("home")).root.name]
    words += [f"{word} {given[key]}" for key, word in _DATE_WORDS.items() if given.get(key)]
    if given.get("symbols"):
        words.append(f"for {some_of(given['symbols'])}")
    return printable(" ".join(words))


def _form(model: type[BaseModel], without: Collection[str] = ()) -> WithJsonSchema:
    """The schema from which Prefect's UI draws a model's fields. The value stays a plain dict.

    Defaults are only described: the form would send them, and so override volbreak.toml.
    """
    schema = model.model_json_schema()

    def fields(owner: dict[str, Any]) -> dict[str, Any]:
        shown = {k: field(k, v) for k, v in owner["properties"].items() if k not in without}
        return {"type": "object", "properties": shown}

    def field(name: str, entry: dict[str, Any]) -> dict[str, Any]:
        default, text = entry.pop("default", None), entry.get("description", "")
        if "$ref" in entry:
            entry = fields(schema["$defs"][entry["$ref"].rpartition("/")[2]])
        elif default is not None:
            text += f" The default is {json.dumps(default)}."
        not_null = entry.pop("anyOf", [{}])[0]
        if entry.get("type") == "boolean":  # or the form would send false for an untouched switch
            entry = {"anyOf": [{"type": "boolean"}, {"type": "null"}], "default": None}
        return {**entry, **not_null, "title": name, "description": text}

    return WithJsonSchema(fields(schema))


# Left out are those that may hold secrets, and those that only `volbreak serve` reads.
_NOT_IN_THE_FORM = ("notify", "sources", "export", "reading", "schedule", "server_auth")
SettingsForm = Annotated[dict[str, Any], _form(Settings, _NOT_IN_THE_FORM)]
ReadingForm = Annotated[dict[str, Any], _form(ReadingOptions)]


def _shortened(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    # A file's name may hold bytes that are no text, which JSON cannot carry.
    return [printable(str(item)) for item in first_of(value, _MAX_RECORDED_ITEMS)]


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
