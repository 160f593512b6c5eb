"""The text of a digest."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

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
