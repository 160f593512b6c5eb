"""The Prefect server of ``volbreak serve``: on loopback, with its history kept in the home."""

import errno
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.orchestration.server_process import (
    PASSWORD_FILE,
    Server,
    start_server,
    stored_password,
)

_FOLDER = ".prefect"


@contextmanager
def home_server(home: Home, port: int, *, with_password: bool = True) -> Iterator[Server]:
    """The home's server, which runs until the block or this process ends."""
    folder = home.root / _FOLDER
    folder.mkdir(parents=True, exist_ok=True)
    folder.chmod(0o700)
    with _only_server(folder), _listen(port) as listener:
        password = os.environ.get("PREFECT_SERVER_API_AUTH_STRING") or (
            stored_password(folder) if with_password else None
        )
        server = start_server("home", listener, folder, password, _environment(folder))
        try:
            server.wait_until_ready(
                f"Its log is in {folder}. Deleting that folder resets the server, and costs only "
                "Prefect's own record of the runs."
            )
            yield server
        finally:
            server.process.communicate()


def password_source(home: Home, with_password: bool) -> str:
    """Where the operator finds the password of the home's server."""
    if os.environ.get("PREFECT_SERVER_API_AUTH_STRING"):
        return "in PREFECT_SERVER_API_AUTH_STRING"
    if with_password:
        return f"in {home.root / _FOLDER / PASSWORD_FILE}"
    return "none (server_auth = false): any user of this machine can start runs"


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


def _environment(folder: Path) -> dict[str, str]:
    defaults = {
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        # Relative, so that the UI also works through an SSH tunnel.
        "PREFECT_UI_API_URL": "/api",
        # By default the UI is unpacked into the installation, which may be read-only.
        "PREFECT_UI_STATIC_DIRECTORY": str(folder / "ui"),
    }
    return defaults | dict(os.environ)
