"""What a run leaves on the Prefect server: its log, and its summary as an artifact."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from prefect import get_client
from prefect.artifacts import create_markdown_artifact
from prefect.context import FlowRunContext
from prefect.logging.handlers import APILogHandler

from volbreak.errors import VolbreakError
from volbreak.pipeline.outcome.attempt import Outcome
from volbreak.pipeline.outcome.summary import Summary
from volbreak.utils.progress import LOG, say

_TO_SERVER = APILogHandler()
_TO_SERVER.addFilter(lambda _: FlowRunContext.get() is not None)


def is_deployed() -> bool:
    """Whether a server started this run, so that nobody is watching it."""
    context = FlowRunContext.get()
    return bool(context and context.flow_run and context.flow_run.deployment_id)


@contextmanager
def logged(flow: str, home: str | None, flags: Mapping[str, Any]) -> Iterator[Outcome]:
    """Wrap a flow's run in this. However it ends, it is reported and leaves an artifact."""
    log_to_server()
    outcome = Outcome(flow, home, flags)
    try:
        with outcome.reported():
            if "notify" in flags:
                _remove_urls_from_parameters()
            yield outcome
    finally:
        report(flow, outcome.summary, f"Run {outcome.run.run_id}" if outcome.run else "Not started")


def _remove_urls_from_parameters() -> None:
    """The server keeps a flow run's parameters, and its UI shows them."""
    context = FlowRunContext.get()
    if context and context.flow_run and "settings" in (parameters := context.flow_run.parameters):
        others = {name: value for name, value in parameters["settings"].items() if name != "notify"}
        with get_client(sync_client=True) as client:
            client.update_flow_run(
                context.flow_run.id, parameters=parameters | {"settings": others}
            )


def log_to_server() -> None:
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


def _drop_needless_traceback(record: logging.LogRecord) -> bool:
    if record.exc_info and isinstance(record.exc_info[1], VolbreakError):
        record.exc_info = None
    return True
