"""What a run leaves on the Prefect server: its log, its artifacts and its last state."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from prefect import get_client
from prefect.artifacts import create_markdown_artifact, create_table_artifact
from prefect.client.schemas.objects import State
from prefect.context import FlowRunContext
from prefect.logging.handlers import APILogHandler
from prefect.states import Completed

from volbreak.errors import VolbreakError
from volbreak.pipeline.outcome import Outcome
from volbreak.run.summary import Summary
from volbreak.utils.progress import LOG, say
from volbreak.utils.secrets import without_passwords
from volbreak.wording.phrases import count, first_of, printable

_MOST_ROWS = 500
_TO_SERVER = APILogHandler()
_TO_SERVER.addFilter(lambda _: is_in_a_flow())


def is_in_a_flow() -> bool:
    return FlowRunContext.get() is not None


def is_deployed() -> bool:
    """Whether a server started this run, so that nobody is watching it."""
    context = FlowRunContext.get()
    return bool(context and context.flow_run and context.flow_run.deployment_id)


@contextmanager
def logged(flow: str, home: str | None, flags: Mapping[str, Any]) -> Iterator[Outcome]:
    """Wrap a flow's run in this. However it ends, it is reported and leaves an artifact."""
    _log_to_server()
    outcome = Outcome(flow, home, flags)
    try:
        with outcome.reported():
            _remove_secrets_from_parameters()
            yield outcome
    finally:
        if is_in_a_flow():
            description = f"Run {outcome.run.run_id}" if outcome.run else "Not started"
            report(flow, outcome.summary, description)


def without_secrets(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A flow's parameters, less the URLs of ``notify`` and any password in an address."""
    shown: dict[str, Any] = without_passwords(dict(parameters))
    if isinstance(shown.get("settings"), dict):
        shown["settings"].pop("notify", None)
    return shown


def _remove_secrets_from_parameters() -> None:
    """The server keeps the parameters with which a run was asked for, and its UI shows them."""
    context = FlowRunContext.get()
    run = context and context.flow_run
    if run and (shown := without_secrets(run.parameters)) != run.parameters:
        with get_client(sync_client=True) as client:
            client.update_flow_run(run.id, parameters=shown)


def _log_to_server() -> None:
    """Forward volbreak's log to the server, without the tracebacks of ``VolbreakError``."""
    LOG.setLevel(logging.INFO)
    LOG.propagate = False  # it is on standard error already
    LOG.addHandler(_TO_SERVER)
    for name in ("prefect.engine", "prefect.flow_runs", "prefect.task_runs"):
        logging.getLogger(name).addFilter(_drop_needless_traceback)


def report(flow: str, summary: Summary, description: str) -> None:
    # At a terminal, the command prints the summary itself.
    log = say if is_deployed() else LOG.info
    log(f"{description}\n{summary}")
    create_markdown_artifact(summary.as_markdown(), key=f"volbreak-{flow}", description=description)
    for warning in _warnings(summary):
        LOG.warning(printable(warning))
    refused = (text.partition(": ") for text in summary.refused)
    tables: dict[str, list[dict[str, Any]]] = {
        "news": [{"news": printable(sentence)} for sentence in summary.news],
        "checks": summary.checks,
        "refused": [{"file": printable(f), "cause": printable(why)} for f, _, why in refused],
    }
    for name, rows in tables.items():
        if rows:
            about = f"{description}: {name}"
            create_table_artifact(rows[:_MOST_ROWS], key=f"volbreak-{name}", description=about)


def last_state(summary: Summary) -> State[Summary]:
    """The state of a run that has published. It has a name of its own if there were warnings."""
    if not _warnings(summary):
        return Completed(data=summary)
    counts = {
        "refused file": len(summary.refused),
        "health problem": len(summary.health),
        "failed export": len(summary.not_exported),
    }
    message = " and ".join(count(number, noun) for noun, number in counts.items() if number)
    return Completed(name="CompletedWithWarnings", message=message, data=summary)


def _warnings(summary: Summary) -> list[str]:
    refused = (f"Refused {text}" for text in first_of(summary.refused, _MOST_ROWS))
    return [*refused, *summary.health, *summary.not_exported]


def _drop_needless_traceback(record: logging.LogRecord) -> bool:
    if record.exc_info and isinstance(record.exc_info[1], VolbreakError):
        record.exc_info = None
    return True
