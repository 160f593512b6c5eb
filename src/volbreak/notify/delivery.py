"""A digest: its text, and its delivery to one URL through Apprise."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from logging.handlers import BufferingHandler
from typing import Any, Literal

from volbreak.errors import VolbreakError
from volbreak.notify.urls import Url
from volbreak.utils.privacy import bypass_proxy_for_loopback
from volbreak.wording.phrases import count, first_of, printable

_MAX_OF_A_KIND = 5
# The most items of a kind and the longest line, from the fullest digest to the shortest.
_SIZES = ((10, 500), *((most, 250) for most in range(10, 0, -1)), (1, 120), (1, 60))

Kind = Literal["Failed", "Health", "Refused"]
_NOUNS: dict[Kind, str] = {
    "Failed": "failed run",
    "Health": "health problem",
    "Refused": "refused file",
}

# Apprise's own 4 seconds would count a slow receiver as failed, and send it the digest again.
_READ_SECONDS = 60
_TIMEOUT_SECONDS = 180
_MOST_MESSAGES = 5
# Webhooks and mail get the text as it is. Apprise escapes it for HTML and Markdown.
_VERBATIM = ("json", "xml", "form", "mailto")
# Chat services read <...> as a link or a mention, and @name as a mention, even in plain text.
_INERT_IN_CHAT = str.maketrans({"<": "‹", ">": "›", "@": "@\N{ZERO WIDTH SPACE}"})


@dataclass(frozen=True)
class Problem:
    """Something that went wrong. ``number`` counts up in a home; ``at`` is the time, as text."""

    number: int
    at: str
    kind: Kind
    text: str


@dataclass(frozen=True)
class Digest:
    """A message in plain text. ``level`` is one of Apprise's types of notification."""

    title: str
    body: str
    level: Literal["info", "warning", "failure"]


def write_digest(
    home: str, news: Sequence[str], problems: Sequence[Problem], now: str, room: int
) -> Digest:
    """The ``problems``, latest first, then the ``news`` sentences. Earlier problems are dated.

    The body has at most ``room`` characters. What it leaves out, it counts.
    """
    kinds = Counter(problem.kind for problem in problems)
    topics = [count(kinds[kind], noun) for kind, noun in _NOUNS.items() if kinds[kind]]
    topics += [count(len(news), "news item")] if news else []
    texts: dict[str, Sequence[str]] = {
        kind: [
            problem.text if problem.at == now else f"({problem.at}) {problem.text}"
            for problem in reversed(problems)
            if problem.kind == kind
        ]
        for kind in _NOUNS
    }
    bodies = (_body(texts | {"News": news}, most, width) for most, width in _SIZES)
    only_counts = f"{', '.join(topics)}: see `volbreak status`."
    return Digest(
        title=printable(f"volbreak {home}: {', '.join(topics)}"),
        body=next((body for body in bodies if len(body) <= room), only_counts),
        level="failure" if kinds["Failed"] else "warning" if problems else "info",
    )


def _body(texts: Mapping[str, Sequence[str]], most: int, width: int) -> str:
    lines = []
    for label, all_texts in texts.items():
        is_news = label == "News"
        where = f", which `volbreak {'news --since DATE' if is_news else 'status'}` shows."
        for text in first_of(all_texts, most if is_news else min(most, _MAX_OF_A_KIND), where):
            line = printable(text)
            lines.append(f"{label}: {line if len(line) <= width else f'{line[:width]}...'}")
    return "\n".join(lines)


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
    if not re.search(r"[?&]cto=", url.secret()):
        # Mail, and other services that do not speak HTTP, wait this long for every answer.
        service.socket_connect_timeout = service.socket_read_timeout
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
