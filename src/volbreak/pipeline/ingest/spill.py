"""Buffer frames in memory, and on disk past the batch size."""

import uuid
from dataclasses import dataclass
from pathlib import Path

import polars as pl


@dataclass(frozen=True)
class BufferedFrame:
    """A frame holding ``n_rows`` raw rows, in memory or in an Arrow file."""

    content: pl.DataFrame | Path
    n_rows: int

    def get(self) -> pl.DataFrame:
        if isinstance(self.content, pl.DataFrame):
            return self.content
        # Given a name, Polars would take brackets and stars in it for a pattern.
        with self.content.open("rb") as file:
            return pl.read_ipc(file)

    def discard(self) -> None:
        if isinstance(self.content, Path):
            self.content.unlink(missing_ok=True)


class SpillBuffer:
    """Keeps up to ``max_rows`` raw rows in memory, and the rest in ``folder``."""

    def __init__(self, max_rows: int, folder: Path) -> None:
        self._rows_left = max_rows
        self._folder = folder

    def put(self, frame: pl.DataFrame, n_rows: int) -> BufferedFrame:
        if n_rows <= self._rows_left:
            self._rows_left -= n_rows
            return BufferedFrame(frame, n_rows)
        path = self._folder / f"{uuid.uuid4().hex}.arrow"
        with path.open("wb") as file:
            frame.write_ipc(file, compression="lz4")
        return BufferedFrame(path, n_rows)
