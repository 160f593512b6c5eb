"""Counts and users' text, as messages show them."""

from collections.abc import Iterable, Mapping


def count(number: int, noun: str) -> str:
    """``1 file``, ``2,500 files``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(counts: Mapping[str, int]) -> str:
    """``12 sparse, 3 gap``: the largest first, and none that is zero."""
    ranked = sorted(counts.items(), key=lambda item: (-item[1], item[0]))
    return ", ".join(f"{number:,} {name}" for name, number in ranked if number)


def labelled(lines: Iterable[tuple[str, str]], width: int = 9) -> str:
    """Lines of a label and a text, with the texts aligned."""
    return "\n".join(f"{label:<{width}}{printable(text)}" for label, text in lines)


def printable(text: str) -> str:
    """``text`` with its control characters spelled out, so that it cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
