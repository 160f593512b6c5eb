"""A Prefect server for the length of one command, for those who have none.

Prefect would start one by itself. This one is ready sooner: it boots while the command is still
importing, and makes its throwaway database without a hundred migrations. It also ends when the
command does, even by SIGKILL.
"""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def prefect_api() -> Iterator[None]:
    """Within this, flows report to the user's Prefect server, or else to a temporary one."""
    # Sockets are handed down only on POSIX. Elsewhere Prefect's own temporary server serves.
    if os.environ.get("PREFECT_API_URL") or os.name != "posix":
        yield
        return
    with temporary_server() as url:
        from prefect.settings import PREFECT_API_URL, temporary_settings

        with temporary_settings({PREFECT_API_URL: PREFECT_API_URL.value() or url}):
            yield


@contextmanager
def temporary_server() -> Iterator[str]:
    """The URL of a server on loopback. It can be called at once: requests wait while it boots."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(listener.fileno())],
            pass_fds=[listener.fileno()],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C must leave it up, for the flow to report its end
        )
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
    with server:
        yield url


def _serve(listener: socket.socket) -> None:
    folder = tempfile.mkdtemp(prefix="volbreak-prefect-")

    def end_with_the_command() -> None:
        sys.stdin.buffer.read()
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    threading.Thread(target=end_with_the_command, daemon=True).start()
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    os.environ.update(
        PREFECT_HOME=folder,
        PREFECT_SERVER_ANALYTICS_ENABLED="false",
        PREFECT_SERVER_DATABASE_MIGRATE_ON_START="false",
        PREFECT_SERVER_REGISTER_BLOCKS_ON_START="false",
        PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED="false",
        PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_ENABLED="false",
        PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED="false",
    )
    os.chdir(folder)  # Prefect also takes settings from files in the working directory

    import sqlalchemy
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.server.database.orm_models import Base

    Base.metadata.create_all(sqlalchemy.create_engine(f"sqlite:///{folder}/prefect.db"))
    config = uvicorn.Config(create_app(ephemeral=True, final=True), log_level="critical")
    uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])))
