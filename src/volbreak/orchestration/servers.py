"""Prefect servers on loopback, each in a child process that ends when this one does.

A command with no server of the user's starts a temporary one. Prefect would do so by itself, but
this one has a password, boots while the command is still importing, and ends even on SIGKILL.
"""

import atexit
import errno
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock, Timeout

from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.wording.phrases import printable

_PASSWORD_FILE = "auth"
_LOG_FILE = "server.log"


_SETTINGS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",  # it starts from a migrated copy
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_UI_ENABLED": "false",
}


_FOLDER = ".prefect"

_OR_UNSET = (
    "or unset PREFECT_API_URL, in the environment or your Prefect profile, to have one started"
)


@dataclass(frozen=True)
class Server:
    """A server's process, and how to reach it. ``password`` is ``user:secret``."""

    url: str
    password: str | None = field(repr=False)
    process: subprocess.Popen[bytes]
    folder: Path

    def wait_until_ready(self, advice: str) -> None:
        """If the server ends in place of answering, fail with its error and ``advice``."""
        if not (self.process.stdout and self.process.stdout.readline()):
            status = self.process.wait()
            log = (self.folder / _LOG_FILE).read_text(encoding="utf-8", errors="replace")
            errors = re.findall(r"^[\w.]*(?:Error|Exception)\b.*", log, re.M) or log.splitlines()
            cause = printable(errors[-1]) if errors else f"exit status {status}"
            raise VolbreakError(f"The Prefect server did not start: {cause.rstrip('.')}. {advice}")

    def client_settings(self) -> dict[Any, Any]:
        """The argument of Prefect's ``temporary_settings`` that points clients at this server."""
        return {"api.url": self.url, "api.auth_string": self.password}


def stored_password(folder: Path) -> str:
    """The password kept in ``folder``, generated on first use. Only the owner can read it."""
    file = folder / _PASSWORD_FILE
    file.touch(mode=0o600)
    file.chmod(0o600)  # a copy of the home may have lost the mode
    if not file.read_text().strip():
        file.write_text(f"volbreak:{secrets.token_urlsafe(32)}\n")
    return file.read_text().strip()


def start_server(
    kind: Literal["temporary", "home"],
    listener: socket.socket,
    folder: Path,
    password: str | None,
    environment: Mapping[str, str],
) -> Server:
    """Start a server that answers on ``listener`` and keeps its database in ``folder``.

    The process ends when its standard input is closed, as it also is if this process is killed.
    """
    origin = f"http://127.0.0.1:{listener.getsockname()[1]}"
    variables = {"PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": origin, **environment}
    variables["PREFECT_HOME"] = os.fspath(folder)
    if password:
        variables["PREFECT_SERVER_API_AUTH_STRING"] = password
    with (folder / _LOG_FILE).open("wb") as log:
        process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-m",
                f"{__package__}.server_main",
                kind,
                str(listener.fileno()),
            ],
            pass_fds=[listener.fileno()],
            cwd=folder,  # Prefect also takes settings from files in the working directory
            env=variables,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            start_new_session=True,  # Ctrl-C must leave it up, for the runs to report their end
        )
    listener.close()
    return Server(f"{origin}/api", password, process, folder)


@contextmanager
def prefect_api(meanwhile: Callable[[], object] = lambda: None) -> Iterator[None]:
    """Within this, flows report to the user's Prefect server, or else to a temporary one.

    ``meanwhile`` is called while a temporary one boots.
    """
    # Sockets are handed down only on POSIX. Elsewhere Prefect starts its own temporary server.
    starts_one = not os.environ.get("PREFECT_API_URL") and os.name == "posix"
    server = start_temporary_server() if starts_one else None
    from prefect.settings import get_current_settings, temporary_settings

    # A Prefect profile can name a server too, but only Prefect can tell, once it is imported.
    if get_current_settings().api.url:
        require_answer()
        settings: dict[Any, Any] = {}
    elif server:
        meanwhile()
        server.wait_until_ready(
            "Check the installation of Prefect, or set PREFECT_API_URL to a server of your own."
        )
        settings = {**server.client_settings(), "logging.to_api.enabled": False}
    else:
        password = f"volbreak:{secrets.token_urlsafe(32)}"
        settings = dict.fromkeys(("api.auth_string", "server.api.auth_string"), password)
    with temporary_settings(settings), explaining_failures():
        yield


def start_temporary_server() -> Server:
    """Start a server that stays until this process exits, when Prefect sends its last events."""
    folder = Path(tempfile.mkdtemp(prefix="volbreak-prefect-"))
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")}
    listener = socket.create_server(("127.0.0.1", 0))
    password = stored_password(folder)
    server = start_server("temporary", listener, folder, password, environment | _SETTINGS)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    atexit.register(server.process.communicate)
    return server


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
        return f"in {home.root / _FOLDER / _PASSWORD_FILE}"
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


def require_answer() -> None:
    """Fail unless the configured server answers this client. A health check needs no password."""
    from prefect import get_client

    try:
        with get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except Exception as error:  # what is not a Prefect server can answer with anything
        raise _explained(error) from error


@contextmanager
def explaining_failures() -> Iterator[None]:
    """Within this, a request that the server fails is a ``VolbreakError``."""
    import httpx

    try:
        yield
    except httpx.HTTPError as error:
        raise _explained(error) from error
    except RuntimeError as error:
        if "Failed to reach API" not in str(error):
            raise
        raise _explained(error.__cause__ or error) from error


def _explained(error: BaseException) -> VolbreakError:
    import httpx
    from prefect.settings import get_current_settings

    url = re.sub(r"//[^/]*@", "//", get_current_settings().api.url or "")
    server = f"The Prefect server at {url}"
    if isinstance(error, httpx.HTTPStatusError):
        status = f"{error.response.status_code} {error.response.reason_phrase}"
        if error.response.status_code in (401, 403):
            return VolbreakError(
                f"{server} refused the password or key ({status}). Set PREFECT_API_AUTH_STRING, "
                "which for `volbreak serve` is in the home's .prefect/auth, or PREFECT_API_KEY; "
                f"{_OR_UNSET}."
            )
        return VolbreakError(
            f"{server} failed a request ({status}). Check the server and that its address ends in "
            f"/api, {_OR_UNSET}."
        )
    if isinstance(error, httpx.HTTPError | OSError | RuntimeError):
        return VolbreakError(f"{server} does not answer: {error}. Start it, {_OR_UNSET}.")
    return VolbreakError(
        f"{server} does not answer as one ({type(error).__name__}). Check that its address ends in "
        f"/api, {_OR_UNSET}."
    )
