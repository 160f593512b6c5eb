"""Errors that a user can act on. The command line prints them without a traceback."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

# A flag in a message, and the word after it unless that goes on with the sentence.
_FLAG = re.compile(
    r"(?<=\s)--(?P<name>[a-z]+(?:-[a-z]+)*)"
    r"(?:[ =](?!(?:and|or|if|is|to|for|with|says|names|lists|had)\b)"
    r"(?P<value>\"[^\"]*\"|\S*[^\s.,;:]))?"
    # Commands and quoted text stay as they are.
    r"|`[^`]*`|(?<!\w)'[^']*'|\bdbn FILE.*"
)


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


@contextmanager
def naming_arguments() -> Iterator[None]:
    """Errors raised within say ``timezone="UTC"`` in place of ``--timezone UTC``."""
    try:
        yield
    except RefusedFileError as error:
        error.cause = _FLAG.sub(_as_argument, f" {error.cause}")[1:]
        error.args = (error.args[0], error.cause, error.line)
        raise
    except VolbreakError as error:
        error.args = (_FLAG.sub(_as_argument, f" {error}")[1:],)
        raise


def _as_argument(flag: re.Match[str]) -> str:
    if not flag["name"]:
        return flag[0]
    name, value = flag["name"].removeprefix("from-").replace("-", "_"), flag["value"]
    if value is None:
        return f"`{name}`"
    return f"{name}={value}" if value.isdecimal() or value[0] == '"' else f'{name}="{value}"'
