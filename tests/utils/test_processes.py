"""Calling functions in child processes."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from volbreak.errors import VolbreakError
from volbreak.utils.processes import child_processes


def test_threads_share_the_children_and_get_their_own_answers():
    # Larger than a pipe, and in every order of memory.
    grid = np.arange(300_000.0).reshape(-1, 100)
    arrays = [grid, grid.T, grid[::3, 1:], grid[:0], *(grid + n for n in range(8))]
    with child_processes(2) as call, ThreadPoolExecutor(4) as threads:
        answers = list(threads.map(lambda array: call(np.negative, array), arrays))
        children = {call(os.getpid) for _ in range(4)}
    assert all(np.array_equal(answer, -x) for answer, x in zip(answers, arrays, strict=True))
    assert len(children) == 2
    assert not any(map(psutil.pid_exists, children))


def test_one_process_is_the_callers_own():
    with child_processes(1) as call:
        assert call(os.getpid) == os.getpid()


def test_a_child_goes_on_after_an_error_or_printed_text():
    with child_processes(2) as call:
        for _ in range(2):
            with pytest.raises(ValueError, match="invalid literal"):
                call(int, "x")
        for _ in range(2):
            call(os.write, 1, b"text")
        assert [call(int, "7"), call(int, "8")] == [7, 8]


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_child_is_an_error_with_advice():
    with child_processes(2) as call, pytest.raises(VolbreakError, match=r"status -9.*memory_gb"):
        call(signal.raise_signal, signal.SIGKILL)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_children_end_quietly_with_a_killed_script_and_never_run_it(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, signal\n"
        "from volbreak.utils.processes import child_processes\n"
        "with child_processes(2) as call:\n"
        "    print(call(os.getpid), call(os.getpid), flush=True)\n"
        "    signal.raise_signal(signal.SIGKILL)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=60)
    children = list(map(int, done.stdout.split()))
    assert (len(children), done.stderr) == (2, "")
    deadline = time.monotonic() + 30
    while any(map(is_running, children)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
