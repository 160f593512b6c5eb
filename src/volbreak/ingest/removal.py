"""The rule by which a new reading of a source may remove the rows stored from it.

The warehouse may hold the only copy, so a source takes back only stock-days that it still covers.
A file covers the dates from its first to its last. A table covers a stock-day if it has that date,
and that stock before and after it: its retention window may differ by stock, and its last days may
be half loaded. A large removal needs ``--allow-shrink``.

Stock-days are frames of ``symbol`` and ``date``, with the rows ``n_stored`` and ``n_read``.
"""

import polars as pl

from volbreak.errors import RefusedFileError
from volbreak.wording.phrases import count, some_of

# More stock-days than this are a large removal.
_MAX_REMOVED_DAYS = 20

_DATE, _N_STORED, _N_READ = pl.col("date"), pl.col("n_stored"), pl.col("n_read")
# Why a stock-day stays as it is stored, or null if the source is followed.
KEPT = pl.col("kept")
AGED_OUT, NOT_COVERED, TOO_MANY = "aged out", "not covered", "too many"


def with_uncovered_kept(days: pl.DataFrame, seen: pl.DataFrame, is_asked: bool) -> pl.DataFrame:
    """Adds ``kept`` to a table's differing ``days``. ``seen`` are the stock-days that it has.

    A stock's first and last day in the table may be cut off, so they are kept if they have shrunk.
    If the user ``is_asked`` for these very dates or stocks, only what has aged out is kept.
    """
    spans = seen.group_by("symbol").agg(first=_DATE.min(), last=_DATE.max())
    is_covered = (pl.col("last") > _DATE) & _DATE.is_in(seen["date"].unique().implode())
    kept = (
        pl.when(_N_READ >= _N_STORED)
        .then(None)
        .when((pl.col("first") >= _DATE).fill_null(True))
        .then(pl.lit(AGED_OUT))
        .when(~is_covered & (not is_asked))
        .then(pl.lit(NOT_COVERED))
    )
    return days.join(spans, on="symbol", how="left").select(*days.columns, kept=kept)


def with_large_removal_kept(days: pl.DataFrame) -> pl.DataFrame:
    """A day that would lose most of its rows counts as removed, as when old bars are rolled up."""
    is_removed = KEPT.is_null() & (2 * _N_READ < _N_STORED)
    if days.filter(is_removed).height <= _MAX_REMOVED_DAYS:
        return days
    return days.with_columns(kept=pl.when(is_removed).then(pl.lit(TOO_MANY)).otherwise(KEPT))


def spared_by_file(stored: pl.DataFrame, read: pl.DataFrame) -> pl.DataFrame:
    """The ``stored`` stock-days that a file's new version lacks, if that is a large removal.

    A file is sent whole, so it takes more than from a table: over half of them, on several dates.
    """
    lost = stored.join(read, on=["symbol", "date"], how="anti")
    n_left = read.filter(_DATE.is_in(stored["date"].unique().implode())).height
    is_large = lost.height > _MAX_REMOVED_DAYS and 2 * n_left < stored.height
    return lost if is_large and lost["date"].n_unique() > 1 else lost.clear()


def large_removal(source: str, days: pl.DataFrame, n_more: int = 0) -> RefusedFileError:
    """``n_more`` stock-days, which have aged out, would be removed by the flag too."""
    more = (
        f", which also removes {count(n_more, 'older stock-day')} in this range" if n_more else ""
    )
    return RefusedFileError(
        source,
        f"it no longer has the rows of {described(days)}. Those were not removed. If that is "
        f"meant, run this again with --allow-shrink{more}.",
    )


def kept_note(days: pl.DataFrame) -> str:
    return (
        f"it lacks rows of {described(days)}, so the stored ones were kept. To remove them, give "
        "`volbreak reprocess` those dates and stocks, and --allow-shrink."
    )


def described(days: pl.DataFrame) -> str:
    """As in ``10 stock-days of 2 stocks (A, B) from 2024-03-04 to 2024-03-08``."""
    symbols, dates = sorted(set(days["symbol"])), days["date"].sort()
    when = f"on {dates[0]}" if dates[0] == dates[-1] else f"from {dates[0]} to {dates[-1]}"
    stocks = f"{count(len(symbols), 'stock')} ({some_of(symbols, 5)})"
    return f"{count(days.height, 'stock-day')} of {stocks} {when}"
