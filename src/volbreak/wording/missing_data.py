"""The problems of the table ``missing_data`` as sentences."""

from collections.abc import Mapping
from typing import Any

from volbreak.wording.phrases import count, some_of

_SENTENCES = {
    "removed": "Published data was taken away: {days} on {dates}, of {stocks}. If that was meant, "
    "accept it with `volbreak reprocess --start {first} --end {last}`. To get them back, put their "
    "rows back in the table or file. A file that is sent again replaces all its rows for those "
    "dates, so send a correction under a new name.",
    "accepted": "Removed, as asked: {days} on {dates}, of {stocks}.",
    "no_session": "A whole session is missing: there is no data for {dates}, which was expected "
    "for {stocks}. Unless the exchange was closed, load that day's file.",
    "absent": "More stocks than usual did not arrive: {stocks} came in the session before, but "
    "not on {dates}. Load their rows.",
    "ends_early": "The data ends before the close on {dates}, for {stocks}. The days are tested "
    "as they are. If a download was cut off, load the whole day again.",
    "starts_late": "The data starts after the open on {dates}, for {stocks}. The days are tested "
    "as they are. If a download was cut off, load the whole day again.",
    "stopped": "No data on {dates} for {stocks}, as after a delisting or in a halt.",
}


def missing_sentence(row: Mapping[str, Any]) -> str:
    """``row`` has a ``problem``, with its ``dates``, its ``symbols`` and its ``n_days``."""
    dates, symbols = [str(date) for date in row["dates"]], row["symbols"]
    span = f"{len(dates):,} sessions from {dates[0]} to {dates[-1]}"
    return _SENTENCES[row["problem"]].format(
        first=dates[0],
        last=dates[-1],
        days=count(row["n_days"], "valid stock-day"),
        dates=span if len(dates) > 10 else ", ".join(dates),
        stocks=f"{count(len(symbols), 'stock')} ({some_of(symbols, 5)})",
    )
