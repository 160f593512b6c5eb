"""Processes that draw pages side by side, since matplotlib keeps to one core."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

_PAGES_WORTH_A_PROCESS = 6


def drawers(n_pages: int) -> Executor:
    """A process a core, or this process alone if starting others would not pay."""
    n_processes = min(os.cpu_count() or 1, n_pages // _PAGES_WORTH_A_PROCESS, 8)
    if n_processes < 2:
        return ThreadPoolExecutor(1)
    # Not forked: the threads of DuckDB and Polars would not survive it.
    return ProcessPoolExecutor(n_processes, multiprocessing.get_context("spawn"), _follow_parent)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def wait_and_exit() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait_and_exit, daemon=True).start()
