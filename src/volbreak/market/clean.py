"""Cleaning: which raw rows count as prices of the session, and why the others do not."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from volbreak.market.calendar import NS_PER_SECOND
from volbreak.market.pieces import unpack
from volbreak.market.rules import TickRules
from volbreak.market.ticks import clean_ticks

ROW_OUTCOMES = (
    "kept",
    "merged",
    "outside_session",
    "bad_price",
    "corrected",
    "sale_condition",
    "outlier",
)


@dataclass(frozen=True)
class Cleaned:
    """The rows that count, in order of ``day`` and ``time``, and each piece's rows by outcome."""

    rows: pl.DataFrame
    row_counts: pl.DataFrame


class _Ledger:
    """Counts each piece's rows as they are dropped, so that none goes unaccounted for."""

    def __init__(self, n_pieces: int) -> None:
        self.counts = {outcome: np.zeros(n_pieces, dtype=np.int64) for outcome in ROW_OUTCOMES}

    def record(self, outcome: str, pieces: pl.Series) -> None:
        self.counts[outcome] += np.bincount(pieces.to_numpy(), minlength=len(self.counts[outcome]))

    def keep(self, rows: pl.DataFrame, passes: pl.Expr, otherwise: str) -> pl.DataFrame:
        passed = rows.select(passes.fill_null(False)).to_series()
        if passed.all():
            return rows
        self.record(otherwise, rows["piece"].filter(~passed))
        return rows.filter(passed)


def clean(pieces: pl.DataFrame, rules: TickRules) -> Cleaned:
    """Clean ``pieces`` that carry their stock-day's number, ``day``, and its session's bounds.

    They come in order of ``day``, and within a day in the order in which they were read.
    """
    ledger = _Ledger(pieces.height)
    rows = unpack(pieces.with_row_index("piece"), "piece", "day")
    rows = ledger.keep(rows, _in_session(pieces), otherwise="outside_session")
    rows = ledger.keep(rows, _has_price(pieces), otherwise="bad_price")
    smallest_step = _smallest_step(rows)
    if smallest_step < 0:
        rows = rows.sort("day", "time", maintain_order=True)
    if smallest_step <= 0:
        rows = ledger.keep(rows, _has_last_word(pieces), otherwise="merged")
    if (pieces["kind"] == "trades").any():
        rows = _clean_trades(rows, pieces, rules, ledger)
    ledger.record("kept", rows["piece"])
    return Cleaned(rows, pl.DataFrame(ledger.counts))


def _of_piece(values: pl.Series) -> pl.Expr:
    """For each row, its piece's entry in ``values``."""
    if values.n_unique() == 1:
        return pl.lit(values[0], values.dtype)
    return pl.lit(values).gather("piece")


def _in_session(pieces: pl.DataFrame) -> pl.Expr:
    """A bar must lie wholly inside the morning or the afternoon; a trade may lie on their ends."""
    bar = pieces["bar_seconds"].cast(pl.Int64) * NS_PER_SECOND

    def within(start: str, end: str) -> pl.Expr:
        return pl.col("time").is_between(_of_piece(pieces[start] + bar), _of_piece(pieces[end]))

    if (pieces["break_start"] == pieces["break_end"]).all():
        return within("open", "close")
    return within("open", "break_start") | within("break_end", "close")


def _has_price(pieces: pl.DataFrame) -> pl.Expr:
    def usable(name: str) -> pl.Expr:
        return pl.col(name).is_finite() & (pl.col(name) > 0)

    is_bar = pieces["kind"] == "bars"
    if not is_bar.any():
        return usable("price")
    return usable("price") & (usable("open") | ~_of_piece(is_bar))


def _smallest_step(rows: pl.DataFrame) -> int:
    """Negative if a day's times go back, zero if one repeats, else positive."""
    days, times = rows["day"].to_numpy(), rows["time"].to_numpy()
    suspects = np.flatnonzero(times[1:] <= times[:-1])
    suspects = suspects[days[suspects] == days[suspects + 1]]
    return int((times[suspects + 1] - times[suspects]).min(initial=1))


def _has_last_word(pieces: pl.DataFrame) -> pl.Expr:
    """The last row of a time wins. If it is a trade, so do its file's others of that time."""
    day, time = pl.col("day"), pl.col("time")
    is_last = day.ne_missing(day.shift(-1)) | time.ne_missing(time.shift(-1))
    precedence = _of_piece(pieces["precedence"])
    in_last_file = precedence == pl.when(is_last).then(precedence).backward_fill()
    return is_last | (_of_piece(pieces["kind"] == "trades") & in_last_file)


def _clean_trades(
    rows: pl.DataFrame, pieces: pl.DataFrame, rules: TickRules, ledger: _Ledger
) -> pl.DataFrame:
    is_trade = _of_piece(pieces["kind"] == "trades")
    codes = {"condition": pl.String, "correction": pl.Int16}
    trades = rows.filter(is_trade).with_columns(
        pl.lit(None, dtype).alias(name) for name, dtype in codes.items() if name not in rows.columns
    )
    trades = clean_ticks(trades, rules)
    for (outcome,), dropped in trades.filter(pl.col("outcome") != "kept").group_by("outcome"):
        ledger.record(str(outcome), dropped["piece"])
    trades = trades.filter(pl.col("outcome") == "kept").select(rows.columns)
    others = rows.filter(~is_trade)
    return pl.concat([trades, others]).sort("day", "time") if others.height else trades
