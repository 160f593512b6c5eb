"""The text of a digest."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from volbreak.wording.phrases import count, first_of, printable

_MAX_NEWS = 10
_MAX_OF_A_KIND = 5
_MAX_LINE = 500

Kind = Literal["Failed", "Health", "Refused"]
_NOUNS: dict[Kind, str] = {
    "Failed": "failed run",
    "Health": "health problem",
    "Refused": "refused file",
}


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


def write_digest(home: str, news: Sequence[str], problems: Sequence[Problem], now: str) -> Digest:
    """The ``problems``, latest first, then the ``news`` sentences. Earlier problems are dated."""
    kinds = Counter(problem.kind for problem in problems)
    topics = [count(kinds[kind], noun) for kind, noun in _NOUNS.items() if kinds[kind]]
    topics += [count(len(news), "news item")] if news else []
    lines = []
    for kind in _NOUNS:
        texts = [
            problem.text if problem.at == now else f"({problem.at}) {problem.text}"
            for problem in reversed(problems)
            if problem.kind == kind
        ]
        lines += _first(kind, texts, _MAX_OF_A_KIND, "volbreak status")
    lines += _first("News", news, _MAX_NEWS, "volbreak news --since DATE")
    return Digest(
        title=printable(f"volbreak {home}: {', '.join(topics)}"),
        body="\n".join(lines),
        level="failure" if kinds["Failed"] else "warning" if problems else "info",
    )


def _first(label: str, texts: Sequence[str], most: int, command: str) -> list[str]:
    shown = first_of(texts, most, f", which `{command}` shows.")
    return [f"{label}: {_shortened(printable(text))}" for text in shown]


def _shortened(text: str) -> str:
    return text if len(text) <= _MAX_LINE else f"{text[:_MAX_LINE]}..."
