"""Symbols as file names and as arguments of a shell command. A symbol can be any text."""

import hashlib
import re
import shlex

INDEX, STOCKS = "index.html", "stocks"

_PLAIN = re.compile(r"[A-Z0-9]{1,20}([.-][A-Z0-9]{1,10})?")
_WINDOWS_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|COM\d|LPT\d)(\..*)?")


def page_link(symbol: str) -> str:
    """Where a stock's page is, seen from the index."""
    return f"{STOCKS}/{page_name(symbol)}"


def page_name(symbol: str) -> str:
    """``AAPL.html``, or for ``BRK/B`` its letters and a digest.

    Plain names have neither small letters nor an underscore, so no two symbols share a file even
    where case is ignored.
    """
    if _PLAIN.fullmatch(symbol) and not _WINDOWS_DEVICE.fullmatch(symbol):
        return f"{symbol}.html"
    letters = "-".join(re.findall(r"[A-Za-z0-9]+", symbol))[:32]
    return f"{letters}_{hashlib.sha256(symbol.encode()).hexdigest()[:16]}.html"


def symbols_argument(symbol: str) -> str:
    """What follows ``--symbols`` in a POSIX shell: quoted as in CSV, then for the shell."""
    if re.search(r'[,"]', symbol):
        symbol = '"' + symbol.replace('"', '""') + '"'
    return shlex.quote(symbol)
