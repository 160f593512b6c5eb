"""Wide tables: columns for each stock, for each time of day, or for each day."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from pathlib import PurePosixPath
from statistics import mode

from volbreak.readers.columns import (
    CLOCK,
    Floats,
    are_instants,
    are_one_stock,
    are_prices,
    are_words,
    find_columns,
    find_time_columns,
    is_ohlc,
    numbers,
)
from volbreak.readers.errors import NoTableError, UnreadableError, shown
from volbreak.readers.roles import (
    FIELD_NAMES,
    INDEX_NAMES,
    NAMES,
    PRICE_NAMES,
    ColumnChoice,
    HeaderNames,
    plain_name,
)
from volbreak.readers.tables import Body, CellTable, Row
from volbreak.readers.vendors import Layout

_TICKER = re.compile(r"\^?[A-Z0-9&]{1,9}([-._/=: ][A-Z0-9]{1,8}){0,2}!?( Equity| Index)?")
# R and Stata put a letter before a name that starts with a digit.
_TIME_LABEL = re.compile(r"(?i)[a-z]{0,5}_?([01]?\d|2[0-4])[:._h]?([0-5]\d)(?:[:._]?([0-5]\d))?")
_DATE_LABEL = re.compile(r"((19|20)\d\d([-/.]?\d\d){2}|\d\d?[-/.]\d\d?[-/.]\d{2,4})( 00:00:00)?")
# Names of fields that are also US tickers.
_ALSO_TICKERS = {*"tohlcv", "open", "low", "px", "mid", "mark", "sym", "size", "day", "dt", "ts"}
_SAMPLED_COLUMNS = 12
_FEW_COLUMNS = 5

_PAIR = re.compile(r"""\((['"])(.*)\1, (['"])(.*)\3\)""")


@dataclass(frozen=True)
class Stack:
    """Columns side by side that are read as rows, each set under one of the header's ``labels``.

    The labels have the ``role`` of a symbol, a clock or a date. ``places`` gives each role's column
    under each label, and ``shared`` the columns that are common to all.
    """

    shared: dict[str, int]
    role: str
    labels: tuple[str, ...]
    places: dict[str, tuple[int, ...]]

    @property
    def columns(self) -> dict[str, int]:
        first = {role: places[0] for role, places in self.places.items()}
        return self.shared | first | {self.role: min(first.values())}


def find_header(table: CellTable, is_forced: bool) -> Row | None:
    """The first row of the table's width that names a time; if forced, any that is no data."""
    if not table.has_lines:
        return table.head[0]
    width = mode(len(row.cells) for row in table.head[-20:]) if table.head else 0
    full = [
        row
        for row in table.head
        if width > 1 and len(row.cells) >= width - 1 and 2 * sum(map(bool, row.cells)) >= width
    ]
    timed = [row for row in full if HeaderNames(row.cells).time_places()]
    words = [row for row in full if is_forced and not row.cells[0][:1].isdigit()]
    header = max(timed or words, key=lambda row: sum(map(bool, row.cells)), default=None)
    if header is None and is_forced:
        raise NoTableError("--format wide needs a header: a time, then a symbol for each column.")
    return header


def find_stack(
    cells: list[str],
    table: CellTable,
    body: Body,
    path: PurePosixPath,
    choice: ColumnChoice,
    is_forced: bool,
) -> Stack | None:
    """How to read the table as wide. None if it is not, unless ``--format wide`` says so."""
    names = HeaderNames(cells)
    if not is_forced and {"close", "price"} & set(names.spelled):
        return None
    keys = _key_columns(names, choice, is_forced)
    places = [p for p, cell in enumerate(cells) if cell and p not in keys]
    unusual = [p for p in places if not _TICKER.fullmatch(cells[p])][:_SAMPLED_COLUMNS]
    words = [p for p in unusual if are_words(table.sample(p, body.first_line))]
    named = [p for p in (*places[:2], *words) if names.plain[p] in NAMES["symbol"].split()]
    places = [p for p in places if p not in words or p in named]
    if not keys or len(places) < (1 if is_forced else 2):
        if is_forced:
            raise NoTableError("--format wide needs a time column and a column for each stock.")
        return None
    symbol = {"symbol": named[0]} if named else {}
    unnamed = [cells[p] for p in places if p not in symbol.values()]
    for role, labels in (("clock", _as_clocks(unnamed)), ("date", _as_dates(unnamed))):
        if labels and not any(are_instants(table.sample(p, body.first_line)) for p in keys):
            shared = symbol | {"date" if role == "clock" else "clock": keys[-1]}
            prices = tuple(p for p in places if p not in symbol.values())
            return _distinct(Stack(shared, role, labels, {"price": prices}))
    if not is_forced and not _are_stocks(names, places, table, body):
        return None
    shared = find_time_columns(names, keys, table, body, choice, path)
    return _distinct(
        Stack(shared, "symbol", tuple(cells[p] for p in places), {"price": (*places,)})
    )


def _key_columns(names: HeaderNames, choice: ColumnChoice, is_forced: bool) -> list[int]:
    """The columns that say when a row is, and any row numbers before them."""
    if choice.columns:
        return sorted(names.place(name) for name in choice.columns.values())
    index = [p for p, name in enumerate(names.plain) if name in INDEX_NAMES and (name or p == 0)]
    timed = sorted(
        {*names.time_places(), *names.clock_parts().values(), *names.date_parts().values()}
    )
    first = 1 if 0 in index else 0
    sure = [p for p in timed if p <= first or names.spelled[p] not in _ALSO_TICKERS]
    sure = sure or ([] if index else timed[:1])
    return [*(p for p in index if p not in sure), *sure] or ([0] if is_forced else [])


def _as_clocks(labels: list[str]) -> tuple[str, ...]:
    """Times of day. Bare digits must rise in even steps, since some tickers are digits too."""
    if len(labels) > 2 and all(map(CLOCK.fullmatch, labels)):
        return tuple(labels)
    times = [[int(part) for part in m.groups("0")] for m in map(_TIME_LABEL.fullmatch, labels) if m]
    steps = [
        later - earlier for earlier, later in pairwise(3600 * h + 60 * m + s for h, m, s in times)
    ]
    if (
        len(times) < max(3, len(labels))
        or min(steps) <= 0
        or 2 * steps.count(mode(steps)) <= len(steps)
    ):
        return ()
    return tuple("{:02}:{:02}:{:02}".format(*time) for time in times)


def _as_dates(labels: list[str]) -> tuple[str, ...]:
    return tuple(labels) if all(map(_DATE_LABEL.fullmatch, labels)) else ()


def _are_stocks(names: HeaderNames, places: list[int], table: CellTable, body: Body) -> bool:
    """Whether the columns are surely stocks. Refuses those that may be either stocks or fields."""
    by_name = {names.spelled[place]: place for place in places}
    fields = (by_name.keys() & FIELD_NAMES) - _ALSO_TICKERS
    if fields & PRICE_NAMES:
        return False

    def values(place: int) -> Floats:
        return numbers(table.sample(place, body.first_line))

    has_initials = {"o", "c"} <= by_name.keys()
    if has_initials:
        bar = [values(by_name[name]) for name in "ohlc" if name in by_name]
        is_bar = len(bar) == 4 and is_ohlc(*bar)
        has_symbols = fields & set(NAMES["symbol"].split())
        if is_bar or has_symbols or are_one_stock(bar[0], bar[-1]):
            return False

    # Among hundreds of tickers, a few are spelled oddly or like fields.
    sampled = places[:_SAMPLED_COLUMNS]
    n_odd = len(fields) + sum(not _TICKER.fullmatch(names.cells[place]) for place in places)
    are_tickers = n_odd <= len(places) / 10 and (
        sum(not are_prices(table.sample(p, body.first_line)) for p in sampled) <= len(sampled) / 10
    )
    if not are_tickers and not has_initials:
        return False
    alike = [are_one_stock(*pair) for pair in pairwise(map(values, sampled))]
    are_alike = 2 * sum(alike) > len(alike)
    has_price = bool(by_name.keys() & PRICE_NAMES)
    if are_alike and has_price:
        return False
    may_be_fields = by_name.keys() <= _ALSO_TICKERS or (has_price and len(places) <= _FEW_COLUMNS)
    if are_alike or may_be_fields or not are_tickers:
        raise UnreadableError(
            f"the columns {', '.join(shown(names.cells[p]) for p in places[:8])} may be the "
            "tickers of several stocks, or the fields of one. For tickers give --format wide; "
            "otherwise name the price, as in --columns open=O,close=C or --columns price=NAME."
        )
    return True


def _distinct(stack: Stack) -> Stack:
    label, n_columns = Counter(stack.labels).most_common(1)[0]
    if n_columns > 1:
        raise UnreadableError(f"{n_columns} columns are named {shown(label)}. Keep one of them.")
    return stack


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
    table: CellTable,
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
