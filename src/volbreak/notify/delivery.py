"""Deliver one digest to one URL, through Apprise."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from typing import Any

from volbreak.errors import VolbreakError
from volbreak.notify.digest import Digest
from volbreak.notify.urls import Url
from volbreak.utils.privacy import bypass_proxy_for_loopback

# Apprise's own 4 seconds would count a slow receiver as failed, and send it the digest again.
_READ_SECONDS = 60
_TIMEOUT_SECONDS = 180
_MOST_MESSAGES = 5
# Webhooks and mail get the text as it is. Apprise escapes it for HTML and Markdown.
_VERBATIM = ("json", "xml", "form", "mailto")
# Chat services read <...> as a link or a mention, and @name as a mention, even in plain text.
_INERT_IN_CHAT = str.maketrans({"<": "‹", ">": "›", "@": "@\N{ZERO WIDTH SPACE}"})


class DeliveryError(VolbreakError):
    """A digest was not delivered. The message gives the cause, and nothing of the URL."""


def deliver(write: Callable[[int], Digest], url: Url) -> None:
    """Send the digest that ``write`` gives for a number of characters, or raise a DeliveryError."""
    import apprise

    bypass_proxy_for_loopback()
    service = _service(url)
    if service.overflow_mode == apprise.OverflowMode.UPSTREAM:
        # A service that rejects long messages would reject this one at every later run too.
        service.overflow_mode = apprise.OverflowMode.SPLIT
    if not re.search(r"[?&]rto=", url.secret()):
        service.socket_read_timeout = _READ_SECONDS
    n_messages = _MOST_MESSAGES if service.overflow_mode == apprise.OverflowMode.SPLIT else 1
    # Some services count the title as part of the body.
    digest = write(n_messages * service.body_maxlen - len(write(0).title) - 2)
    body = digest.body.replace("\n", " | ") if service.body_max_line_count else digest.body
    table = {} if url.secret().lower().startswith(_VERBATIM) else _INERT_IN_CHAT
    with _without_logs() as warnings:
        result = apprise.Apprise(service).notify(
            title=digest.title.translate(table),
            body=body.translate(table),
            notify_type=digest.level,
            body_format=apprise.NotifyFormat.TEXT,
            timeout=_TIMEOUT_SECONDS,
        )
    if not result:
        raise DeliveryError(f"{url} ({service.service_name}) {_cause(warnings)}")


def _cause(warnings: Sequence[logging.LogRecord]) -> str:
    """Only the status is taken from Apprise's warnings, since they may quote the URL."""
    found = re.search(r"error=([1-5]\d\d)\b", " ".join(w.getMessage() for w in warnings))
    if not found:
        return "did not answer or refused the digest; `apprise -vv -b test URL` shows why"
    status = int(found[1])
    if status in (401, 403):
        return f"refused the password or token (HTTP {status}); correct the URL"
    if status == 429:
        return "has had too many messages for now (HTTP 429)"
    if status >= 500:
        return f"has a fault of its own (HTTP {status})"
    return f"rejected the digest (HTTP {status}); check the URL"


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
def _without_logs() -> Iterator[list[logging.LogRecord]]:
    """Apprise and the HTTP libraries log URLs, and Prefect may pass their logs to its server.

    Gives the warnings that were held back.
    """
    held, level = BufferingHandler(capacity=10_000), logging.root.manager.disable
    loggers = [logging.getLogger(name) for name in ("apprise", "urllib3")]
    before = [(logger.handlers, logger.propagate) for logger in loggers]
    logging.disable(logging.INFO)
    for logger in loggers:
        logger.handlers, logger.propagate = [held], False
    try:
        yield held.buffer
    finally:
        for logger, (handlers, propagate) in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = handlers, propagate
        logging.disable(level)
