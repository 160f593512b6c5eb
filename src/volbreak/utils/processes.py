"""Child processes, for work on which threads would wait for Python's global lock.

``ProcessPoolExecutor`` takes as long to pass a stock's grids as the tests take to run on them, and
it runs the user's script again in each child. Here arrays go through a pipe as they lie in memory.
"""

import operator
import os
import pickle
import signal
import subprocess
import sys
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import copy_context
from multiprocessing import resource_tracker
from queue import SimpleQueue
from typing import IO, Any, Protocol, TypeVar

from volbreak.errors import VolbreakError

Result = TypeVar("Result")

# Each child has one core.
_THREAD_LIMITS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
    "POLARS_MAX_THREADS",
)
# Fewer and larger writes take a third less time.
_PIPE_BYTES = 2**20


def call_without_sigint(function: Callable[[], Result]) -> Result:
    """Call ``function`` on a thread that blocks SIGINT. Processes it starts inherit the mask.

    A terminal sends Ctrl-C to all of them, and each would die with a traceback before its parent
    could stop it cleanly.
    """
    with ThreadPoolExecutor(1, initializer=_block_sigint) as thread:
        return thread.submit(copy_context().run, function).result()


def _block_sigint() -> None:
    if os.name == "posix":
        resource_tracker.ensure_running()  # started later, it would unblock the signal
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])


class Call(Protocol):
    """Gives ``function(*arguments)``, as ``operator.call`` does."""

    def __call__(self, function: Callable[..., Result], /, *arguments: Any) -> Result: ...


@contextmanager
def child_processes(n_processes: int) -> Iterator[Call]:
    """A `Call` for any number of threads, which runs each function in a child that is free.

    With fewer than two processes it runs them on the calling thread. The children end on leaving
    this, and also if this process is killed.
    """
    if n_processes < 2:
        yield operator.call
        return
    free: SimpleQueue[_Child] = SimpleQueue()

    def call(function: Callable[..., Result], /, *arguments: Any) -> Result:
        child = free.get()
        try:
            return child.call(function, arguments)
        finally:
            free.put(child)

    with ExitStack() as stack:
        for _ in range(n_processes):
            free.put(child := _Child())
            stack.callback(child.stop)
        yield call


class _Child:
    def __init__(self) -> None:
        environment = os.environ | dict.fromkeys(_THREAD_LIMITS, "1")
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            # Ctrl-C is for the parent, which stops cleanly.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self._process.stdin and self._process.stdout
        self._requests, self._answers = self._process.stdin, self._process.stdout
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):  # the system may not allow a pipe this large
                fcntl.fcntl(self._requests, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def call(self, function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
        request = _packed((function, arguments))
        try:
            _send(self._requests, request)
            answer = _receive(self._answers)
        except (EOFError, OSError, ValueError):  # the last is from a pipe that `stop` has closed
            self._process.kill()
            raise VolbreakError(
                f"A worker process ended early, with status {self._process.wait()}. If the system "
                "is short of memory, free some or lower memory_gb, and run again."
            ) from None
        result: Result
        result, error = _unpacked(answer)
        if error:
            raise error
        return result

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._requests, self._answers):
            with suppress(OSError):
                pipe.close()


def _packed(value: object) -> list[memoryview]:
    """A pickle, and then the memory of its arrays, which is not copied into it."""
    buffers: list[pickle.PickleBuffer] = []
    pickled = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return [memoryview(pickled), *(buffer.raw() for buffer in buffers)]


def _unpacked(parts: list[bytearray]) -> Any:
    return pickle.loads(parts[0], buffers=parts[1:])


def _send(pipe: IO[bytes], parts: list[memoryview]) -> None:
    pickle.dump([part.nbytes for part in parts], pipe)
    pipe.writelines(parts)
    pipe.flush()


def _receive(pipe: Any) -> list[bytearray]:
    parts = [bytearray(size) for size in pickle.load(pipe)]
    for part in parts:
        if pipe.readinto(part) < len(part):
            raise EOFError
    return parts


def _answer(request: list[bytearray]) -> list[memoryview]:
    try:
        function, arguments = _unpacked(request)
        return _packed((function(*arguments), None))
    except Exception as error:
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        return _packed((None, error))


def _serve() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a function prints is no answer
    with suppress(EOFError, BrokenPipeError):
        while True:
            _send(answers, _answer(_receive(sys.stdin.buffer)))
    os._exit(0)  # the parent is gone, so an answer that is still buffered cannot be written


if __name__ == "__main__":
    _serve()
