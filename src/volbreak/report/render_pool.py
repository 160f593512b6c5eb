"""A process pool that renders pages in parallel, since matplotlib uses one core."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

_MIN_PAGES_PER_PROCESS = 6


def render_pool(n_pages: int) -> Executor:
    """One process per core, or one thread if there are too few pages to repay their start-up."""
    n_processes = min(os.cpu_count() or 1, n_pages // _MIN_PAGES_PER_PROCESS, 8)
    if n_processes < 2:
        return ThreadPoolExecutor(1)
    # Not forked: the threads of DuckDB and Polars would not survive it.
    return ProcessPoolExecutor(n_processes, multiprocessing.get_context("spawn"), _exit_with_parent)


def _exit_with_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def wait_and_exit() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait_and_exit, daemon=True).start()
