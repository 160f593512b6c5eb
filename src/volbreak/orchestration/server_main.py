"""The program of the child process that ``server_process.start_server`` starts."""

import gc
import os
import shutil
import socket
import sys
import threading
import time

from volbreak.orchestration import prefect_internals
from volbreak.orchestration.server_guards import refusing_other_origins, requiring_password

_SECONDS_TO_STOP = 15


def serve(listener: socket.socket, *, is_temporary: bool) -> None:
    """Print a line once requests are answered, and stop when standard input is closed."""
    folder = os.environ["PREFECT_HOME"]
    ready = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    stopping = threading.Event()

    def end_with_the_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        if is_temporary:
            shutil.rmtree(folder, ignore_errors=True)
        else:
            stopping.set()
            time.sleep(_SECONDS_TO_STOP)
        os._exit(0)

    threading.Thread(target=end_with_the_parent, daemon=True).start()

    gc.disable()  # the imports make many objects and little garbage
    import uvicorn

    class Server(uvicorn.Server):
        async def on_tick(self, counter: int) -> bool:
            if not ready.closed:
                with ready:
                    print("ready", file=ready)
            return stopping.is_set() or await super().on_tick(counter)

    if is_temporary:
        prefect_internals.import_prefect("prefect")
        prefect_internals.create_tables(f"sqlite:///{folder}/prefect.db")
        password = os.environ["PREFECT_SERVER_API_AUTH_STRING"]
        app = requiring_password(prefect_internals.temporary_app(), password)
    else:
        app = prefect_internals.full_app()
    origins = os.environ["PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS"].split(",")
    config = uvicorn.Config(
        refusing_other_origins(app, origins), log_level="warning", timeout_graceful_shutdown=2
    )
    gc.freeze()
    gc.enable()
    Server(config).run([listener])


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[2])), is_temporary=sys.argv[1] == "temporary")
