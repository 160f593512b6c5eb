"""Changes, market events and feed changes as the pages list them."""

from collections.abc import Sequence
from itertools import groupby, pairwise

from volbreak.report.stock import Row, Stock
from volbreak.report.wording import sentence
from volbreak.wording.sentences import change_sentence


def stock_sentences(stock: Stock, *, relative: bool) -> list[str]:
    """A sentence for each change. Results of version 0.1 have no windows, only the regimes."""
    return [
        change_sentence(change, relative=relative)
        if change["method"]
        else sentence(change, *regimes, stock.clock)
        for change, regimes in zip(stock.changes, pairwise(stock.regimes), strict=True)
    ]


def feed_events(feed_changes: Sequence[Row]) -> list[Row]:
    """One row for each ``event``, with its ``symbols``: the widest first, and then the latest."""
    groups = [list(rows) for _, rows in groupby(feed_changes, lambda row: row["event"])]
    events = [
        changes[0]
        | {
            "symbols": sorted({change["symbol"] for change in changes}),
            "first_date": min(change["first_date"] for change in changes),
            "last_date": max(change["last_date"] for change in changes),
        }
        for changes in groups
    ]
    return sorted(events, key=lambda event: (len(event["symbols"]), event["date"]), reverse=True)
