"""Changes, market events and feed changes as the pages list them."""

from collections.abc import Sequence
from itertools import pairwise
from operator import itemgetter

from volbreak.report.stock import Row, Stock
from volbreak.report.wording import sentence
from volbreak.sentences import change_sentence

_SAME_FEED_CHANGE_DAYS = 5


def stock_sentences(stock: Stock, *, relative: bool) -> list[str]:
    """A sentence for each change. Results of version 0.1 have no windows, only the regimes."""
    return [
        change_sentence(change, relative=relative)
        if change["method"]
        else sentence(change, *regimes, stock.clock)
        for change, regimes in zip(stock.changes, pairwise(stock.regimes), strict=True)
    ]


def shared_feed_changes(feed_changes: Sequence[Row]) -> list[Row]:
    """Those of one cause and about one first day as one row, with all their ``symbols``.

    The rows with the most stocks come first, and then the latest.
    """
    groups: list[list[Row]] = []
    for change in sorted(feed_changes, key=itemgetter("cause", "first_date")):
        if not groups or not _is_same(groups[-1][0], change):
            groups.append([])
        groups[-1].append(change)
    rows = [
        changes[0]
        | {
            "symbols": sorted({change["symbol"] for change in changes}),
            "last_date": max(change["last_date"] for change in changes),
        }
        for changes in groups
    ]
    return sorted(rows, key=lambda row: (len(row["symbols"]), row["first_date"]), reverse=True)


def _is_same(first: Row, later: Row) -> bool:
    days: int = (later["first_date"] - first["first_date"]).days
    return days <= _SAME_FEED_CHANGE_DAYS and first["cause"] == later["cause"]
