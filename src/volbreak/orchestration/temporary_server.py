"""A Prefect server for the length of one command, for those who have none.

Prefect would start one by itself. This is the same application, but it has a password, boots while
the command is still importing, and ends when the command does, even by SIGKILL.
"""

import atexit
import os
import secrets
import shutil
import socket
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from volbreak.orchestration.server_errors import explaining_failures, require_answer
from volbreak.orchestration.server_process import Server, start_server, stored_password

_SETTINGS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",  # it starts from a migrated copy
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_UI_ENABLED": "false",
}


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
