"""Keep the passwords in addresses out of what is stored or shown."""

import re
from typing import Any

VARIABLE = re.compile(r"\$\{(\w+)\}")

USER_AND_PASSWORD = re.compile(
    r"""(?sx)
    (?!https?://[^/@]*:\d+/)                    # in a web address, :8080/ is a port
    (\b\w[\w+]*:/{1,2}[^/:\s]* | ^\w[\w.-]+(?!:/))  # the user, with or without a scheme
    :(?!\d+\?\w+=)
    ((?:(?!/[^/?@]*\?[\w.-]+=).)*)@             # it may hold @ and /, but ends before a query
    """
)
# In a URL's query, or as in "host=db password=x".
SECRET_PARAMETER = re.compile(
    r"(?i)((?:[?&;](?:[\w.-]*(?:pass(?:word|code)|secret|token|signature|credential|key)[\w.-]*"
    r"|pwd|pass|sig)|(?<!\S)password)=)('[^']*'|[^&;\s]*)"
)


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

    def hidden(secret: str) -> str:
        return secret if VARIABLE.fullmatch(secret) else "***"

    value = USER_AND_PASSWORD.sub(lambda match: f"{match[1]}:{hidden(match[2])}@", value)
    return SECRET_PARAMETER.sub(lambda match: match[1] + hidden(match[2]), value)
