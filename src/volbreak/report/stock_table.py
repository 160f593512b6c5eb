"""The index's table of all stocks and their changes, as table.js takes it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from volbreak.report.markup import short
from volbreak.report.names import symbols_argument
from volbreak.report.stock import Row

_DIGITS = 4
_CHANGE_FIELDS = (
    *("next_date", "change_date", "kind", "volatility_ratio", "typical_ratio", "scope"),
    *("window_start", "window_end", "window_ratio"),
    *("other_window_start", "other_window_end", "other_window_ratio", "suspect"),
)


def stock_table(
    stocks: Sequence[Row], changes: Sequence[Row], links: Mapping[str, str], method: str
) -> Row:
    """The ``stocks``, each with its ``changes``, the main one first, as lists of the ``fields``."""
    p_values = ("search_p",) if method == "scan" else ("global_p", "robust_p")
    fields = (*p_values, *_CHANGE_FIELDS)
    by_symbol = defaultdict(list)
    for change in sorted(changes, key=lambda change: change["depth"] != 0):
        values = [short(change.get(name), _DIGITS) for name in fields]
        while values[-1] is None:  # most changes lack the last fields
            values.pop()
        by_symbol[change["symbol"]].append(values)

    rows = []
    for stock in stocks:
        symbol = stock["symbol"]
        # A stock without a change shows the p-values of its whole history.
        names = (
            "symbol",
            "status",
            "n_changes",
            "n_days",
            *(() if by_symbol[symbol] else p_values),
        )
        page = (
            {"link": links[symbol]} if symbol in links else {"argument": symbols_argument(symbol)}
        )
        rows.append(
            {name: short(stock.get(name), _DIGITS) for name in names}
            | page
            | {"changes": by_symbol[symbol]}
        )
    scopes = {change["scope"] for change in changes}
    groups = sorted(scopes - {None, "market", "own"})
    return {
        "fields": fields,
        "stocks": rows,
        "scopes": [scope for scope in ("market", *groups, "own") if scope in scopes],
    }
