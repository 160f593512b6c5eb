"""Replace a small file so that a kill or a power cut leaves either the old text or the new."""

import os
from pathlib import Path


def write_atomically(file: Path, text: str) -> None:
    """Write ``text`` beside ``file``, flush it to the disk, and rename it."""
    draft = file.with_name(f"{file.name}.{os.getpid()}")
    try:
        with draft.open("w", encoding="utf-8") as stream:
            stream.write(text)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)
