"""What a file's path says about its symbol and its date."""

import datetime as dt
import re
from pathlib import PurePosixPath
from urllib.parse import unquote

from volbreak.readers.layout.vendors import Layout

_EXTENSIONS = re.compile(
    r"(?i)(\.(csv|tsv|psv|txt|dat|prn|asc|parquet|parq|pq|arrows?|feather|ipc|xls[xmb]?|zip|gz|zstd?|bz2|xz|snappy))+$"
)
_DAY = r"((?:19|20)\d\d)[-_./]?(0[1-9]|1[0-2])[-_./]?(0[1-9]|[12]\d|3[01])"
# Four or six digits after a date may be a ticker, so a time must be joined to it or punctuated.
_TIME = r"T?([01]\d|2[0-4])[0-5]\d([0-5]\d)?Z?|[T_ -]([01]\d|2[0-4])([-.:_h][0-5]\d){1,2}Z?"
_DATES = re.compile(
    rf"(?<![^\W_])({_DAY}({_TIME})?"
    r"|[0-3]?\d[-.][0-3]?\d[-.](19|20)\d\d"
    r"|1[4-9]\d{8}(\d{3})?"  # an epoch
    r"|(19|20)\d\d([-_.]?(0[1-9]|1[0-2]|[qQ][1-4]))?)(?![^\W_])"
)
# The time of a download, after a symbol and a date: AAPL_20240102_153000.
_SAVED_AT = re.compile(rf"(?<=[A-Za-z][_ -]){_DAY}[_ -](0[1-9]|1\d|2[0-3])[0-5]\d[0-5]\d$")
_PARTITION = re.compile(r"(?i)(?:symbol|ticker|sym|permno)=(.+)")
_COPY = re.compile(r"(?i) ?\((copy ?)?\d*\)| - copy")
_FILLER = re.compile(
    r"(?i)\d+-?(m|mins?|minutes?|s|secs?|h|hours?)|m\d\d?|part-?\d*|min(ute)?s?|intraday|bars?"
    r"|ohlcv?|prices?|trades?|ticks?|marks|data|sample|full|history|historical|download|export"
    r"|(un)?adj(usted|split|splitdiv)?|raw|to"
)
_USUAL_MINUTES = ("1", "2", "3", "5", "10", "15", "30", "60")


def symbol_in_path(path: PurePosixPath, layout: Layout) -> str:
    """The symbol of a file that holds one stock, in capitals.

    It is the file's name less its dates, bar length and words such as "intraday". Whatever
    else is in the name stays, so that two stocks never come out as one.
    """
    for part in reversed(path.parts):
        if partition := _PARTITION.fullmatch(_EXTENSIONS.sub("", part)):
            return _printable(unquote(partition[1]))
    named = re.search(layout.path, str(path), re.IGNORECASE) if layout.path else None
    if named and named["symbol"]:
        return _printable(named["symbol"].upper())
    stem = _EXTENSIONS.sub("", path.name) or path.name
    is_dated = _DATES.search(stem) or (len(stem) <= 2 and stem.isdigit() and date_in_path(path))
    symbol = "" if is_dated and len(stem) <= 2 else _without_filler(stem)
    # Under a name like 2024-01-02.csv or data.csv, a folder or the archive names the stock.
    folders = (
        part for part in reversed(path.parts[1:-1]) if not re.fullmatch(r"\d\d?|.+=.+", part)
    )
    folder = next(filter(None, (_without_filler(_EXTENSIONS.sub("", f)) for f in folders)), "")
    if not symbol and (folder.isupper() or is_dated):
        symbol = folder
    return _printable((symbol or stem).upper())


def date_in_path(path: PurePosixPath) -> dt.date | None:
    """The one date in the file's name, or else in the nearest folders that give one."""
    for depth in range(1, 5):
        found = set(re.findall(rf"(?<!\d){_DAY}(?!\d)", "/".join(path.parts[-depth:])))
        if found:
            try:
                return dt.date(*map(int, found.pop())) if len(found) == 1 else None
            except ValueError:
                return None
    return None


def _without_filler(name: str) -> str:
    name = re.sub(r"(?i)^part-\d+-.*", "", _COPY.sub("", name))
    if (undated := _SAVED_AT.sub("", name)) != name and _without_filler(undated):
        name = undated
    words = [word.strip("-.") for word in re.split(r"[_, ]+", _DATES.sub("", name))]
    kept: list[str] = []
    for word in filter(None, words):
        is_ticker = not kept and word.isalpha() and word.isupper()  # DATA and BAR are tickers
        word = word if is_ticker else _without_filler_ends(word)
        is_length = word in _USUAL_MINUTES and len(kept) == 1 and kept[0].isupper()
        if word and not is_length:
            kept.append(word)
    return "" if kept == ["0"] else "_".join(kept)


def _without_filler_ends(word: str) -> str:
    """BRK-B keeps its dash, and AAPL-5min and AAPL.5min lose their ends."""
    while not _FILLER.fullmatch(word):
        ending = re.fullmatch(r"(.+)[-.]([^-.]{2,})", word)
        if not ending or not _FILLER.fullmatch(ending[2]):
            return word
        word = ending[1]
    return ""


def _printable(symbol: str) -> str:
    """A file's name may hold bytes that are no text."""
    return symbol.encode(errors="backslashreplace").decode().strip() or "UNNAMED"
