"""The Prefect server of ``volbreak serve``: on loopback, with its history kept in the home."""

import errno
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from volbreak.errors import VolbreakError
from volbreak.home import Home

_SECONDS_TO_STOP = 15


@contextmanager
def home_server(home: Home, port: int) -> Iterator[str]:
    """The URL of the home's server, which runs until the block or this process ends."""
    folder = home.root / ".prefect"
    folder.mkdir(parents=True, exist_ok=True)
    log_file = folder / "server.log"
    with _only_server(folder), _listen(port) as listener, log_file.open("wb") as log:
        origin = f"http://127.0.0.1:{listener.getsockname()[1]}"
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(listener.fileno())],
            pass_fds=[listener.fileno()],
            cwd=folder,  # Prefect also takes settings from files in the working directory
            env=_environment(folder, origin),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            start_new_session=True,  # Ctrl-C must leave it up, for the runs to report their end
        )
        listener.close()
        try:
            if not (server.stdout and server.stdout.readline()):
                raise VolbreakError(
                    f"The Prefect server did not start; {log_file} says why. Deleting {folder} "
                    "resets it, and costs only Prefect's own record of the runs."
                )
            yield f"{origin}/api"
        finally:
            server.communicate()


@contextmanager
def _only_server(folder: Path) -> Iterator[None]:
    lock = FileLock(folder / "server.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise VolbreakError(
            f"{folder.parent} is served already. Stop the other `volbreak serve` first."
        ) from None
    try:
        yield
    finally:
        lock.release()


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = "is taken" if error.errno == errno.EADDRINUSE else f"cannot be used ({error})"
        raise VolbreakError(
            f"Port {port} {cause}. Choose another with --port. If a Prefect server of yours is "
            f"there, use it by setting PREFECT_API_URL=http://127.0.0.1:{port}/api."
        ) from None


def _environment(folder: Path, origin: str) -> dict[str, str]:
    defaults = {
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        # Otherwise any page open in a browser on this machine could call the API.
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": origin,
        # Relative, so that the UI also works through an SSH tunnel.
        "PREFECT_UI_API_URL": "/api",
        # By default the UI is unpacked into the installation, which may be read-only.
        "PREFECT_UI_STATIC_DIRECTORY": str(folder / "ui"),
    }
    return defaults | dict(os.environ) | {"PREFECT_HOME": str(folder)}


def _serve(listener: socket.socket) -> None:
    """Print a line once requests are answered, and stop when standard input is closed."""
    ready = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    stopping = threading.Event()

    def end_with_the_command() -> None:
        os.read(sys.stdin.fileno(), 1)
        stopping.set()
        time.sleep(_SECONDS_TO_STOP)
        os._exit(0)

    threading.Thread(target=end_with_the_command, daemon=True).start()

    import uvicorn
    from prefect.server.api.server import create_app

    class Server(uvicorn.Server):
        async def on_tick(self, counter: int) -> bool:
            if not ready.closed:
                with ready:
                    print("ready", file=ready)
            return stopping.is_set() or await super().on_tick(counter)

    config = uvicorn.Config(
        create_app(final=True), log_level="warning", timeout_graceful_shutdown=2
    )
    Server(config).run([listener])


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])))
