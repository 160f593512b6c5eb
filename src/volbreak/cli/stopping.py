"""Stop a command within seconds of Ctrl-C or SIGTERM, without a traceback."""

import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

# Long enough to roll back and tell Prefect, and no loss if not: a run survives a kill at any point.
_GRACE_SECONDS = 10
_RUN_STOPPED = "Stopped. The next run goes on from here."


@contextmanager
def stoppable(
    message: str = _RUN_STOPPED, cancel: Callable[[], None] = lambda: None
) -> Iterator[None]:
    """Within this, either signal ends the process with ``message`` and the signal's status.

    ``cancel`` is called on another thread, for work during which Python cannot handle a signal.
    """
    received: list[int] = []

    def interrupt(number: int, _: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    signals, wakeup = socket.socketpair()
    wakeup.setblocking(False)
    threading.Thread(
        target=_force_exit_after_grace, args=(signals, message, cancel), daemon=True
    ).start()
    previous_wakeup = signal.set_wakeup_fd(wakeup.fileno())
    previous = {signal.SIGTERM: signal.signal(signal.SIGTERM, interrupt)}
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # as it is in a shell's background job
        previous[signal.SIGINT] = signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        # A library that is interrupted may raise an error of its own, as DuckDB does.
        if not (received or isinstance(error, KeyboardInterrupt)):
            raise
        click.echo(message, err=True)
        raise SystemExit(128 + (received[0] if received else signal.SIGINT)) from None
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        signal.set_wakeup_fd(previous_wakeup)
        wakeup.close()


def _force_exit_after_grace(
    signals: socket.socket, message: str, cancel: Callable[[], None]
) -> None:
    """Threads cannot be interrupted, and one that is reading a huge file may need minutes."""
    with signals:
        while received := signals.recv(1):
            if received[0] in (signal.SIGINT, signal.SIGTERM):
                cancel()
                time.sleep(_GRACE_SECONDS)
                click.echo(message, err=True)
                os._exit(128 + received[0])
