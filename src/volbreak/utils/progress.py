"""Progress on standard error: bars on a terminal, a line a stage in a log."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

# What is said is logged too, for the flows to pass on to a Prefect server.
LOG = logging.getLogger("volbreak")


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
    LOG.info(message)


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show a stage of ``total`` steps. Call what this gives with the number of steps just done."""
    console = Console(stderr=True)
    if not (total and console.is_terminal):
        if total:
            say(f"{description}: {total:,}")
        yield lambda _: None
        return
    columns = (
        TextColumn("{task.description:<22}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
    )
    with Progress(*columns, console=console, refresh_per_second=4, redirect_stdout=False) as bars:
        bar = bars.add_task(description, total=total)
        yield lambda steps: bars.advance(bar, steps)
