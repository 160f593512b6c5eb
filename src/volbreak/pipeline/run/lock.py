"""One writer at a time in a home."""

import datetime as dt
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from filelock import FileLock, Timeout

from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.utils.progress import say

_HOLDER = ".writer"


def lock_holder(home: Home) -> str:
    """The command and process that hold the lock, if recorded."""
    with suppress(OSError):
        return (home.root / _HOLDER).read_text(encoding="utf-8") or "another process"
    return "another process"


@contextmanager
def writer_lock(home: Home, flow: str, wait_seconds: float) -> Iterator[None]:
    """Hold the home's lock, which the system releases if this process dies."""
    lock = FileLock(home.root / ".writer.lock")
    holder = home.root / _HOLDER

    def held() -> str:
        return f"{home.root} is being written by {lock_holder(home)}."

    try:
        try:
            lock.acquire(timeout=0)
        except Timeout:
            if wait_seconds:
                say(f"{held()} Waiting up to {wait_seconds:g} seconds.")
            lock.acquire(timeout=wait_seconds)
    except Timeout:
        raise VolbreakError(
            f"{held()} Try again when it has ended, or queue behind it with --wait SECONDS."
        ) from None
    try:
        since = dt.datetime.now(dt.UTC)
        holder.write_text(
            f"`volbreak {flow}`, process {os.getpid()} on {socket.gethostname()}, "
            f"since {since:%Y-%m-%d %H:%M:%S} UTC",
            encoding="utf-8",
        )
        yield
    finally:
        with suppress(OSError):  # Windows refuses while another process reads it
            holder.unlink()
        lock.release()
