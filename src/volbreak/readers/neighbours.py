"""The files beside a file that probably come from the same source."""

import re
from contextlib import suppress
from pathlib import Path

from volbreak.readers.skipped_names import is_skipped

_MAX_SIZE_RATIO = 10


def neighbours(path: Path, n_files: int) -> list[Path]:
    """The nearest by name of those with the same extensions and about the same size.

    Files whose names differ only in their digits, such as one stock's other days, come first.
    """
    found: list[Path] = []
    with suppress(OSError):
        files = sorted(p for p in path.parent.iterdir() if p.suffix == path.suffix)
        here = sum(other < path for other in files)
        ranks = {
            other: (_pattern(other) != _pattern(path), abs(place - here))
            for place, other in enumerate(files)
            if other != path and not is_skipped(other.name)
        }
        for other in sorted(ranks, key=ranks.__getitem__):
            if other.is_file() and other.stat().st_size <= _MAX_SIZE_RATIO * path.stat().st_size:
                found.append(other)
            if len(found) == n_files:
                break
    return found


def _pattern(path: Path) -> str:
    return re.sub(r"\d", "0", path.name)
