"""Find the months in which a table may differ from what is stored, without fetching its rows.

The database counts and sums its rows for each stock and month. The warehouse remembers those
figures from when table and home last agreed, beside its own fingerprint of the same dates. A month
in which either has changed is read again. So nothing has to undo what reading does to zones,
prices and symbols, and the raw rows need not have been kept.
"""

import datetime as dt
from collections import Counter
from collections.abc import Sequence

import polars as pl

from volbreak.calendars.selection import Selection
from volbreak.ingest import raw
from volbreak.ingest.removal import AGED_OUT, KEPT
from volbreak.sources.tables import Month
from volbreak.warehouse.connection import Database
from volbreak.wording.phrases import count, listing

_DAY = dt.timedelta(1)


def is_due(db: Database, file_id: int, every_days: int | None) -> bool:
    if every_days is None:
        return False
    last = db.recall(_fact(file_id))
    return not last or (dt.date.today() - dt.date.fromisoformat(last["on"])).days >= every_days


def months_to_read(
    db: Database, file_id: int, months: Sequence[Month], since: dt.date
) -> Selection:
    """The dates of the months that have changed, and those from ``since`` on."""
    last = db.recall(_fact(file_id))
    if not (months and last and last["months"]):
        return Selection()
    changed = {*map(tuple, last["months"])} ^ {*_entries(db, file_id, months)}
    read = dt.date.fromisoformat
    # A month is on the table's clock, which is within a day of the exchange's.
    spans = [(read(first) - _DAY, read(end) + _DAY) for first, end, _ in changed]
    return Selection.of_spans([*spans, (since, dt.date.max)])


def remember(db: Database, file_id: int, months: Sequence[Month], differing: pl.Series) -> None:
    """Record that the stored rows agree with ``months``, but for the ``differing`` dates."""
    still_open = [(str(date), str(date), "differs") for date in differing.unique()]
    entries = _entries(db, file_id, months) + still_open if months else []
    db.remember(_fact(file_id), {"on": str(dt.date.today()), "months": entries})


def differences(days: pl.DataFrame) -> list[str]:
    """A line for each stock and month of a table's differing ``days``, less those that aged out."""
    how = (
        pl.when(pl.col("n_stored") == 0)
        .then(pl.lit("new"))
        .when(pl.col("n_read") == 0)
        .then(pl.lit("gone"))
        .otherwise(pl.lit("changed"))
    )
    months = (
        days.filter(KEPT.ne_missing(AGED_OUT))
        .group_by("symbol", month=pl.col("date").dt.strftime("%Y-%m"))
        .agg(how=how.sort())
        .sort("symbol", "month")
    )
    return [
        f"{symbol}, {month}: {count(len(days), 'day')} ({listing(Counter(days))})"
        for symbol, month, days in months.iter_rows()
    ]


def _entries(db: Database, file_id: int, months: Sequence[Month]) -> list[tuple[str, str, str]]:
    stored = raw.fingerprints_by_date(db, file_id)
    entries = []
    for first, last, digest in months:
        ours = stored.filter(pl.col("date").is_between(first, last))["fingerprint"].sum()
        entries.append((str(first), str(last), f"{digest}:{ours}"))
    return entries


def _fact(file_id: int) -> str:
    return f"reconciled {file_id}"
