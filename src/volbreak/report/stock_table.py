"""The index's table of all stocks, as table.js takes it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from volbreak.report.names import symbols_argument
from volbreak.report.stock import Row
from volbreak.wording.phrases import p_value, time_range

# A cell is its text, the value that it sorts by, and sometimes a tag.
Cell = tuple[object, ...]

_BLANK = ("", None)
_CHANGE_COLUMNS = ("Kind", "Scope", "Window", "Volatility")


def stock_table(
    stocks: Sequence[Row], changes: Sequence[Row], links: Mapping[str, str], method: str
) -> Row:
    """The ``headers``, the ``filters`` that can be chosen, and a row for each of ``stocks``.

    A row shows the stock's first change. Its ``filtered`` has, by the number of each filter that
    it passes, the cells of the strongest change that passes; null if that is the same one.
    """
    scopes = {change["scope"] for change in changes} - {None}
    groups = sorted(scopes - {"market", "own"})
    filters = [scope for scope in ("market", *groups, "own") if scope in scopes]
    by_symbol = defaultdict(list)
    for change in sorted(changes, key=_strength):
        by_symbol[change["symbol"]].append(change)

    rows = []
    for stock in stocks:
        symbol, own = stock["symbol"], by_symbol[stock["symbol"]]
        passing = {filters.index(c["scope"]): c for c in reversed(own) if c["scope"]}
        passing |= {len(filters): c for c in reversed(own) if c["suspect"]}
        rows.append(
            ({"link": links[symbol]} if symbol in links else {"argument": symbols_argument(symbol)})
            | {
                "cells": _cells(stock, own, method),
                "filtered": {
                    number: None if change is own[0] else _change_cells(change)
                    for number, change in passing.items()
                },
            }
        )
    labels = [{"market": "Market", "own": "Own"}.get(s, f"Group: {s}") for s in filters]
    first = "Strongest change" if method == "scan" else "First change"
    p_values = ["Scan p"] if method == "scan" else ["Paper p", "Robust p"]
    return {
        "headers": ["Symbol", first, *_CHANGE_COLUMNS, "Changes", *p_values, "q", "Days"],
        "filters": labels + ["Suspect"] * any(change["suspect"] for change in changes),
        "rows": rows,
    }


def _strength(change: Row) -> tuple[bool, float, float]:
    return change["depth"] != 0, change["search_p"] or 0, change["global_log10_p"]


def _cells(stock: Row, changes: Sequence[Row], method: str) -> list[Cell]:
    if stock["status"] != "ok":
        finding: list[Cell] = [(f"not tested: {stock['status'].replace('_', ' ')}", None)]
        finding += [_BLANK] * (7 if method == "scan" else 8)
    else:
        finding = _change_cells(changes[0]) if changes else [("no change", None), *[_BLANK] * 4]
        n_suspect = sum(bool(change["suspect"]) for change in changes)
        note = f" ({n_suspect} suspect)" if n_suspect else ""
        finding.append((f"{stock['n_changes']}{note}", stock["n_changes"]))
        if method != "scan":
            log10_p = stock["global_log10_p"]
            finding.append((p_value(stock["global_p"], log10_p), log10_p))
        for name in ("search_p" if method == "scan" else "robust_p", "q_value"):
            finding.append((p_value(stock[name]), stock[name]))
    return [(stock["symbol"],) * 2, *finding, (f"{stock['n_days']:,}", stock["n_days"])]


def _change_cells(change: Row) -> list[Cell]:
    date, ratio = str(change["change_date"]), change["volatility_ratio"]
    return [
        (date, date, "suspect") if change["suspect"] else (date, date),
        *((text or "", text) for text in (change["kind"], change["scope"], _window(change))),
        (f"×{ratio:.2f}", ratio),
    ]


def _window(change: Row) -> str | None:
    start, end = change["window_start"], change["window_end"]
    return None if start is None else time_range(start, end, "–")
