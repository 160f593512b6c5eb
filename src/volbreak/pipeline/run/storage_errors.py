"""Faults of the disk and the machine: which are worth another try, and what to tell the user."""

import errno
import os

from volbreak.home import Home
from volbreak.warehouse.connection import DATABASE_FAULTS

STORAGE_FAULTS = (OSError, MemoryError, *DATABASE_FAULTS)

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LASTING = (*_FULL, errno.EACCES, errno.EPERM, errno.EROFS)


def may_pass(error: BaseException) -> bool:
    """Whether ``error`` is a fault of input or output that could be gone in a few seconds."""
    is_io = isinstance(error, OSError) or "IO Error" in str(error)
    return is_io and not _mentions(error, _LASTING) and "invalidated" not in str(error)


def explain(error: BaseException, home: Home) -> str:
    if _mentions(error, _FULL):
        fix = "Free some space"
    elif isinstance(error, MemoryError) or "Out of Memory" in str(error):
        fix = "Raise memory_gb"
    else:
        fix = "Mend that"
    cause = str(error).strip().splitlines()[0] if str(error).strip() else type(error).__name__
    return (
        f"The run in {home.root} had to stop: {cause}. The published results are whole. "
        f"{fix} and run again; the work that was stored is not repeated."
    )


def _mentions(error: BaseException, codes: tuple[int, ...]) -> bool:
    # DuckDB and Polars pass on the system's words, but not its error number.
    return any(os.strerror(code) in str(error) for code in codes)
