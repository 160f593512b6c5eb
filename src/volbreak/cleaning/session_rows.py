"""Which rows lie in their session. ``pieces`` carry the bounds of theirs."""

import polars as pl

from volbreak.calendars.calendar import NS_PER_SECOND
from volbreak.cleaning.pieces import of_piece


def is_in_session(pieces: pl.DataFrame) -> pl.Expr:
    return _in_hours(pieces) | _in_auction(pieces) if _has_auction(pieces) else _in_hours(pieces)


def _has_auction(pieces: pl.DataFrame) -> bool:
    return (pieces["auction_end"] > pieces["close"]).any()


def _in_hours(pieces: pl.DataFrame) -> pl.Expr:
    """A bar must lie wholly inside the morning or the afternoon; a trade may lie on their ends."""
    bar = pieces["bar_seconds"].cast(pl.Int64) * NS_PER_SECOND

    def within(start: str, end: str) -> pl.Expr:
        return pl.col("time").is_between(of_piece(pieces[start] + bar), of_piece(pieces[end]))

    if (pieces["break_start"] == pieces["break_end"]).all():
        return within("open", "close")
    return within("open", "break_start") | within("break_end", "close")


def _in_auction(pieces: pl.DataFrame) -> pl.Expr:
    """A trade may lie on the end of the closing auction; a bar must start before it."""
    bar = pieces["bar_seconds"].cast(pl.Int64) * NS_PER_SECOND
    latest = pieces["auction_end"] + (bar - 1).clip(lower_bound=0)
    return pl.col("time").is_between(of_piece(pieces["close"] + bar), of_piece(latest))


def with_auction_prices(rows: pl.DataFrame, pieces: pl.DataFrame) -> pl.DataFrame:
    """Of a bar that ends after the closing auction, only the open can be the auction's price."""
    if "open" not in rows.columns or not _has_auction(pieces):
        return rows
    ends_later = pl.col("time") > of_piece(pieces["auction_end"])
    return rows.with_columns(price=pl.when(ends_later).then("open").otherwise("price"))
