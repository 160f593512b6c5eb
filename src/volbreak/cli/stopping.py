"""Stop a command within seconds of Ctrl-C or SIGTERM, without a traceback."""

import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import click

# Long enough to roll back and tell Prefect, and no loss if not: a run survives a kill at any point.
_GRACE_SECONDS = 10
_STOPPED = "Stopped. The next run goes on from here."


class _Terminated(KeyboardInterrupt):
    """SIGTERM, raised so that it unwinds the stack as Ctrl-C does."""


@contextmanager
def stoppable() -> Iterator[None]:
    """Within this, either signal ends the process with a message and the status of that signal."""
    signals, wakeup = socket.socketpair()
    wakeup.setblocking(False)
    threading.Thread(target=_force_exit_after_grace, args=(signals,), daemon=True).start()
    previous_wakeup = signal.set_wakeup_fd(wakeup.fileno())
    previous_handler = signal.signal(signal.SIGTERM, _terminate)
    try:
        yield
    except KeyboardInterrupt as stop:
        click.echo(_STOPPED, err=True)
        number = signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT
        raise SystemExit(128 + number) from None
    finally:
        signal.signal(signal.SIGTERM, previous_handler)
        signal.set_wakeup_fd(previous_wakeup)
        wakeup.close()


def _terminate(*_: object) -> None:
    raise _Terminated


def _force_exit_after_grace(signals: socket.socket) -> None:
    """Threads cannot be interrupted, and one that is reading a huge file may need minutes."""
    with signals:
        while received := signals.recv(1):
            if received[0] in (signal.SIGINT, signal.SIGTERM):
                time.sleep(_GRACE_SECONDS)
                click.echo(_STOPPED, err=True)
                os._exit(128 + received[0])
