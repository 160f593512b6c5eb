"""The folder that holds one market's settings, files and results."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self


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
    def scratch(self) -> Path:
        """Temporary files of the current run. The next run empties it."""
        return self.root / ".scratch"

    def owns(self, path: Path) -> bool:
        """Whether ``path`` is one of volbreak's own files, which are never read as prices."""
        is_database = path.name.startswith((self.warehouse.name, self.results.name))
        if path.parent == self.root and is_database:
            return True
        return path == self.settings_file or path.is_relative_to(self.report)
