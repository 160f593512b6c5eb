"""Vendors' layouts, as data. docs/input.md says what each was checked against."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from volbreak.readers.metadata import Kind, Stamp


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
    scaled_from: float = 0.0
    """Smaller prices are taken as they stand."""
    symbol_edit: tuple[str, str] | None = None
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
_FOUR_PRICES_AND_VOLUME = r"(,\d+(\.\d*)?){5},*$"

GENERIC = Layout("generic")
LAYOUTS = (
    Layout(
        "alpaca",
        header=f"timestamp {_OHLC} tradecount vwap",
        stamp="start",
    ),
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
        "daily_taq",
        header="time symbol salecondition tradeprice tradecorrectionindicator",
        columns="clock=time",
        kind="trades",
        timezone=_NEW_YORK,
        symbol_edit=(r" +", "."),
    ),
    Layout(
        "databento",
        header=f"tsevent rtype instrumentid {_OHLC}",
        columns="time=ts_event,symbol=instrument_id",
        timezone="UTC",
        stamp="start",
        price_scale=1e9,
        scaled_from=1e7,
    ),
    Layout(
        "databento",
        header="tsevent rtype instrumentid action price",
        lacks="orderid bidpx00",  # order book updates have a price too
        columns="time=ts_event,symbol=instrument_id",
        kind="trades",
        timezone="UTC",
        price_scale=1e9,
        scaled_from=1e7,
    ),
    Layout(
        "firstrate",
        header=f"timestamp {_OHLC} volume",
        path=rf"/{_SYMBOL}_(full_\d+min|\d+min_sample)[^/]*$",
        order="time,open,high,low,close,volume",
        timezone=_NEW_YORK,
        stamp="start",
        common=True,
    ),
    Layout(
        "kibot",
        row=r"\d\d/\d\d/\d{4},\d\d:\d\d" + _FOUR_PRICES_AND_VOLUME,
        order="date,time,open,high,low,close,volume",
        timezone=_NEW_YORK,
        stamp="start",
        date_order="mdy",
        common=True,
    ),
    # No zone: LEAN keeps each market's files in that market's own.
    Layout(
        "lean",
        path=rf"/\d{{8}}_({_SYMBOL}_(minute|second)_)?trade\.[^/]*$",
        order="milliseconds,open,high,low,close,volume",
        stamp="start",
        price_scale=1e4,
    ),
    Layout(
        "polygon",
        header=f"ticker windowstart {_OHLC}",
        timezone="UTC",
        stamp="start",
    ),
    Layout(
        "stooq",
        header=f"ticker per date time {_OHLC} vol openint",
        timezone="Europe/Warsaw",
        stamp="start",
        symbol_edit=(r"(?i)\.US$", ""),
    ),
    Layout(
        "tradestation",
        header=f"date time {_OHLC} up down",
        stamp="end",
        date_order="mdy",
    ),
    Layout(
        "tradingview",
        header=f"time {_OHLC}",
        path=rf"/([A-Z_]+_)?{_SYMBOL}, ?\d+[^/]*$",
        stamp="start",
    ),
    Layout("wrds", header="date timem symroot price", kind="trades", timezone=_NEW_YORK),
    Layout("wrds", header="symbol date time price corr cond", kind="trades", timezone=_NEW_YORK),
    # The first column holds the times. Its header labels the row of field names or of tickers.
    Layout("yfinance", header=f"price {_OHLC} volume", lacks="time date", stamp="start"),
    Layout("yfinance", header=f"datetime {_OHLC} dividends stocksplits", stamp="start"),
)
FORMATS = (GENERIC.name, *dict.fromkeys(layout.name for layout in LAYOUTS))
