"""Messages name flags. For callers in Python, errors name the arguments instead."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from volbreak.errors import RefusedFileError, VolbreakError

# A flag in a message, and the word after it unless that goes on with the sentence.
_FLAG = re.compile(
    r"(?<=\s)--(?P<name>[a-z]+(?:-[a-z]+)*)"
    r"(?:[ =](?!(?:and|or|if|is|to|for|with|says|names|lists|had)\b)"
    r"(?P<value>\"[^\"]*\"|\S*[^\s.,;:]))?"
    # Commands and quoted text stay as they are.
    r"|`[^`]*`|(?<!\w)'[^']*'|\bdbn FILE.*"
)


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
