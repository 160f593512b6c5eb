"""Columns that are named by a field and a ticker, as pandas saves a yfinance download."""

import re
from pathlib import PurePosixPath

from volbreak.readers.errors import UnreadableError, shown
from volbreak.readers.formats.tables import Body, Row, Table
from volbreak.readers.layout.columns import find_columns
from volbreak.readers.layout.header_names import PRICE_NAMES, HeaderNames
from volbreak.readers.layout.roles import NAMES, ColumnChoice, plain_name
from volbreak.readers.layout.vendors import Layout
from volbreak.readers.layout.wide import Stack

_PAIR = re.compile(r"""\((['"])(.*)\1, (['"])(.*)\3\)""")


def fields_and_tickers(header: Row, body: Body) -> tuple[list[str], list[str]]:
    """The field of each column, and its ticker; no tickers if the names have one level.

    A CSV file has a row for each level. Parquet has names such as ``('Close', 'AAPL')``.
    """
    pairs = [_PAIR.fullmatch(cell) for cell in header.cells]
    if any(pairs):
        levels = [[pair[group] if pair else "" for pair in pairs] for group in (2, 4)]
        fields, tickers = sorted(levels, key=_n_fields, reverse=True)
        # What has one name, such as the index, is no stock's.
        is_shared = [not (field and ticker) for field, ticker in zip(*levels, strict=True)]
        for place in (place for place, shared in enumerate(is_shared) if shared):
            fields[place] = fields[place] or tickers[place] or header.cells[place]
            tickers[place] = ""
        return fields, tickers
    label = next(iter(HeaderNames(header.cells).time_places()), 0)
    alike = (row.cells for row in body.above if len(row.cells) == len(header.cells))
    tickers = next((c for c in alike if c != header.cells and plain_name(c[label]) == "ticker"), [])
    return header.cells, [ticker if place != label else "" for place, ticker in enumerate(tickers)]


def stack_by_ticker(
    names: HeaderNames,
    tickers: list[str],
    table: Table,
    body: Body,
    layout: Layout,
    choice: ColumnChoice,
    path: PurePosixPath,
) -> Stack | None:
    """The roles are found among the first stock's columns, and are the same for the others."""
    priced = (own for own, name in zip(tickers, names.plain, strict=True) if name in PRICE_NAMES)
    stocks = tuple(dict.fromkeys(filter(None, priced)))
    if not stocks:
        return None
    first = [
        n if own in (stocks[0], "") else "-" for n, own in zip(names.cells, tickers, strict=True)
    ]
    columns = find_columns(HeaderNames(first), table, body, layout, choice, path)
    place_of = {pair: place for place, pair in enumerate(zip(tickers, names.plain, strict=True))}
    places = {}
    for role, place in columns.items():
        own = [place_of.get((stock, names.plain[place]), -1) for stock in stocks]
        if tickers[place] and -1 not in own:
            places[role] = tuple(own)
        elif tickers[place] and role in ("open", "close", "price"):
            raise UnreadableError(
                f"{shown(stocks[own.index(-1)])} lacks the column {shown(names.cells[place])} "
                "that other stocks have. Add it, or save that stock apart."
            )
    shared = {role: place for role, place in columns.items() if not tickers[place]}
    return Stack(shared, "symbol", stocks, places)


def _n_fields(names: list[str]) -> int:
    """How many of the names are those of a bar's or a price's fields."""
    fields = {*PRICE_NAMES, *NAMES["open"].split(), *NAMES["volume"].split()}
    return sum(plain_name(name) in fields for name in names)
