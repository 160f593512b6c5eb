"""What identifies a file: its recorded path, its signature and the hash of its content."""

import hashlib
import os
from pathlib import Path


def path_key(path: Path) -> str:
    """The name under which a file is recorded; DuckDB takes only valid UTF-8."""
    return os.fsencode(path.parent.resolve() / path.name).decode(errors="backslashreplace")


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
