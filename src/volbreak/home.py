"""The folder that holds one market's settings, files and results."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self


def cache_folder() -> Path:
    """Where volbreak keeps what is slow to make and the same for every home."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "volbreak"


@dataclass(frozen=True)
class Home:
    """The paths of a home's files and folders."""

    root: Path

    @classmethod
    def at(cls, root: str | Path | None = None) -> Self:
        """The home at ``root``, else at ``VOLBREAK_HOME``, else at ``./data``."""
        return cls(Path(root or os.environ.get("VOLBREAK_HOME") or "data").expanduser().resolve())

    @property
    def settings_file(self) -> Path:
        return self.root / "volbreak.toml"

    @property
    def landing(self) -> Path:
        return self.root / "landing"

    @property
    def warehouse(self) -> Path:
        return self.root / "warehouse.duckdb"

    @property
    def results(self) -> Path:
        return self.root / "results.duckdb"

    @property
    def report(self) -> Path:
        return self.root / "report"

    @property
    def expectations(self) -> Path:
        """The Great Expectations project of the setting ``data_docs``."""
        return self.root / "gx"

    @property
    def data_docs(self) -> Path:
        return self.expectations / "uncommitted" / "data_docs" / "local_site"

    @property
    def scratch(self) -> Path:
        """Temporary files of the current run. The next run empties it."""
        return self.root / ".scratch"

    def owns(self, path: Path) -> bool:
        """Whether ``path`` is one of volbreak's own files, which are never read as prices."""
        return str(path).startswith(self._own_prefixes)

    @cached_property
    def _own_prefixes(self) -> tuple[str, ...]:
        """A database's name also begins those of its log and of its copies that were set aside."""
        files = (self.warehouse, self.results, self.settings_file)
        return (
            *map(str, files),
            *(f"{folder}{os.sep}" for folder in (self.report, self.expectations)),
        )
