"""Start child processes with SIGINT blocked.

A terminal sends Ctrl-C to all of them, and each would die with a traceback before its parent could
stop it cleanly.
"""

import os
import signal
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from multiprocessing import resource_tracker
from typing import TypeVar

Result = TypeVar("Result")


def call_without_sigint(function: Callable[[], Result]) -> Result:
    """Call ``function`` on a thread that blocks SIGINT. Processes it starts inherit the mask."""
    with ThreadPoolExecutor(1, initializer=_block_sigint) as thread:
        return thread.submit(copy_context().run, function).result()


def _block_sigint() -> None:
    if os.name == "posix":
        resource_tracker.ensure_running()  # started later, it would unblock the signal
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
