"""Drop the raw rows that are not prices of the session, and count them by reason."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from volbreak.calendars.calendar import NS_PER_SECOND, Calendar
from volbreak.grids.bad_prices import clean_ticks, find_bad_prints, is_filled
from volbreak.ingest.pieces import of_piece, unpack
from volbreak.settings import DayLimits, TickRules
from volbreak.wording.phrases import count

ROW_OUTCOMES = (
    "kept",
    "merged",
    "outside_session",
    "bad_price",
    "corrected",
    "sale_condition",
    "outlier",
    "filled",
    "bad_print",
)
# A conflicting row is also merged, so it is no outcome of its own.
ROW_COUNTS = (*ROW_OUTCOMES, "conflicting")


SESSION_BOUNDS = ("open", "break_start", "break_end", "close")


@dataclass(frozen=True)
class Cleaned:
    """The result of cleaning a batch of pieces. Every frame is in order of ``day``.

    ``days`` has a row for each stock-day, numbered by ``day``, with the bounds of its session.
    ``rows`` are those of ``all_rows`` that were kept, in order of ``time`` within a day.
    ``pieces`` have gained the columns of ``ROW_COUNTS``.
    """

    days: pl.DataFrame
    pieces: pl.DataFrame
    all_rows: pl.DataFrame
    rows: pl.DataFrame

    @property
    def row_counts(self) -> pl.DataFrame:
        return self.pieces.filter(~pl.col("is_echo")).select("piece_id", "file_id", *ROW_COUNTS)


class _RowCounter:
    """Counts each piece's rows by outcome as they are dropped."""

    def __init__(self, n_pieces: int) -> None:
        self.counts = {outcome: np.zeros(n_pieces, dtype=np.int64) for outcome in ROW_COUNTS}

    def record(self, outcome: str, pieces: pl.Series) -> None:
        self.counts[outcome] += np.bincount(pieces.to_numpy(), minlength=len(self.counts[outcome]))

    def keep(self, rows: pl.DataFrame, passes: pl.Expr, otherwise: str) -> pl.DataFrame:
        passed = rows.select(passes.fill_null(False)).to_series()
        if passed.all():
            return rows
        self.record(otherwise, rows["piece"].filter(~passed))
        return rows.filter(passed)


def clean(pieces: pl.DataFrame, calendar: Calendar, limits: DayLimits, rules: TickRules) -> Cleaned:
    """Drop the rows that are not prices of the session. ``pieces`` holds whole stock-days."""
    pieces = _with_sessions(_in_order_of_day(pieces), calendar)
    counter = _RowCounter(pieces.height)
    all_rows = unpack(pieces.with_row_index("piece"), "piece", "day")
    rows = counter.keep(all_rows, _is_in_session(pieces), otherwise="outside_session")
    rows = _with_auction_prices(_with_opens(rows, pieces), pieces)
    rows = counter.keep(rows, _has_price(pieces), otherwise="bad_price")
    rows = _merge_repeats(rows, pieces, limits, counter)
    if "volume_level" in rows.columns:
        rows = counter.keep(rows, ~is_filled(rows), otherwise="filled")
    if (pieces["kind"] != "trades").any():
        rows = counter.keep(rows, ~_is_bad_print(rows, pieces, limits), otherwise="bad_print")
    if (pieces["kind"] == "trades").any():
        rows = _clean_trades(rows, pieces, rules, counter)
    counter.record("kept", rows["piece"])

    pieces = pieces.with_columns(**counter.counts)
    in_session = ~pl.col("is_echo") & (pl.sum_horizontal(ROW_OUTCOMES) > pl.col("outside_session"))
    has_rows = np.zeros(pieces["day"][-1] + 1, dtype=bool)
    has_rows[pieces.select(pl.col("day").filter(in_session))["day"].to_numpy()] = True
    days = pieces.filter(pl.col("day").is_first_distinct()).select(
        "day", "symbol", "date", "session_minutes", *SESSION_BOUNDS, has_session_rows=has_rows
    )
    return Cleaned(days, pieces, all_rows, rows)


def _in_order_of_day(pieces: pl.DataFrame) -> pl.DataFrame:
    """Numbers the stock-days. Within one, pieces come in the order in which they were read."""
    order = pieces.select(pl.arg_sort_by("symbol", "date", "precedence", "piece_id")).to_series()
    if not order.is_sorted():
        pieces = pieces[order]
    return pieces.with_columns(day=pl.struct("symbol", "date").rle_id())


def _with_sessions(pieces: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    """Adds the bounds of each piece's session, which are null on a day without one."""
    sessions = pieces.select("date").join(
        calendar.sessions, on="date", how="left", maintain_order="left"
    )
    return pieces.hstack(sessions.select(*SESSION_BOUNDS, "auction_end", session_minutes="minutes"))


def _usable(name: str) -> pl.Expr:
    return (pl.col(name).is_finite() & (pl.col(name) > 0)).fill_null(False)


def _with_opens(rows: pl.DataFrame, pieces: pl.DataFrame) -> pl.DataFrame:
    """On a day when most bars lack an open, each opens at the first price stamped with its time."""
    is_bar = pieces["kind"] == "bars"
    if not is_bar.any():
        return rows
    if "open" not in rows.columns:
        rows = rows.with_columns(open=pl.lit(None, pl.Float64))
    if not rows["open"].has_nulls() and rows["open"].gt(0).all():
        return rows
    lacks_open = ~_usable("open") & _usable("price") & of_piece(is_bar)
    first = pl.col("price").filter(_usable("price")).first().over("day", "time")
    is_usual = 2 * lacks_open.sum().over("day") > _usable("price").sum().over("day")
    return rows.with_columns(open=pl.when(lacks_open & is_usual).then(first).otherwise("open"))


def _has_price(pieces: pl.DataFrame) -> pl.Expr:
    is_bar = pieces["kind"] == "bars"
    if not is_bar.any():
        return _usable("price")
    return _usable("price") & (_usable("open") | ~of_piece(is_bar))


def _merge_repeats(
    rows: pl.DataFrame, pieces: pl.DataFrame, limits: DayLimits, counter: _RowCounter
) -> pl.DataFrame:
    """Put each day's rows in time order, and keep the last of each time."""
    smallest_step = _smallest_step(rows)
    if smallest_step > 0:
        return rows
    if smallest_step < 0:
        rows = rows.sort("day", "time", maintain_order=True)
    is_kept = rows.select(_is_last_of_its_time(pieces)).to_series()
    merged = (~is_kept).arg_true().to_numpy()
    # The row kept is the one after each run of merged rows.
    run_ends = merged[np.diff(merged, append=rows.height + 1) > 1]
    kept_prices = rows["price"].gather(run_ends[np.searchsorted(run_ends, merged)] + 1)
    differs = (pl.col("price") / kept_prices - 1).abs() > limits.max_price_conflict
    conflicting = rows[merged].filter(differs, of_piece(pieces["kind"] != "trades"))
    counter.record("conflicting", conflicting["piece"])
    return counter.keep(rows, pl.lit(is_kept), otherwise="merged")


def _is_bad_print(rows: pl.DataFrame, pieces: pl.DataFrame, limits: DayLimits) -> pl.Expr:
    """Trades are left to tick cleaning."""
    found = find_bad_prints(rows, limits)
    is_bad = np.zeros(rows.height, dtype=bool)
    is_bad[found] = (pieces["kind"] != "trades").gather(rows["piece"].gather(found)).to_numpy()
    return pl.lit(pl.Series(is_bad))


def _smallest_step(rows: pl.DataFrame) -> int:
    """Negative if a day's times go back, zero if one repeats, else positive."""
    days, times = rows["day"].to_numpy(), rows["time"].to_numpy()
    repeats = np.flatnonzero(times[1:] <= times[:-1])
    repeats = repeats[days[repeats] == days[repeats + 1]]
    return int((times[repeats + 1] - times[repeats]).min(initial=1))


def _is_last_of_its_time(pieces: pl.DataFrame) -> pl.Expr:
    """The last row of a time wins. If it is a trade, so do its file's others of that time."""
    day, time = pl.col("day"), pl.col("time")
    is_last = day.ne_missing(day.shift(-1)) | time.ne_missing(time.shift(-1))
    if (pieces["kind"] != "trades").all():
        return is_last
    precedence = of_piece(pieces["precedence"])
    in_last_file = precedence == pl.when(is_last).then(precedence).backward_fill()
    return is_last | (of_piece(pieces["kind"] == "trades") & in_last_file)


def _clean_trades(
    rows: pl.DataFrame, pieces: pl.DataFrame, rules: TickRules, counter: _RowCounter
) -> pl.DataFrame:
    is_trade = of_piece(pieces["kind"] == "trades")
    codes = {"condition": pl.String, "correction": pl.Int16}
    trades = rows.filter(is_trade).with_columns(
        pl.lit(None, dtype).alias(name) for name, dtype in codes.items() if name not in rows.columns
    )
    trades = clean_ticks(trades, rules)
    for (outcome,), dropped in trades.filter(pl.col("outcome") != "kept").group_by("outcome"):
        counter.record(str(outcome), dropped["piece"])
    trades = trades.filter(pl.col("outcome") == "kept").select(rows.columns)
    others = rows.filter(~is_trade)
    return pl.concat([trades, others]).sort("day", "time") if others.height else trades


def conflict_note(n_rows: int, limit: float) -> str:
    return (
        f"In {count(n_rows, 'case')}, two rows for one stock and time differ in price by more than "
        f"{100 * limit:g}%. The later row, or the later file, was kept. Unless it is a correction, "
        "two stocks may share a symbol or raw and adjusted prices be mixed: load only one of them."
    )


def _is_in_session(pieces: pl.DataFrame) -> pl.Expr:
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


def _with_auction_prices(rows: pl.DataFrame, pieces: pl.DataFrame) -> pl.DataFrame:
    """Of a bar that ends after the closing auction, only the open can be the auction's price."""
    if "open" not in rows.columns or not _has_auction(pieces):
        return rows
    ends_later = pl.col("time") > of_piece(pieces["auction_end"])
    return rows.with_columns(
        pl.when(ends_later & (pl.col(name).is_not_null() | (name == "price")))
        .then("open")
        .otherwise(name)
        .alias(name)
        for name in ("price", "high", "low")
        if name in rows.columns
    )
