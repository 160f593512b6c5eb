"""Deliver one digest to one URL, through Apprise."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from volbreak.errors import VolbreakError
from volbreak.notify.digest import Digest
from volbreak.notify.urls import Url
from volbreak.utils.privacy import bypass_proxy_for_loopback

_TIMEOUT_SECONDS = 60
# Webhooks and mail get the text as it is. Apprise escapes it for HTML and Markdown.
_VERBATIM = ("json", "xml", "form", "mailto")
# Chat services read <...> as a link or a mention, and @name as a mention, even in plain text.
_INERT_IN_CHAT = str.maketrans({"<": "‹", ">": "›", "@": "@\N{ZERO WIDTH SPACE}"})


class DeliveryError(VolbreakError):
    """A digest was not delivered. The message gives the cause, and nothing of the URL."""


def deliver(digest: Digest, url: Url) -> None:
    """Send ``digest``, or raise a ``DeliveryError``."""
    import apprise

    bypass_proxy_for_loopback()
    service = _service(url)
    if service.overflow_mode == apprise.OverflowMode.UPSTREAM:
        # A service that rejects long messages would reject this one at every later run too.
        service.overflow_mode = apprise.OverflowMode.TRUNCATE
    table = {} if url.secret().lower().startswith(_VERBATIM) else _INERT_IN_CHAT
    with _without_logs():
        result = apprise.Apprise(service).notify(
            title=digest.title.translate(table),
            body=digest.body.translate(table),
            notify_type=digest.level,
            body_format=apprise.NotifyFormat.TEXT,
            timeout=_TIMEOUT_SECONDS,
        )
    if not result:
        raise DeliveryError(
            f"{url} ({service.service_name}) did not answer or refused the digest; "
            "`apprise -vv -b test URL` shows why"
        )


def fault_of(url: Url) -> str | None:
    """Why ``url`` can never work, if that shows without sending anything."""
    try:
        _service(url)
    except DeliveryError as error:
        return str(error)
    return None


def _service(url: Url) -> Any:
    import apprise

    if url.unset_variables:
        raise DeliveryError(f"{url} needs the environment variable {url.unset_variables[0]}")
    try:
        with _without_logs():
            service = apprise.Apprise.instantiate(url.secret())
    except ValueError:  # its message may quote the URL
        service = None
    if service is None:
        raise DeliveryError(f"{url} is not an Apprise URL, such as slack://... or json://HOST/PATH")
    return service


@contextmanager
def _without_logs() -> Iterator[None]:
    """Apprise and the HTTP libraries log URLs, and Prefect may pass their logs to its server."""
    level = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(level)
