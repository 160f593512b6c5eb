"""Vendors' layouts, as data. docs/layouts.md says what each was checked against."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

from volbreak.calendars.hours import HISTDATA_ZONE

Kind = Literal["bars", "trades", "marks"]
Stamp = Literal["start", "end"]


@dataclass(frozen=True)
class Layout:
    """One kind of file. A vendor with several has several layouts of one ``name``.

    It is recognised when the file has every plain name in ``header`` and none in ``lacks``, and
    its path ends as ``path`` says; groups in that pattern give the ``symbol``. A file without a
    header must have rows like ``row``, if that is given, and has the columns of ``order``.
    """

    name: str
    header: str = ""
    lacks: str = ""
    path: str | None = None
    row: str | None = None
    order: str | None = None
    columns: str | None = None
    """The columns that the usual names do not find, in the language of ``--columns``."""
    kind: Kind | None = None
    timezone: str | None = None
    stamp: Stamp | None = None
    date_order: str | None = None
    price_scale: float = 1.0
    scale_is_optional: bool = False
    """The vendor's other files have decimal prices under the same header."""
    condition_codes: str | None = None
    """``tape`` or ``polygon``; None if the cells must show whether they are the tapes' codes."""
    symbol_edit: tuple[str, str] | None = None
    """A pattern and its replacement, which take the vendor's spelling to the usual one."""
    daily_id: str | None = None
    """The column of a number that stands for a stock for one day only."""
    in_exchange_time: bool = False
    common: bool = False
    """Others write such files too, so the rows overrule the layout unless the user names it."""

    def matches(self, names: Collection[str], path: str) -> bool:
        """Whether a file with these plain column names, at this path, is of this layout."""
        return (
            bool(self.header)
            and all(name in names for name in self.header.split())
            and not any(name in names for name in self.lacks.split())
            and self.matches_path(path)
        )

    def matches_path(self, path: str) -> bool:
        return self.path is None or re.search(self.path, path, re.IGNORECASE) is not None


_NEW_YORK = "America/New_York"
_OHLC = "open high low close"
_SYMBOL = r"(?P<symbol>[^/]+?)"
_NUMBER = r"(,\d+(\.\d*)?([eE][-+]?\d+)?)"
_FOUR_PRICES_AND_VOLUME = _NUMBER + "{5},*$"
_PACKED_TIME = r"\d{8} \d{6}"
_DOTTED_DATE = r"\d{4}\.\d\d\.\d\d"
_BARS = "open,high,low,close,volume"

_HISTDATA = Layout(
    "histdata",
    path=rf"/DAT_(ASCII|MT|MS|NT|XLSX)_{_SYMBOL}_M1_\d+[^/]*$",
    order=f"time,{_BARS}",
    timezone=HISTDATA_ZONE,
    stamp="start",
)

GENERIC = Layout("generic")
WIDE = Layout("wide")
# Any frame may have names of two levels, as a yfinance download does.
TWO_LEVELS = Layout("yfinance", stamp="start", common=True)
LAYOUTS = (
    Layout("alpaca", header=f"timestamp {_OHLC} tradecount vwap", stamp="start"),
    Layout(
        "alpaca",
        header=f"timestamp {_OHLC} volume",
        path=rf"/{_SYMBOL}/\d{{4}}/\d\d/\d{{4}}-\d\d-\d\d\.parquet$",
        stamp="start",
        common=True,
    ),
    # No stamp: older downloads name the bar's end and newer ones its start, under one header.
    Layout(
        "alphavantage",
        header=f"timestamp {_OHLC} volume",
        path=rf"/(extended_)?intraday_\d+min_{_SYMBOL}( \(\d+\))?\.(csv|txt|xlsx)[^/]*$",
        timezone=_NEW_YORK,
        common=True,
    ),
    Layout(
        "binance",
        header=f"opentime {_OHLC} closetime takerbuyvolume",
        row=r"\d{13,16}(\.0)?" + _NUMBER + r"{5},\d{13,16}(\.0)?" + _NUMBER + "{5},*$",
        order=f"time,{_BARS},-,-,-,-,-,-",
        timezone="UTC",
        stamp="start",
    ),
    Layout(
        "daily_taq",
        header="time symbol salecondition tradeprice tradecorrectionindicator",
        columns="clock=time",
        kind="trades",
        timezone=_NEW_YORK,
        condition_codes="tape",
        symbol_edit=(r" +", "."),
    ),
    Layout(
        "databento",
        header=f"tsevent rtype instrumentid {_OHLC}",
        columns="time=ts_event,symbol=instrument_id",
        timezone="UTC",
        stamp="start",
        price_scale=1e9,
        scale_is_optional=True,
        daily_id="instrumentid",
    ),
    Layout(
        "databento",
        header="tsevent rtype instrumentid action price",
        lacks="orderid bidpx00",  # order book updates have a price too
        columns="time=ts_event,symbol=instrument_id",
        kind="trades",
        timezone="UTC",
        price_scale=1e9,
        scale_is_optional=True,
        daily_id="instrumentid",
    ),
    Layout(
        "firstrate",
        header=f"timestamp {_OHLC} volume",
        path=rf"/{_SYMBOL}_(full_\d+min|\d+min_sample)[^/]*$",
        order=f"time,{_BARS}",
        timezone=_NEW_YORK,
        stamp="start",
        common=True,
    ),
    _HISTDATA,
    replace(
        _HISTDATA, order=f"symbol,time,{_BARS}", row=r"[A-Z]+,\d{12}" + _FOUR_PRICES_AND_VOLUME
    ),
    replace(_HISTDATA, order=f"date,time,{_BARS}"),
    # Under another name, only its lack of volume tells it from NinjaTrader's export.
    replace(_HISTDATA, path=None, row=_PACKED_TIME + _NUMBER + r"{4},0(\.0*)?,*$", common=True),
    Layout(
        "kibot",
        row=r"\d\d/\d\d/\d{4},\d\d:\d\d" + _FOUR_PRICES_AND_VOLUME,
        order=f"date,time,{_BARS}",
        timezone=_NEW_YORK,
        stamp="start",
        date_order="mdy",
        common=True,
    ),
    # No zone: LEAN keeps each market's files in that market's own.
    Layout(
        "lean",
        path=rf"/\d{{8}}_({_SYMBOL}_(minute|second)_)?trade\.[^/]*$",
        order=f"milliseconds,{_BARS}",
        stamp="start",
        price_scale=1e4,
        in_exchange_time=True,
    ),
    # No zone: each broker sets its server's clock.
    Layout(
        "metatrader",
        header=f"{_OHLC} tickvol spread",
        row=_DOTTED_DATE + r",\d\d?:\d\d(:00)?" + _FOUR_PRICES_AND_VOLUME,
        order=f"date,time,{_BARS}",
        stamp="start",
        common=True,
    ),
    Layout(
        "metatrader",
        row=_DOTTED_DATE + r",\d\d?:\d\d(:00)?" + _NUMBER + "{7},*$",
        order=f"date,time,{_BARS},-,-",
        stamp="start",
        common=True,
    ),
    Layout(
        "metatrader",
        row=_DOTTED_DATE + r" \d\d?:\d\d(:00)?" + _NUMBER + "{6},*$",
        order=f"time,{_BARS},-",
        stamp="start",
        common=True,
    ),
    Layout(
        "ninjatrader",
        path=rf"(/{_SYMBOL}\.Last\.[^/]*)?$",
        row=_PACKED_TIME + _FOUR_PRICES_AND_VOLUME,
        order=f"time,{_BARS}",
        timezone="UTC",
        stamp="end",
        common=True,
    ),
    Layout(
        "polygon",
        header=f"ticker windowstart {_OHLC}",
        timezone="UTC",
        stamp="start",
        condition_codes="polygon",
    ),
    Layout(
        "polygon",
        header="conditions siptimestamp price size",
        columns="time=sip_timestamp",
        kind="trades",
        timezone="UTC",
        condition_codes="polygon",
    ),
    Layout(
        "stooq",
        header=f"ticker per date time {_OHLC} vol openint",
        timezone="Europe/Warsaw",
        stamp="start",
        symbol_edit=(r"(?i)\.US$", ""),
    ),
    Layout("tradestation", header=f"date time {_OHLC} up down", stamp="end", date_order="mdy"),
    Layout(
        "tradingview",
        header=f"time {_OHLC}",
        # The exchange is one word, and some have a second: CME_MINI, FX_IDC, LSE_DLY.
        path=rf"/([A-Z]+(_(MINI|IDC|DLY?|EOD))*_)?{_SYMBOL}, ?\d+[^/]*$",
        stamp="start",
    ),
    Layout(
        "wrds",
        header="date timem symroot price",
        kind="trades",
        timezone=_NEW_YORK,
        condition_codes="tape",
    ),
    Layout(
        "wrds",
        header="symbol date time price corr cond",
        kind="trades",
        timezone=_NEW_YORK,
        condition_codes="tape",
    ),
    # The first column holds the times. Its header labels the row of field names or of tickers.
    Layout("yfinance", header=f"price {_OHLC} volume", lacks="time date", stamp="start"),
    Layout("yfinance", header=f"datetime {_OHLC} dividends stocksplits", stamp="start"),
)
ALL_LAYOUTS = (GENERIC, *LAYOUTS, WIDE)
FORMATS = tuple(dict.fromkeys(layout.name for layout in ALL_LAYOUTS))
