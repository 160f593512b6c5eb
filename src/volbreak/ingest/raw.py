"""The raw rows, stored as pieces. Whatever changes them marks their stock-days as pending."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from volbreak.calendars.selection import Selection, Span
from volbreak.ingest.pieces import LISTS, with_symbols
from volbreak.warehouse.connection import Database
from volbreak.warehouse.pending import (
    delete_days,
    follow_renames,
    move_grids,
)

# Pieces further apart than this are fetched by separate queries, which skip what lies between.
_MAX_ID_GAP = 16_384
# The usual rows of a date are the median of about a month.
_USUAL_DATES = 20
# The sum of this over a stock-day's pieces changes with its rows, its ticker and its kind.
_CONTENT = "fingerprint + n_rows * (hash(ticker, kind, bar_seconds) >> 32)::HUGEINT"


def add_pieces(db: Database, pieces: pl.DataFrame) -> None:
    """Store ``pieces``, which carry their ``file_id``, ``precedence`` and ``symbol``."""
    _insert(db, pieces)
    db.insert("pending_days", pieces.select("symbol", "date").unique(maintain_order=True))


def _insert(db: Database, pieces: pl.DataFrame) -> None:
    first = db.recall("next_piece_id") or 0
    db.remember("next_piece_id", first + pieces.height)
    pieces = pieces.with_columns(piece_id=pl.int_range(first, first + pieces.height))
    db.insert("pieces", pieces.drop(*LISTS).with_columns(has_rows=True))
    used = [name for name in LISTS if pieces[name].null_count() < pieces.height]
    db.insert("piece_rows", pieces.select("piece_id", *used))


def replace_days(
    db: Database,
    file_id: int,
    selection: Selection,
    chunks: Iterable[pl.DataFrame],
    decide: Callable[[pl.DataFrame], pl.DataFrame],
) -> pl.DataFrame:
    """Make ``chunks`` a table's pieces within ``selection``; returns the stock-days that differ.

    Each has its rows ``n_stored`` and ``n_read``. ``decide`` adds ``kept``, which is null where the
    stored rows are to be replaced. A stock-day whose fingerprint is the same is not built again.
    """
    first = db.recall("next_piece_id") or 0
    for pieces in chunks:
        _insert(db, pieces)
    selected, params = selection.as_sql()
    params |= {"file_id": file_id, "first": first}
    ours = f"file_id = $file_id AND {selected}"
    days = db.frame(
        f"""
        SELECT
            symbol, date,
            sum(if(is_new, 0, n_rows))::BIGINT AS n_stored,
            sum(if(is_new, n_rows, 0))::BIGINT AS n_read
        FROM (SELECT *, piece_id >= $first AS is_new FROM pieces WHERE {ours})
        GROUP BY symbol, date
        HAVING count(fingerprint) < count(*)
            OR sum({_CONTENT}) FILTER (is_new) % {2**64}
                IS DISTINCT FROM sum({_CONTENT}) FILTER (NOT is_new) % {2**64}
            OR NOT bool_and(has_rows)
                AND (symbol, date) IN (SELECT (symbol, date) FROM pending_days)
        """,
        **params,
    )
    days = decide(days)
    changed = days.filter(pl.col("kept").is_null()).select("symbol", "date")
    is_changed = "(symbol, date) IN (SELECT (symbol, date) FROM changed)"
    _delete(db, f"{ours} AND (piece_id < $first) = ({is_changed})", changed=changed, **params)
    db.insert("pending_days", changed)
    return days


def fingerprints_by_date(db: Database, file_id: int) -> pl.DataFrame:
    """``date``, and a ``fingerprint`` of a table's stored rows that can be summed."""
    return db.frame(
        f"SELECT date, (sum({_CONTENT}) % {2**40})::BIGINT AS fingerprint "
        "FROM pieces WHERE file_id = $id GROUP BY date",
        id=file_id,
    )


def adopt_days(db: Database, file_id: int, others: list[int]) -> None:
    """Give a source the pieces of ``others`` for the stock-days that it has none of."""
    db.run(
        """
        UPDATE pieces SET file_id = $id WHERE file_id IN (SELECT unnest($others))
            AND (symbol, date) NOT IN (SELECT (symbol, date) FROM pieces WHERE file_id = $id)
        """,
        id=file_id,
        others=others,
    )
    db.run(
        """
        UPDATE piece_counts SET file_id = $id
        WHERE piece_id IN (SELECT piece_id FROM pieces WHERE file_id = $id)
        """,
        id=file_id,
    )


def last_full_dates(db: Database, file_id: int, n_dates: int) -> list[dt.date]:
    """A source's last ``n_dates``, newest first, less those with under half of the usual rows."""
    return db.column(
        """
        SELECT date FROM (
            SELECT date, sum(n_rows) AS n_rows FROM pieces WHERE file_id = $file_id
            GROUP BY date ORDER BY date DESC LIMIT $n_dates + $n_more
        )
        QUALIFY 2 * n_rows >= median(n_rows) OVER ()
        ORDER BY date DESC LIMIT $n_dates
        """,
        file_id=file_id,
        n_dates=n_dates,
        n_more=_USUAL_DATES,
    )


def tickers_of(db: Database, file_id: int) -> set[str]:
    return set(db.column("SELECT DISTINCT ticker FROM pieces WHERE file_id = $id", id=file_id))


def stock_spans(db: Database, file_id: int, since: dt.date) -> pl.DataFrame:
    """Each ``symbol`` of a source, its last date ``before`` this one, and its ``first`` since."""
    return db.frame(
        """
        SELECT
            symbol,
            max(date) FILTER (date < $since) AS before,
            min(date) FILTER (date >= $since) AS first
        FROM pieces WHERE file_id = $id GROUP BY symbol
        """,
        id=file_id,
        since=since,
    )


def with_rows(db: Database, pieces: pl.DataFrame) -> pl.DataFrame:
    """``pieces``, in order of ``piece_id``, with their lists of rows beside them."""
    pieces = pieces.sort("piece_id")
    ids = pieces["piece_id"].to_numpy()
    parts = []
    for near in np.split(ids, np.flatnonzero(np.diff(ids) > _MAX_ID_GAP) + 1):
        query = "FROM piece_rows WHERE piece_id BETWEEN $first AND $last"
        arguments: dict[str, Any] = {"first": int(near[0]), "last": int(near[-1])}
        if len(near) <= near[-1] - near[0]:
            query += " AND piece_id IN (FROM wanted)"
            arguments["wanted"] = pl.DataFrame({"piece_id": near})
        parts.append(db.frame(query, **arguments))
    rows = pl.concat(parts)
    if not rows["piece_id"].is_sorted():
        rows = rows.sort("piece_id")
    return pieces.hstack(rows.drop("piece_id"))


def days_of_earlier_versions(
    db: Database, file_id: int, precedence: int, span: Span, selection: Selection
) -> pl.DataFrame:
    """The stock-days that a new version of a file replaces."""
    selected, params = selection.as_sql()
    return db.frame(
        f"""
        SELECT DISTINCT symbol, date FROM pieces
        WHERE file_id = $file_id AND {selected} AND precedence <> $precedence AND NOT is_echo
            AND date BETWEEN $first_date AND $last_date
        """,
        file_id=file_id,
        precedence=precedence,
        first_date=span.first_date,
        last_date=span.last_date,
        **params,
    )


def remove_replaced(
    db: Database,
    file_id: int,
    precedence: int,
    span: Span,
    selection: Selection,
    spared: pl.DataFrame,
) -> None:
    """Remove, within ``selection``, the rows of a file that a new reading of it replaces.

    Those are the rows on the dates that it now spans, but for the ``spared`` stock-days, and
    wherever an earlier reading of the same content put them, as under a wrong date order.
    """
    selected, params = selection.as_sql()
    params |= {"file_id": file_id, "first_date": span.first_date, "precedence": precedence}
    params["spared"] = spared
    is_spared = (
        "precedence <> $precedence AND (symbol, date) IN (SELECT (symbol, date) FROM spared)"
    )
    ours = f"file_id = $file_id AND {selected} AND NOT ({is_spared})"
    # A rolling download begins in mid-session. The rows that have rolled out of it are history.
    rolled_out = db.column(
        f"""
        SELECT piece_id FROM pieces
        WHERE {ours} AND date = $first_date AND precedence <> $precedence AND has_rows AND EXISTS (
            FROM pieces WHERE file_id = $file_id AND date < $first_date AND NOT is_echo
                AND precedence <> $precedence
        )
        """,
        **params,
    )
    kept = _cut_off(db, rolled_out, span.first_time) if rolled_out else []
    _remove(
        db,
        f"""
        {ours} AND piece_id NOT IN (SELECT unnest($kept::BIGINT[]))
        AND (date + is_echo::INTEGER BETWEEN $first_date AND $last_date OR precedence = $precedence)
        """,
        last_date=span.last_date,
        kept=kept,
        **params,
    )


def _cut_off(db: Database, piece_ids: list[int], time: int) -> list[int]:
    """Shorten pieces to their rows before ``time``; returns those that have any."""
    old = with_rows(db, db.frame("FROM pieces WHERE piece_id IN (FROM ids)", ids=_ids(piece_ids)))
    whole, part = divmod(time, 10**9)
    earlier = [
        sum(
            stamp < (whole, part)
            for stamp in zip(seconds, nanos or [0] * len(seconds), strict=True)
        )
        for seconds, nanos in old.select("seconds", "nanos").iter_rows()
    ]
    heads = old.with_columns(n_rows=pl.Series(earlier)).filter(pl.col("n_rows") > 0)
    if heads.is_empty():
        return []
    first = db.recall("next_piece_id")
    add_pieces(db, heads.with_columns(pl.col(*LISTS).list.head("n_rows")).drop("piece_id"))
    return list(range(first, first + heads.height))


def remove_files(db: Database, file_ids: list[int]) -> None:
    """Remove the files' rows and their days' grids, which may have no rows left to replace them."""
    _remove(db, "file_id IN (SELECT unnest($file_ids))", file_ids=file_ids)
    delete_days(db, "WHERE (symbol, date) IN (SELECT (symbol, date) FROM removed)")
    db.run("DELETE FROM tested_stocks WHERE symbol IN (SELECT symbol FROM removed)")


def _remove(db: Database, condition: str, **params: Any) -> None:
    _delete(db, condition, **params)
    db.run("INSERT INTO pending_days SELECT DISTINCT symbol, date FROM removed")


def _delete(db: Database, condition: str, **params: Any) -> None:
    db.run(
        f"CREATE OR REPLACE TEMP TABLE removed AS SELECT piece_id, symbol, date FROM pieces "
        f"WHERE {condition}",
        **params,
    )
    for table in ("pieces", "piece_rows", "piece_counts"):
        db.run(f"DELETE FROM {table} WHERE piece_id IN (SELECT piece_id FROM removed)")


def mark_pending(db: Database, selection: Selection) -> None:
    condition, params = selection.as_sql()
    db.run(
        f"INSERT INTO pending_days SELECT DISTINCT symbol, date FROM pieces WHERE {condition}",
        **params,
    )


def apply_symbol_map(db: Database, symbol_map: pl.DataFrame) -> list[str]:
    """Give the stored rows the symbols in ``symbol_map``; returns the tickers that it renamed."""
    candidates = db.frame(
        "SELECT piece_id, ticker, date, symbol AS before FROM pieces "
        "WHERE symbol <> ticker OR ticker IN (SELECT ticker FROM symbol_map)",
        symbol_map=symbol_map,
    )
    moved = with_symbols(candidates, symbol_map).filter(pl.col("symbol") != pl.col("before"))
    _relabel(db, moved)
    return sorted(set(moved["ticker"]))


def rename_ticker(db: Database, file_id: int, old: str, new: str, symbol_map: pl.DataFrame) -> bool:
    """Give one file's stored rows of ticker ``old`` the ticker ``new``; returns if it had any."""
    pieces = db.frame(
        "SELECT piece_id, $new AS ticker, date, symbol AS before FROM pieces "
        "WHERE file_id = $file_id AND ticker = $old AND has_rows",
        file_id=file_id,
        old=old,
        new=new,
    )
    _relabel(db, with_symbols(pieces, symbol_map))
    return not pieces.is_empty()


def _relabel(db: Database, moved: pl.DataFrame) -> None:
    db.run(
        "UPDATE pieces SET ticker = moved.ticker, symbol = moved.symbol FROM moved "
        "WHERE pieces.piece_id = moved.piece_id",
        moved=moved,
    )
    db.insert("pending_days", moved.select("symbol", "date"))
    left = moved.select("date", symbol="before")
    db.insert("pending_days", left)
    db.insert("new_days", left)  # so that they do not count as published days that were lost
    follow_renames(db, moved)
    move_grids(db, moved)


def repack(
    db: Database,
    batch_rows: int,
    repacked: Callable[[pl.DataFrame], pl.DataFrame],
    file_ids: Sequence[int] = (),
) -> None:
    """Replace all pieces, or those of ``file_ids``, by what ``repacked`` makes of each batch."""
    chosen = f"piece_id < {db.recall('next_piece_id') or 0:d} AND has_rows"
    if file_ids:
        chosen += f" AND file_id IN ({', '.join(map(str, file_ids))})"
    for pieces in _batches_of(db, chosen, batch_rows):
        add_pieces(db, repacked(with_rows(db, pieces)))
    _remove(db, chosen)


def _batches_of(db: Database, chosen: str, batch_rows: int) -> Iterator[pl.DataFrame]:
    query = f"""
        FROM (
            FROM pieces WHERE piece_id >= $first AND {chosen} AND NOT is_echo
            ORDER BY piece_id LIMIT 50000
        )
        QUALIFY sum(n_rows) OVER (ORDER BY piece_id) <= $batch_rows
            OR piece_id = min(piece_id) OVER ()
    """
    first = 0
    while (pieces := db.frame(query, first=first, batch_rows=batch_rows)).height:
        yield pieces
        first = int(pieces["piece_id"].to_numpy().max()) + 1


def dropped_but_needed(db: Database) -> dict[int, Selection]:
    """For each file, the pending stock-days whose rows from it are no longer stored."""
    found = db.rows(
        """
        SELECT file_id, min(date), max(date), list(DISTINCT symbol)
        FROM pieces SEMI JOIN pending_days USING (symbol, date)
        WHERE NOT has_rows
        GROUP BY file_id
        """
    )
    return {file: Selection(start, end, tuple(sorted(names))) for file, start, end, names in found}


def files_without_rows(db: Database) -> set[int]:
    return set(db.column("SELECT DISTINCT file_id FROM pieces WHERE NOT has_rows"))


def drop_rows(db: Database) -> None:
    """Delete the raw rows. Their pieces stay, as the record of which file held which day."""
    db.run("DELETE FROM piece_rows")
    db.run("UPDATE pieces SET has_rows = false WHERE has_rows")


def _ids(piece_ids: list[int]) -> pl.DataFrame:
    return pl.DataFrame({"piece_id": piece_ids})


def has_pieces(db: Database) -> bool:
    return bool(db.value("SELECT EXISTS (FROM pieces)"))


def unknown_symbols(db: Database, symbols: Sequence[str]) -> list[str]:
    return db.column(
        "SELECT unnest($symbols::VARCHAR[]) EXCEPT SELECT symbol FROM pieces ORDER BY 1",
        symbols=list(symbols),
    )


def holdings(db: Database) -> list[tuple[str, int, bool, bool]]:
    """Distinct (path, bar length, rows still stored, from the file's latest version) of pieces."""
    return db.rows(
        """
        SELECT DISTINCT
            file_paths.path, pieces.bar_seconds, has_rows, pieces.precedence >= files.precedence
        FROM pieces JOIN files USING (file_id) JOIN file_paths USING (file_id)
        ORDER BY ALL
        """
    )
