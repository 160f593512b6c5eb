"""The URL of a database or a store: as it is written, as it is shown, and with its password."""

import os
import re
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from types import ModuleType
from urllib.parse import quote, unquote

from volbreak.errors import SourceError
from volbreak.utils.secrets import (
    USER_AND_PASSWORD,
    VARIABLE,
    is_secret,
    secret_parameter,
    without_passwords,
)

_SCHEME = re.compile(r"([A-Za-z][\w+]+)://")
_MAX_CAUSE = 400
# The extra that brings each module, and the package in it.
_EXTRAS = {
    "adbc_driver_postgresql": ("postgresql", "adbc-driver-postgresql"),
    "deltalake": ("delta", "deltalake"),
    "s3fs": ("s3", "s3fs"),
}


def is_url(text: str) -> bool:
    return _SCHEME.match(text) is not None


def expanded(text: str) -> str:
    """``text`` with each ``${NAME}`` taken from the environment."""
    if unset := [name for name in VARIABLE.findall(text) if not os.environ.get(name)]:
        raise SourceError(
            without_passwords(text),
            f"the environment variable {unset[0]} is not set. Set it where volbreak runs.",
        )
    return VARIABLE.sub(lambda match: os.environ[match[1]], text)


@dataclass(frozen=True)
class Address:
    """A URL such as ``postgresql://quant:${PGPASSWORD}@db/market``. ``str`` has no password."""

    written: str = field(repr=False)

    @property
    def scheme(self) -> str:
        match = _SCHEME.match(str(self))
        return match[1].lower() if match else ""

    @property
    def storable(self) -> str:
        """As it was written, less any password that was typed into it."""
        return _stripped(self.written, only_secrets=True)

    @property
    def has_typed_password(self) -> bool:
        return self.storable != self.written

    def with_password(self) -> str:
        """What the driver is given. A password may hold @ or /, which a URL must encode."""

        def encoded(secret: str) -> str:
            plain = expanded(secret) if VARIABLE.search(secret) else unquote(secret)
            return quote(plain, safe="")

        expanded(self.written)  # so that an unset variable is reported with the whole address
        url = self.written if is_url(self.written) else expanded(self.written)
        url = USER_AND_PASSWORD.sub(lambda match: f"{match[1]}:{encoded(match[2])}@", url)
        url = secret_parameter(url).sub(lambda match: match[1] + encoded(match[2]), url)
        return expanded(url)

    def cause_of(self, error: BaseException) -> str:
        """A library's message on one line, less this address's passwords."""
        text = str(error) or type(error).__name__
        for secret in sorted(self._secrets(), key=len, reverse=True):
            text = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", "***", text)
        return cause_in(text)

    def _secrets(self) -> set[str]:
        try:
            url = self.with_password()
        except SourceError:
            url = self.written
        rules = (secret_parameter(url), USER_AND_PASSWORD)
        found = {m[2] for rule in rules for m in rule.finditer(url) if is_secret(m)}
        return {*found, *map(unquote, found)} - {""}

    @cached_property
    def _shown(self) -> str:
        return _stripped(expanded(_stripped(self.written)))

    def __str__(self) -> str:
        return self._shown


def cause_in(message: object) -> str:
    """A library's message, as a part of one of ours."""
    text = " ".join(re.sub(r"\x1b\[[\d;]*m", "", str(message)).split()).rstrip(".")
    return text if len(text) <= _MAX_CAUSE else text[:_MAX_CAUSE] + "…"


def driver(module: str, needed_by: object) -> ModuleType:
    """An optional library, or an error that says how to install it."""
    try:
        return import_module(module)
    except ImportError:
        name = module.partition(".")[0]
        extra, package = _EXTRAS.get(name, (None, name.replace("_", "-")))
        what = f"volbreak's {extra} extra" if extra else f"the driver {package}"
        raise SourceError(
            str(needed_by),
            f"it needs {what}, which is not installed. Add it with `pip install {package}`.",
        ) from None


def _stripped(url: str, only_secrets: bool = False) -> str:
    """``url`` without its credentials, of which ``only_secrets`` keeps variables and paths."""

    def is_kept(match: re.Match[str]) -> bool:
        return only_secrets and not is_secret(match)

    def parameter(match: re.Match[str]) -> str:
        return match[0] if is_kept(match) else "?" * match[1].startswith("?")

    url = USER_AND_PASSWORD.sub(lambda match: match[0] if is_kept(match) else f"{match[1]}@", url)
    bare = secret_parameter(url).sub(parameter, url)
    return bare if bare == url else bare.replace("?&", "?").removesuffix("?")
