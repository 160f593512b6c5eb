"""Tell whether a file is still being written."""

import os
import signal
import sys
import time
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import psutil

# On NFS and SMB a refused lease does not mean that the file has a writer.
_LOCAL_FILE_SYSTEMS = {"ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "tmpfs", "overlay"}


class WriteCheck:
    """Checks files for writers. The machine's processes are listed once, and only if needed."""

    def __init__(self, settle_seconds: float) -> None:
        self._settle_seconds = settle_seconds

    def reason_to_wait(self, path: Path, must_settle: bool) -> str | None:
        """Why the file should not be read yet, or None.

        The open files of other users are hidden, so a file of theirs must always settle.
        """
        try:
            stat = path.stat()
        except OSError:
            return None  # the reader will say what is wrong with it
        is_local = stat.st_dev in self._local_devices and path.is_file()
        has_writer = _has_writer(path) if is_local else None
        if has_writer is None:
            has_writer = path.resolve() in self._open_for_writing
            must_settle |= hasattr(os, "geteuid") and stat.st_uid != os.geteuid()
        if has_writer:
            return "still being written"
        if must_settle and abs(time.time() - stat.st_mtime) < self._settle_seconds:
            return f"changed in the last {self._settle_seconds:g} seconds"
        return None

    @cached_property
    def _local_devices(self) -> set[int]:
        devices = set()
        for partition in psutil.disk_partitions(all=True):
            if partition.fstype in _LOCAL_FILE_SYSTEMS:
                with suppress(OSError):
                    devices.add(Path(partition.mountpoint).stat().st_dev)
        return devices

    @cached_property
    def _open_for_writing(self) -> set[Path]:
        found: set[Path] = set()
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError, KeyError):
                files = process.open_files()
                found |= {Path(file.path) for file in files if getattr(file, "mode", "r") != "r"}
        return found


def _has_writer(path: Path) -> bool | None:
    """Whether any process of any user has the file open for writing; None if that is unknown.

    Linux refuses a read lease on such a file. It answers only the file's owner, and root.
    """
    if sys.platform != "linux":
        return None
    import fcntl

    try:
        with path.open("rb") as file:
            # A writer that came during the lease would send SIGIO, which ends the process.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except BlockingIOError:
        return True
    except OSError:
        return None
    return False
