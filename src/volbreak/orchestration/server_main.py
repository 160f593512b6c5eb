"""The program of the child process that ``server_process.start_server`` starts."""

import gc
import os
import shutil
import socket
import sys
import threading
import time
from collections.abc import Collection
from typing import Any
from urllib.parse import urlsplit

from volbreak.orchestration import prefect_internals
from volbreak.privacy import LOOPBACK_HOSTS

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
        prefect_internals.create_tables(f"sqlite:///{folder}/prefect.db")
    app = prefect_internals.temporary_app() if is_temporary else prefect_internals.full_app()
    config = uvicorn.Config(
        refusing_other_origins(
            app, os.environ["PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS"].split(",")
        ),
        # The start-up hook runs the migrations and the background services.
        lifespan="off" if is_temporary else "on",
        log_level="warning",
        timeout_graceful_shutdown=2,
    )
    gc.freeze()
    gc.enable()
    Server(config).run([listener])


def refusing_other_origins(app: Any, allowed: Collection[str]) -> Any:
    """``app``, refusing requests from web pages other than its own UI and the ``allowed`` ones.

    CORS alone only hides the response from such a page, and does not cover WebSockets.
    """

    def is_allowed(origin: str, host: str) -> bool:
        # Compared with the Host header, so that the UI also works through an SSH tunnel.
        is_own = origin == f"http://{host}" and urlsplit(origin).hostname in LOOPBACK_HOSTS
        return is_own or origin in allowed or "*" in allowed

    async def guarded(scope: dict[str, Any], receive: Any, send: Any) -> None:
        headers = {name: value.decode("latin-1") for name, value in scope.get("headers", ())}
        if b"origin" not in headers or is_allowed(headers[b"origin"], headers.get(b"host", "")):
            await app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await send({"type": "http.response.start", "status": 403})
            await send({"type": "http.response.body", "body": b"This origin is not allowed."})

    return guarded


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[2])), is_temporary=sys.argv[1] == "temporary")
