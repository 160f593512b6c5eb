"""Files, folders and globs to a list of files."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from volbreak.errors import VolbreakError

_NOT_DATA = re.compile(
    r"_?(read[ _-]?me|licen[cs]e|copying|changelog)(?![a-z]).*|.*\.(md|rst|pdf|html?)"
    r"|thumbs\.db|desktop\.ini|__macosx|_success|_(common_)?metadata|~\$.*|\..*",
    re.IGNORECASE | re.DOTALL,
)


def is_skipped(name: str) -> bool:
    """Whether a file of this name, met in a folder or an archive, is hidden or documentation."""
    return _NOT_DATA.fullmatch(name) is not None


def find_files(patterns: Iterable[str | Path]) -> list[Path]:
    """The files that the patterns name: absolute, in the order given, each once."""
    found: dict[str, Path] = {}
    for pattern in patterns:
        for path in _matches(os.fspath(pattern)):
            # Not resolved: the name of a link may be what gives the symbol.
            found.setdefault(os.path.realpath(path), Path(os.path.abspath(path)))  # noqa: PTH100
    return list(found.values())


def _matches(pattern: str) -> Iterator[Path]:
    if pattern and not os.path.lexists(pattern):
        pattern = os.path.expanduser(pattern)  # noqa: PTH111
    if os.path.lexists(pattern):
        paths = [Path(pattern)]
    else:
        names = sorted(glob.glob(pattern, recursive=True))  # noqa: PTH207
        if not names:
            raise VolbreakError(f"{pattern}: no such file or folder, and no file matches it.")
        paths = [Path(name) for name in names if not is_skipped(Path(name).name)]
    for path in paths:
        yield from _walk(path, frozenset()) if path.is_dir() else [path]


def _walk(folder: Path, above: frozenset[Path]) -> Iterator[Path]:
    real = folder.resolve()
    if real in above:  # a link back to a parent
        return
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise VolbreakError(f"{folder}: the folder cannot be listed: {error.strerror}.") from error
    for entry in entries:
        if is_skipped(entry.name):
            continue
        if entry.is_dir():
            yield from _walk(entry, above | {real})
        else:
            yield entry
