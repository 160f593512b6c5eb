"""Replace a file so that a kill or a power cut leaves either the old content or the new."""

import datetime as dt
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def draft_of(target: Path, scratch: Path | None = None) -> Iterator[Path]:
    """A path to write to, which takes the place of ``target`` if the block succeeds.

    It lies beside ``target``, or in ``scratch``, which must be on the same disk.
    """
    with tempfile.TemporaryDirectory(prefix=".volbreak-", dir=scratch or target.parent) as folder:
        draft = Path(folder, target.name)
        yield draft
        put_in_place(draft, target)


def put_in_place(draft: Path, target: Path) -> None:
    _sync(draft)
    draft.replace(target)
    _sync(target.parent)


def write_atomically(file: Path, text: str) -> None:
    with draft_of(file) as draft:
        draft.write_text(text, encoding="utf-8")


def _sync(path: Path) -> None:
    """Without this, a power cut could keep the rename and lose the content."""
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def keep_copy(path: Path) -> Path:
    """Keep the file under a dated name beside it, as it is about to be replaced."""
    copy = set_aside_name(path)
    try:
        copy.hardlink_to(path)
    except OSError:  # not every file system has links
        shutil.copyfile(path, copy)
    return copy


def set_aside_name(path: Path) -> Path:
    stem = f"{path}.set-aside-{dt.datetime.now(dt.UTC):%Y%m%d-%H%M%S}"
    while Path(stem).exists():
        stem += "+"
    return Path(stem)
