"""Local files, and what identifies one: its recorded path, its signature and its hash."""

import hashlib
import os
import re
from collections.abc import Iterable
from contextlib import nullcontext
from functools import cache
from pathlib import Path

from volbreak.sources.base import Source


class LocalFile(Source):
    """A file on this machine. ``path`` is not resolved: a link's name may give the symbol."""

    storage = "file"

    def __init__(self, path: Path, key: str | None = None) -> None:
        self.path = path
        self.key = key or path_key(path)

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self.path.is_file() else 0

    def signature(self) -> str | None:
        return signature(self.path)

    def opened(self, scratch: Path, timeout: float) -> nullcontext[Path]:
        return nullcontext(self.path)

    def __str__(self) -> str:
        return str(self.path)


def path_key(path: Path) -> str:
    """The name under which a file is recorded; DuckDB takes only valid UTF-8."""
    return next(iter(by_key([path])))


def by_key(paths: Iterable[Path]) -> dict[str, Path]:
    """``paths`` by their ``path_key``. Each folder is resolved once, not once for each file."""
    resolved = cache(os.path.realpath)
    keys = {}
    for path in paths:
        folder, name = os.path.split(path)
        key = os.path.join(resolved(folder), name)  # noqa: PTH118
        keys[os.fsencode(key).decode(errors="backslashreplace")] = path
    return keys


def path_of(key: str) -> Path:
    """The path that is recorded as ``key``, with its bytes that are not UTF-8 put back."""
    if os.name == "nt" or os.path.lexists(key):
        return Path(key)
    return Path(re.sub(r"\\x([89a-f][0-9a-f])", lambda x: os.fsdecode(bytes.fromhex(x[1])), key))


def signature(path: Path) -> str | None:
    """The file's size and time stamps, or None if it does not exist.

    The change time catches a copy that keeps the size and the modification time.
    """
    try:
        stat = path.stat()
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return None
    return f"{stat.st_size}:{stat.st_mtime_ns}:{stat.st_ctime_ns}"


def digest(path: Path) -> str | None:
    """The SHA-256 of the content, or None if it is unreadable; the reader then reports why."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (FileNotFoundError, PermissionError):
        return None
