"""ASGI wrappers that keep other users and web pages away from a Prefect server."""

import base64
import hmac
from collections.abc import Callable, Collection
from typing import Any
from urllib.parse import urlsplit

from volbreak.utils.privacy import LOOPBACK_HOSTS

Headers = dict[bytes, bytes]


def refusing_other_origins(app: Any, allowed: Collection[str]) -> Any:
    """``app``, refusing requests from web pages other than its own UI and the ``allowed`` ones.

    CORS alone only hides the response from such a page, and does not cover WebSockets.
    """

    def is_allowed(kind: str, headers: Headers) -> bool:
        origin, host = (headers.get(name, b"").decode("latin-1") for name in (b"origin", b"host"))
        # Compared with the Host header, so that the UI also works through an SSH tunnel.
        is_own = origin == f"http://{host}" and urlsplit(origin).hostname in LOOPBACK_HOSTS
        return not origin or is_own or origin in allowed or "*" in allowed

    return _guarded(app, is_allowed, 403)


def requiring_password(app: Any, password: str) -> Any:
    """``app`` behind HTTP basic authentication. Prefect's WebSocket routes do their own."""
    expected = b"Basic " + base64.b64encode(password.encode())

    def is_allowed(kind: str, headers: Headers) -> bool:
        return kind != "http" or hmac.compare_digest(headers.get(b"authorization", b""), expected)

    return _guarded(app, is_allowed, 401)


def _guarded(app: Any, is_allowed: Callable[[str, Headers], bool], status: int) -> Any:
    async def guarded(scope: dict[str, Any], receive: Any, send: Any) -> None:
        if is_allowed(scope["type"], dict(scope.get("headers", ()))):
            await app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await send({"type": "http.response.start", "status": status})
            await send({"type": "http.response.body"})

    return guarded
