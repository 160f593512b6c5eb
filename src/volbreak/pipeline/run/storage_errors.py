"""Disk and memory errors: which to retry, and the message for the others."""

import errno
import os
from pathlib import Path

from volbreak.home import Home
from volbreak.warehouse.connection import DATABASE_ERRORS

STORAGE_ERRORS = (OSError, MemoryError, *DATABASE_ERRORS)

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_PERMANENT = (*_FULL, errno.EACCES, errno.EPERM, errno.EROFS)


def is_transient(error: BaseException) -> bool:
    """Whether ``error`` is an I/O error that may not recur on a retry."""
    is_io = isinstance(error, OSError) or "IO Error" in str(error)
    return is_io and not _mentions(error, _PERMANENT) and "invalidated" not in str(error)


def explain(error: BaseException, home: Home) -> str:
    # ERROR_ACCESS_DENIED and ERROR_SHARING_VIOLATION, from renaming a file or over one.
    is_in_use = getattr(error, "winerror", None) in (5, 32)
    if isinstance(error, OSError) and is_in_use and error.filename2:
        path = home.results if Path(error.filename2) == home.results else error.filename
        return (
            f"{path} cannot be replaced, because Windows does not allow that while a program has "
            "it open. Close your viewers and notebooks and run again. The published results are "
            "whole."
        )
    if _mentions(error, _FULL):
        fix = "Free some space"
    elif isinstance(error, MemoryError) or "Out of Memory" in str(error):
        fix = "Raise memory_gb"
    else:
        fix = "Remove the cause"
    cause = str(error).strip().splitlines()[0] if str(error).strip() else type(error).__name__
    return (
        f"The run in {home.root} had to stop: {cause}. The published results are whole. "
        f"{fix} and run again; the work that was stored is not repeated."
    )


def _mentions(error: BaseException, codes: tuple[int, ...]) -> bool:
    # DuckDB and Polars pass on the system's message, but not its error number.
    return any(os.strerror(code) in str(error) for code in codes)
