"""Feed changes: their causes, words and fixes, and the incidents in which many stocks share one."""

import datetime as dt
from dataclasses import dataclass
from typing import Literal

import polars as pl

from volbreak.warehouse.connection import Database, packaged_sql

Cause = Literal[
    "clock",
    "filled_bars",
    "late_start",
    "early_end",
    "missing_intervals",
    "bar_length",
    "stale_prices",
    "stale_open",
    "price_step",
    "bad_prints",
    "noisy_prices",
    "smoothed_prices",
    "source",
    "extremes",
]

LONGEST_AUCTION = 10
"""In minutes. Shanghai's closing call takes 3, Tokyo's 5 and Seoul's 10."""

_ONE_SIDE = "or test the days on one side with --since or --until."
_COMPLETE = f"Load complete files for these days, {_ONE_SIDE}"
_HOURS = f"Unless the exchange had other hours then, load complete files, {_ONE_SIDE}"
MAY_BE_AUCTION = (
    "The exchange may hold a call auction then, in which nothing trades: if its rules changed on "
    f"that date, the change is real. If not, load complete files, {_ONE_SIDE}"
)
_FIXES: dict[Cause, str] = {
    "clock": "Put these days in a file of their own, and give its --timezone or --stamp.",
    "filled_bars": f"They were dropped, which leaves their intervals empty. {_COMPLETE}",
    "late_start": _HOURS,
    "early_end": _HOURS,
    "missing_intervals": _HOURS,
    "bar_length": f"Load bars of one length, or set --minutes to a multiple of both, {_ONE_SIDE}",
    "stale_prices": f"The vendor may be repeating the last price. {_COMPLETE}",
    "stale_open": f"This puts the overnight return into the day. Load true opens, {_ONE_SIDE}",
    "price_step": f"Load prices with more decimals, or raise --minutes, {_ONE_SIDE}",
    "bad_prints": "Some may remain. If raw and adjusted prices are mixed, load only one kind.",
    "noisy_prices": f"If two sources, or raw and adjusted prices, are mixed, load one, {_ONE_SIDE}",
    "smoothed_prices": f"Load last prices, not averaged or interpolated ones, {_ONE_SIDE}",
    "extremes": f"Give --volatility-from closes, {_ONE_SIDE}",
    "source": f"Sources differ most at the open and the close. Load one throughout, {_ONE_SIDE}",
}


@dataclass(frozen=True)
class FeedChange:
    """The valid days ``start:stop`` of a stock, on which its data is different.

    Attributes
    ----------
    cause, finding
        What is different, as a key and in words.
    intervals
        The intervals whose returns it distorts. None are named if it can touch any, a little.
    ratios
        The least and the most by which it can multiply the volatility of the other intervals.
    is_harmless
        No fault is known, only that the data has another origin.
    is_gradual
        It grows or fades over months, so its start and its end are rough.
    shift
        The minutes by which a moved clock is later.
    fix
        What to do, if that is not what its cause usually needs.
    """

    start: int
    stop: int
    cause: Cause
    finding: str
    intervals: frozenset[int] = frozenset()
    ratios: tuple[float, float] = (0.95, 1.05)
    is_harmless: bool = False
    is_gradual: bool = False
    shift: int = 0
    fix: str | None = None

    @property
    def detail(self) -> str:
        return f"{self.finding}. {self.fix or _FIXES[self.cause]}"

    def edges(self, n_days: int) -> list[int]:
        """The numbers of days before its start and its end, unless the history's own."""
        return [edge for edge in (self.start, self.stop) if 0 < edge < n_days]


def feed_changes(db: Database, **tables: pl.DataFrame) -> pl.DataFrame:
    """``feed_changes``, in order of the ``incident`` that each is part of: a row of `feed_events`.

    ``begins`` and ``ends`` say whether the stock has valid days before the span, and after it. The
    ``date`` is the span's first day, or its last if it starts with the history. ``tables`` stand
    in for ``feed_changes`` and ``stock_summary``.
    """
    return db.frame(
        f"""
        WITH incidents AS (
            SELECT *, row_number() OVER (ORDER BY cause, edge DESC, earliest) AS incident
            FROM ({packaged_sql("queries")["feed_events"]})
        ),
        changes AS (
            SELECT
                feed.*,
                feed.first_date > stock.first_date AS begins,
                feed.last_date < stock.last_date AS ends,
                if(begins, feed.first_date, feed.last_date) AS date
            FROM feed_changes AS feed JOIN stock_summary AS stock USING (symbol)
        )
        SELECT changes.*, incident
        FROM changes LEFT JOIN incidents
            ON changes.cause = incidents.cause
            AND edge = if(begins, 'begins', 'ends')
            AND changes.date BETWEEN earliest AND latest
        ORDER BY incident, changes.date, symbol, last_date
        """,
        **tables,
    )


def incidents(changes: pl.DataFrame) -> pl.DataFrame:
    """A row for each ``incident`` of ``changes``, with its ``symbols``; the widest first.

    ``first_date`` and ``last_date`` are those of most stocks, ``earliest`` and ``latest`` of any.
    Where the stocks' details differ, ``detail`` is the commonest, and names a stock that it is of.
    """
    detail, symbol = pl.col("detail"), pl.col("symbol")
    commonest = detail.mode().sort().first()
    example = pl.format(
        "In {}, for example: {}", symbol.filter(detail == commonest).min(), commonest
    )
    return (
        changes.group_by("incident")
        .agg(
            pl.col("cause", "begins").first(),
            pl.col("first_date", "last_date", "ends").mode().sort().first(),
            detail=pl.when(detail.n_unique() > 1).then(example).otherwise(commonest),
            symbols=pl.col("symbol").unique().sort(),
            earliest=pl.col("first_date").min(),
            latest=pl.col("last_date").max(),
            last_start=pl.col("first_date").max(),
            first_end=pl.col("last_date").min(),
            any_ends=pl.col("ends").any(),
        )
        .sort(pl.col("symbols").list.len(), "last_date", "incident", descending=True)
    )


def feed_notes(changes: pl.DataFrame) -> list[tuple[str, list[str]]]:
    """A note for each incident, with the stocks that it hit."""
    notes = []
    for incident in incidents(changes).iter_rows(named=True):
        starts = _dates(incident["earliest"], incident["last_start"])
        start = f" from {starts}" if incident["begins"] else ""
        stop = f" until {_dates(incident['first_end'], incident['latest'])}" * incident["any_ends"]
        text = (
            f"the feed is different{start}{stop} ({incident['cause']}), so changes in volatility "
            f"found there are suspect. {incident['detail']}"
        )
        notes.append((text, incident["symbols"]))
    return notes


def _dates(first: dt.date, last: dt.date) -> str:
    return str(first) if first == last else f"between {first} and {last}"
