"""A Prefect server for the length of one command, for those who have none.

Prefect would start one by itself. This one is ready sooner: it boots while the command is still
importing, and makes its throwaway database without a hundred migrations. It also ends when the
command does, even by SIGKILL.
"""

import atexit
import gc
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module


@contextmanager
def prefect_api(import_meanwhile: Sequence[str] = ()) -> Iterator[None]:
    """Within this, flows report to the user's Prefect server, or else to a temporary one.

    The wait for a temporary one is spent on importing the modules named.
    """
    # Sockets are handed down only on POSIX. Elsewhere Prefect's own temporary server serves.
    if os.environ.get("PREFECT_API_URL") or os.name != "posix":
        yield
        return
    url = start_temporary_server()
    from prefect.settings import get_current_settings, temporary_settings

    # A Prefect profile can name a server too, but only Prefect can tell, once it is imported.
    if get_current_settings().api.url:
        yield
        return
    with temporary_settings({"api.url": url, "logging.to_api.enabled": False}):
        for module in import_meanwhile:
            import_module(module)
        yield


def start_temporary_server() -> str:
    """The URL of a server on loopback. It can be called at once: requests wait while it boots.

    It stays until this process exits, because that is when Prefect sends its last events.
    """
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(listener.fileno())],
            pass_fds=[listener.fileno()],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C must leave it up, for the flow to report its end
        )
        atexit.register(server.communicate)
        return f"http://127.0.0.1:{listener.getsockname()[1]}/api"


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

    gc.disable()  # the imports make many objects and little garbage
    import uvicorn
    from prefect.server.api.server import create_app

    _create_tables(f"sqlite:///{folder}/prefect.db")
    config = uvicorn.Config(create_app(ephemeral=True, final=True), log_level="critical")
    gc.enable()
    uvicorn.Server(config).run([listener])


def _create_tables(url: str) -> None:
    from prefect.server.database.orm_models import Base
    from sqlalchemy import create_engine
    from sqlalchemy.schema import CreateIndex, CreateTable

    with create_engine(url).begin() as connection:
        connection.exec_driver_sql("PRAGMA synchronous = OFF")
        for table in Base.metadata.tables.values():
            connection.execute(CreateTable(table))
            # The other indexes only speed up a long history, and some are declared twice.
            for index in (index for index in table.indexes if index.unique):
                connection.execute(CreateIndex(index, if_not_exists=True))


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])))
