"""Start a Prefect server on loopback, in a child process that ends when this one does."""

import os
import re
import secrets
import socket
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from volbreak.errors import VolbreakError
from volbreak.wording.phrases import printable

PASSWORD_FILE = "auth"
_LOG_FILE = "server.log"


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
    file = folder / PASSWORD_FILE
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
