"""Files, folders and globs to a list of files."""

import glob
import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from volbreak.errors import VolbreakError
from volbreak.readers.discovery import is_skipped

_PARTIAL_DOWNLOAD = re.compile(
    r"(?is).*\.(part|partial|filepart|crdownload|opdownload|download|tmp|aria2|!ut)"
)


def is_partial_download(name: str) -> bool:
    """Whether browsers and copying tools give this name to a file that they are still writing."""
    return _PARTIAL_DOWNLOAD.fullmatch(name) is not None


def find_files(
    patterns: Iterable[str | Path], on_partial: Callable[[Path], object] | None = None
) -> list[Path]:
    """The files that the patterns name: absolute, in the order given, each once.

    A partial download that a folder or a glob holds is left out, and passed to ``on_partial``.
    """

    def is_wanted(path: Path) -> bool:
        if is_skipped(path.name):
            return False
        if on_partial and is_partial_download(path.name):
            on_partial(path.absolute())
        return not is_partial_download(path.name)

    found: dict[str, Path] = {}
    for pattern in patterns:
        for path in _matches(os.fspath(pattern), is_wanted):
            # Not resolved: the name of a link may be what gives the symbol.
            found.setdefault(os.path.realpath(path), Path(os.path.abspath(path)))  # noqa: PTH100
    return list(found.values())


def _matches(pattern: str, is_wanted: Callable[[Path], bool]) -> Iterator[Path]:
    if pattern and not os.path.lexists(pattern):
        pattern = os.path.expanduser(pattern)  # noqa: PTH111
    if os.path.lexists(pattern):
        paths = [Path(pattern)]
    else:
        names = sorted(glob.glob(pattern, recursive=True))  # noqa: PTH207
        if not names:
            raise VolbreakError(f"{pattern}: no such file or folder, and no file matches it.")
        paths = list(filter(is_wanted, map(Path, names)))
    for path in paths:
        yield from _walk(path, frozenset(), is_wanted) if path.is_dir() else [path]


def _walk(
    folder: Path, above: frozenset[Path], is_wanted: Callable[[Path], bool]
) -> Iterator[Path]:
    real = folder.resolve()
    if real in above:  # a link back to a parent
        return
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise VolbreakError(f"{folder}: the folder cannot be listed: {error.strerror}.") from error
    for entry in filter(is_wanted, entries):
        if entry.is_dir():
            yield from _walk(entry, above | {real}, is_wanted)
        else:
            yield entry
