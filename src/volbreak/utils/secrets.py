"""Keep the passwords in addresses out of what is stored or shown."""

import re
from typing import Any

VARIABLE = re.compile(r"\$\{(\w+)\}")

USER_AND_PASSWORD = re.compile(
    r"""(?sx)
    (?!https?://[^/@]*:\d+/)                    # in a web address, :8080/ is a port
    (\b\w[\w+]*:/{1,2}[^/:\s]*                  # the user, after a scheme
      | ^(?:\w*//)?\w[\w.@-]*(?!:[/\\]))        # or without one, unless it is a drive
    :(?!\d+\?\w+=)
    ((?:(?!/[^/?@]*\?[\w.-]+=).)*)@             # it may hold @ and /, but ends before a query
    """
)
# In a URL's query, or as in "host=db password=x" and "Server=db;PWD=x".
_SECRET_NAME = r"""(?isx)
    ((?: [?&;]\s*(?:[\w.-]*(?:pass(?:word|code)|secret|token|signature|credential|key)[\w.-]*
                    |pwd|pass|sig)
       | (?<!\S)(?:(?:ssl)?password|pwd)
    )\s*=)
"""
# A password that was not escaped may hold separators, so it lasts until the next parameter.
_SECRET_PARAMETER = re.compile(
    _SECRET_NAME
    + r"""( \s*'(?:\\.|[^'])*' | \{(?:\}\}|[^}])*\} | \$\{\w+\}(?![^&;\s])
          | .*?(?=[&;\s]+[a-z][\w.-]*\s*=[^=]|\Z) )"""
)
# In a web address, &download is a parameter too.
_WEB_PARAMETER = re.compile(_SECRET_NAME + r"([^&;\s]*)")
_NAMES_A_FILE = re.compile(r"(?i)(sslkey|file|filename|path)\s*=$")


def secret_parameter(address: str) -> re.Pattern[str]:
    """What matches the name and the value of each parameter of ``address`` that may be secret."""
    return _WEB_PARAMETER if re.match(r"(?i)https?://", address) else _SECRET_PARAMETER


def is_secret(match: re.Match[str]) -> bool:
    """Whether a login or a parameter holds its secret, and not a ``${NAME}`` or a key's path."""
    is_path = match.re is not USER_AND_PASSWORD and _NAMES_A_FILE.search(match[1])
    return not (is_path or VARIABLE.fullmatch(match[2]))


def without_passwords(value: Any) -> Any:
    """``value`` with *** for the password of each address in it. A ``${NAME}`` stays.

    It may be a text, or lists and dicts that hold texts.
    """
    if isinstance(value, dict):
        return {name: without_passwords(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(without_passwords, value))
    if not isinstance(value, str):
        return value
    value = USER_AND_PASSWORD.sub(lambda m: f"{m[1]}:***@" if is_secret(m) else m[0], value)
    return secret_parameter(value).sub(lambda m: f"{m[1]}***" if is_secret(m) else m[0], value)
