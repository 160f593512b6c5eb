"""What a file's path says about its symbol and its date."""

import datetime as dt
import re
from functools import lru_cache
from pathlib import PurePath, PurePosixPath
from urllib.parse import unquote

from volbreak.readers.errors import UnreadableError
from volbreak.readers.roles import NAMES, plain_name
from volbreak.readers.vendors import Layout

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
    r"|(19|20)\d\d[-_.][1-9]([-_.][0-3]?\d)?"  # a month without its zero
    r"|(19|20)\d\d([-_.]?(0[1-9]|1[0-2]|[qQ][1-4]))?)(?![^\W_])"
)
# The time of a download, after a symbol and a date: AAPL_20240102_153000.
_SAVED_AT = re.compile(rf"(?<=[A-Za-z][_ -]){_DAY}[_ -](0[1-9]|1\d|2[0-3])[0-5]\d[0-5]\d$")
_PARTITION = re.compile(r"(?i)(?:symbol|ticker|sym|permno)=(.+)")
_OTHER_PARTITION = re.compile(r"(?i)(\w+)=(.+)")
_SYMBOL_KEY = re.compile(r"(?i)symbol|ticker|code|stock|security|instrument")
_SPARK_PART = re.compile(r"(?i)part-\d+(-.*)?")
# What Hive, DuckDB and Arrow call the files of a partition.
_OTHER_PART = re.compile(r"(?i)(data|chunk)[-_.]?\d{1,3}|0+\d_\d|[-\da-f]{32,}")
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
    symbol, *folders = names_in_path(path)
    if not symbol:
        # Under a name like 2024-01-02.csv or data.csv, a folder or the archive names the stock.
        keys = (_OTHER_PARTITION.fullmatch(part) for part in reversed(path.parts[1:-1]))
        named_folders = (
            (name, key)
            for name, key in zip(folders, keys, strict=True)
            if name and _may_be_stock(key)
        )
        folder, key = next(named_folders, ("", None))
        if key or folder.isupper() or _DATES.search(stem) or _is_numbered(stem, path):
            symbol = folder
    return _printable((symbol or stem).upper())


def symbol_in_folder(path: PurePath, level: int) -> str:
    """The symbol that the folder ``level`` steps above the file gives."""
    if level >= len(names := names_in_path(path)):
        raise UnreadableError("it lies in fewer folders than --symbol-folder counts.")
    return _printable((names[level] or path.parts[-level - 1]).upper())


def names_in_path(path: PurePath) -> tuple[str, ...]:
    """What may name a stock in the file's name and in each folder, nearest first; else empty."""
    stem = _EXTENSIONS.sub("", path.name) or path.name
    own = "" if _is_numbered(stem, path) else _name_in(stem)
    return (own, *map(_name_in_folder, path.parts[-2:0:-1]))


def _is_numbered(stem: str, path: PurePath) -> bool:
    """Whether the file's name only counts the parts of a table, or the days of a month."""
    is_count = len(stem) <= 3 and stem.isdigit()
    is_day = is_count and len(stem) <= 2 and date_in_path(path)
    # Under exchange=HKEX, 5 is a ticker. Under code=600000, it is not.
    keys = filter(None, map(_OTHER_PARTITION.fullmatch, path.parts[:-1] if is_count else ()))
    is_part = _SPARK_PART.fullmatch(stem) or (
        _OTHER_PART.fullmatch(stem) and "=" in path.parent.name
    )
    return bool(is_day or is_part or any(map(_may_be_stock, keys)))


def _may_be_stock(partition: re.Match[str] | None) -> bool:
    """False for a folder such as exchange=NYSE."""
    if partition is None:
        return True
    key = partition[1]
    return bool(_SYMBOL_KEY.search(key)) or plain_name(key) in NAMES["symbol"].split()


@lru_cache(maxsize=1 << 16)
def _name_in_folder(folder: str) -> str:
    if partition := _OTHER_PARTITION.fullmatch(folder):
        value = unquote(partition[2])
        return value if _may_be_stock(partition) else _name_in_folder(value)
    return "" if re.fullmatch(r"\d\d?", folder) else _name_in(_EXTENSIONS.sub("", folder))


@lru_cache(maxsize=1 << 16)
def _name_in(part: str) -> str:
    """DATA and BAR are tickers, but TRADE and MINUTE are not."""
    name = _without_filler(part)
    return "" if len(name) > 4 and re.fullmatch(rf"{_FILLER.pattern}|quotes?", name) else name


def date_in_path(path: PurePath) -> dt.date | None:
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
    name = _COPY.sub("", name)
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
