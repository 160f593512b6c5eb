"""What a column can be, the names it goes by, and the language of ``--columns``."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from volbreak.readers.errors import UnreadableError, shown

# The order of the names is the order of preference, where a file has several.
NAMES = {
    "symbol": "symbol ticker sym symroot tickersymbol permno ric tscode stockcode code instrument "
    "security stock secid isin cusip asset pair name "
    "代码 股票代码 证券代码 コード 銘柄コード",
    "suffix": "symsuffix",
    "open": "open openprice priceopen opening 开盘 开盘价 始値",
    "high": "high highprice pricehigh highest 最高 最高价 高値",
    "low": "low lowprice pricelow lowest 最低 最低价 安値",
    "close": "close closeprice priceclose closing closingprice closelast 收盘 收盘价 終値",
    "price": "price tradeprice last lastprice px mid midprice mark markprice "
    "价格 成交价 価格 約定値",
    # MetaTrader's count of ticks comes first, because its volume is mostly zero.
    "volume": "tickvol tickvolume volume vol totalvolume 成交量 出来高",
    "condition": "cond condition conditions salecondition trscond",
    "correction": "corr correction trcorr tradecorrectionindicator",
}
EXTREMES = ("high", "low")
# Only a trade has a size.
SIZE_NAMES = ("size", "qty", "quantity", "shares", "tradesize", "tradevolume")
DATE_NAMES = (
    *("date", "day", "tradedate", "tradingdate", "tradingday", "dtyyyymmdd", "datum"),
    *("日期", "交易日期", "日付"),
)
BAR_START_NAMES = ("opentime", "starttime", "barstart", "windowstart")
BAR_END_NAMES = ("closetime", "endtime", "barend")
_TIME_NAMES = (
    *("time", "timestamp", "datetime", "dt", "ts", "timem", "tradetime", "bartime", "localtime"),
    *("minute", "epoch", "unix", "unixtime", "unixtimestamp", "时间", "時間", "時刻", "日時"),
    *BAR_START_NAMES,
    *BAR_END_NAMES,
)
# A date or a time of day may have a column for each of its parts.
PART_ROLES = {
    "date": ("year", "month", "day"),
    "clock": ("hour", "minute", "second", "millisecond"),
}
_CLOCK_PART_NAMES = {
    "hour": ("hour", "hours", "hr", "hh"),
    "minute": ("minute", "minutes", "min", "mm"),
    "second": ("second", "seconds", "sec", "ss"),
    "millisecond": ("millisecond", "milliseconds", "msec", "ms"),
}
# ``time`` is a whole timestamp unless there is a ``date``. The last three are times of day.
TIME_ROLES = ("date", "time", "clock", "seconds", "milliseconds")
_ROLES = (*NAMES, *TIME_ROLES, *PART_ROLES["date"], *PART_ROLES["clock"])
# What a column of one stock's table may be called, whether it is read or not.
FIELD_NAMES = frozenset(
    [
        *" ".join(NAMES.values()).split(),
        *SIZE_NAMES,
        "bid",
        "ask",
        "spread",
        "vwap",
        "value",
        "amount",
    ]
)

_SYNONYMS = {"timestamp": "time", "datetime": "time", "ticker": "symbol", "size": "volume"}
_SKIPPED = ("", "-", "_", "skip")
_ZONE_WORDS = {
    **dict.fromkeys(["utc", "gmt"], "UTC"),
    **dict.fromkeys(["et", "est", "edt", "ny", "eastern"], "America/New_York"),
    **dict.fromkeys(["pt", "pst", "pdt", "pacific"], "America/Los_Angeles"),
    **dict.fromkeys(["ct", "cdt"], "America/Chicago"),
    **dict.fromkeys(["cet", "cest"], "Europe/Berlin"),
    **dict.fromkeys(["eet", "eest"], "Europe/Athens"),
    "jst": "Asia/Tokyo",
    "hkt": "Asia/Hong_Kong",
}

PRICE_NAMES = frozenset(f"{NAMES['close']} {NAMES['price']}".split())
# What pandas calls an index that has no name.
INDEX_NAMES = ("", "index", "unnamed0", "indexlevel0")

_INITIALS = {"t": "time", "o": "open", "h": "high", "l": "low", "c": "close", "v": "volume"}


@dataclass(frozen=True)
class ColumnChoice:
    """Columns by role: each a header's name, or a place counted from 0.

    ``width`` is the number of columns, if all of them were listed in order.
    """

    columns: dict[str, str | int]
    width: int | None

    def check_width(self, n_columns: int) -> None:
        if self.width and self.width > n_columns:
            raise UnreadableError(
                f"--columns lists {self.width} columns, but the table has {n_columns}."
            )


def parse_columns(text: str) -> ColumnChoice:
    """Read ``time=When,price=3`` or ``date,time,-,price``. Raises ValueError with the fix."""
    entries = [entry.partition("=") for entry in text.split(",")]
    by_name = any(equals for _, equals, _ in entries)
    columns: dict[str, str | int] = {}
    for place, (word, _, name) in enumerate(entries):
        role, name = word.strip().lower(), name.strip()
        role = _SYNONYMS.get(role, role)
        if role in _SKIPPED and not name:
            continue
        if role not in _ROLES:
            raise ValueError(
                f"{word.strip()!r} is not a role that a column can have. Use {', '.join(_ROLES)}, "
                "or - for a column to pass over"
            )
        if role in columns:
            raise ValueError(f"{role} is given twice")
        if by_name and name in ("", "0"):
            raise ValueError(f"{role} needs a column's name, or its number from 1: {role}=NAME")
        columns[role] = place if not by_name else int(name) - 1 if name.isdecimal() else name
    for whole, parts in PART_ROLES.items():
        given = tuple(part for part in parts if part in columns)
        if given and (
            given != parts[: max(len(given), 3 if whole == "date" else 2)] or whole in columns
        ):
            raise ValueError(
                "give year, month and day in place of a date; and hour, minute and perhaps second "
                "in place of a clock"
            )
        if given:
            columns[whole] = columns[parts[0]]
    if not by_name and not (columns.keys() & {"price", "close"} and columns.keys() & TIME_ROLES):
        raise ValueError("a list of columns needs a time and a price or close, as in time,-,price")
    return ColumnChoice(columns, None if by_name else len(entries))


@lru_cache(maxsize=1 << 15)
def plain_name(header: str) -> str:
    """``<CLOSE>``, ``4. close`` and ``Close (USD)`` are all ``close``; ``ts_utc`` is ``ts``."""
    words = _words(re.sub(r"(?<=\w)\s*[(\[].*[)\]]|^\s*\d\.\s", "", header))
    return "".join([word for word in words if word not in _ZONE_WORDS] or words)


def zone_of_word(word: str) -> str | None:
    """The zone that an abbreviation stands for. CST, IST and BST each stand for several."""
    return _ZONE_WORDS.get(word.lower())


def zone_in_name(header: str) -> str | None:
    """The zone that a header such as ``Time (UTC)`` or ``Gmt time`` states."""
    if re.search(r"[+-]\d", header):  # UTC+2 is not UTC
        return None
    return next(filter(None, map(zone_of_word, _words(header))), None)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold())


class HeaderNames:
    """A header's names in the form in which they are compared, as ``spelled`` and in ``plain``.

    The two differ where ``o`` and ``c`` are the initials of a bar's fields.
    """

    def __init__(self, cells: list[str]) -> None:
        self.cells = cells
        self.spelled = self.plain = [plain_name(cell) for cell in cells]
        if {"o", "c"} <= set(self.plain):
            self.plain = [_INITIALS.get(name, name) for name in self.plain]

    def places(self, name: str) -> list[int]:
        """Where a name stands: as it is spelled, or failing that in any case and spacing."""
        exact = [place for place, cell in enumerate(self.cells) if cell == name]
        plain = plain_name(name) or None
        return exact or [place for place, own in enumerate(self.plain) if own == plain]

    def place(self, name: str | int) -> int:
        """Where the column is that ``--columns`` names or numbers."""
        if isinstance(name, int) and name < len(self.cells):
            return name
        places = self.places(name) if isinstance(name, str) else []
        if len(places) > 1:
            raise UnreadableError(
                f"{len(places)} columns are named {shown(self.cells[places[0]])}. Choose one by "
                f"its number with --columns, as in close={places[0] + 1}."
            )
        if not places:
            raise UnreadableError(
                f"it has no column {shown(name) if isinstance(name, str) else name + 1}, which "
                f"--columns names. It has {', '.join(map(shown, self.cells[:12]))}."
            )
        return places[0]

    def clock_parts(self) -> dict[str, int]:
        """The columns of the hour, the minute and any finer parts; none without the first two."""
        parts = {}
        for role, names in _CLOCK_PART_NAMES.items():
            place = next((p for p, name in enumerate(self.plain) if name in names), None)
            if place is None:
                break
            parts[role] = place
        return parts if len(parts) > 1 else {}

    def date_parts(self) -> dict[str, int]:
        parts = {role: self.plain.index(role) for role in PART_ROLES["date"] if role in self.plain}
        return parts if len(parts) == 3 else {}

    def time_places(self) -> list[int]:
        named = [place for place, name in enumerate(self.plain) if name in DATE_NAMES + _TIME_NAMES]
        if named or (named := list(self.clock_parts().values())):
            return named
        if "price" in self.plain and "close" in self.plain:  # yfinance
            return [self.plain.index("price")]
        return [p for p, name in enumerate(self.plain) if name in INDEX_NAMES and (name or p == 0)]

    def has_time_and_price(self) -> bool:
        return not PRICE_NAMES.isdisjoint(self.plain) and bool(self.time_places())
