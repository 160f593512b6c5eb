"""Find the URLs to notify. They hold secrets, so no message names one by more than its number."""

import hashlib
import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

from pydantic import SecretStr

from volbreak.home import Home
from volbreak.utils.secrets import VARIABLE

_NOTIFY_ENTRY = re.compile(r"^[ \t]*notify[ \t]*=", re.M)


@dataclass(frozen=True)
class Url:
    """The ``number``-th URL to notify, as ``written``, with any ``${NAME}`` still in it."""

    number: int
    written: str = field(repr=False)

    @property
    def key(self) -> str:
        """What the outbox knows it by."""
        return hashlib.sha256(os.fsencode(self.written)).hexdigest()[:16]

    @property
    def unset_variables(self) -> list[str]:
        return [name for name in VARIABLE.findall(self.written) if not os.environ.get(name)]

    def secret(self) -> str:
        """The URL, with the environment's values put in."""
        return VARIABLE.sub(self._value, self.written)

    def _value(self, variable: re.Match[str]) -> str:
        """A user, a password or a parameter's value is escaped, so that it arrives as it is.

        Elsewhere a variable may hold several parts of the URL, as in ``slack://${TOKENS}``.
        """
        value = os.environ[variable[1]]
        before, after = self.written[: variable.start()], self.written[variable.end() :]
        is_login = re.search(r"://[^/?]*$", before) and re.match(r"[^/?]*@", after)
        if not (is_login or re.search(r"[?&][^=&]+=[^&]*$", before)):
            return value
        is_whole_login = before.endswith("://") and after.startswith("@")
        if not is_login:  # Apprise unescapes a parameter twice
            value = re.sub(r"%(?=[0-9A-Fa-f]{2})", "%25", value)
        return quote(os.fsencode(value), safe=":" if is_whole_login else "")

    def __str__(self) -> str:
        return f"notify URL {self.number}"


def notify_urls(home: Home, overrides: Mapping[str, Any]) -> list[Url]:
    """Those of a run's own settings, else of VOLBREAK_NOTIFY, else of ``volbreak.toml``.

    No other setting is checked, because a wrong one is among the things to be reported.
    """
    given = overrides.get("notify")
    if given is None:
        given = os.environ.get("VOLBREAK_NOTIFY", "").split() or _in_settings_file(home)
    listed = given if isinstance(given, list | tuple) else [given]
    texts = (url.get_secret_value() if isinstance(url, SecretStr) else url for url in listed)
    unique = dict.fromkeys(text.strip() for text in texts if isinstance(text, str) and text.strip())
    return [Url(number, text) for number, text in enumerate(unique, 1)]


def _in_settings_file(home: Home) -> object:
    try:
        text = home.settings_file.read_text(encoding="utf-8-sig", errors="replace")
    except OSError:
        return None
    with suppress(tomllib.TOMLDecodeError, KeyError):
        return tomllib.loads(text)["notify"]
    # The file is broken, or the entry has slipped under a table. It may still parse by itself.
    if entry := _NOTIFY_ENTRY.search(text):
        lines = text[entry.start() :].splitlines()
        for end in range(1, len(lines) + 1):
            with suppress(tomllib.TOMLDecodeError):
                return tomllib.loads("\n".join(lines[:end]))["notify"]
    return None
