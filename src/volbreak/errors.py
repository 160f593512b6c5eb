"""Errors that a user can act on. The command line prints them without a traceback."""

from pathlib import Path
from typing import Self


class VolbreakError(Exception):
    """A failure whose message gives the cause and the fix."""


class SettingsError(VolbreakError, ValueError):
    """A flag, an argument or an entry of ``volbreak.toml`` is wrong."""


class UntestableError(VolbreakError, ValueError):
    """The tests are not defined on these prices."""


class RefusedFileError(VolbreakError, ValueError):
    """A file cannot be read with certainty, so none of it is used."""

    def __init__(self, path: str | Path, cause: str, line: int | None = None) -> None:
        super().__init__(path, cause, line)
        self.path = Path(path)
        self.cause = cause
        self.line = line

    @property
    def reason(self) -> str:
        """The cause, after the line where there is one."""
        return self.cause if self.line is None else f"line {self.line}: {self.cause}"

    def about(self, name: str | Path) -> Self:
        """The same refusal under the name of the source, where a copy or a part of it was read."""
        return type(self)(name, self.cause, self.line)

    def __str__(self) -> str:
        return f"{self.args[0]}: {self.reason}"  # as a path, s3://bars would lose a slash


class SourceError(RefusedFileError):
    """A database or a store did not give its rows: it is down, slow or locked, for example."""
