"""The pooled sums: which grids are to be added or taken out, and storing and reading the sums."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.warehouse.connection import Database, packaged_sql
from volbreak.warehouse.pending import clear_sums

_KEYS = {"pooled_months": ("symbol", "month"), "pooled_days": ("group_name", "date")}
_MONTH = "date_trunc('month', date)::DATE"
_DAY_BIT = "(1::BIGINT << day(date))"
ROWS_AT_ONCE = 50_000


@dataclass(frozen=True)
class DueStock:
    """A stock with ``n_days`` grids to add or take out, none of them before ``first_date``."""

    symbol: str
    n_days: int
    first_date: dt.date


def survey_grids(db: Database, since: dt.date | None, until: dt.date | None) -> list[str]:
    """Note which grids are in the tested window, for `plan`. Returns their stocks."""
    db.run(
        f"""
        CREATE OR REPLACE TEMP TABLE grid_months AS
        SELECT symbol, {_MONTH} AS month, bit_or({_DAY_BIT}) AS days
        FROM price_grid WHERE date BETWEEN $since AND $until GROUP BY ALL
        """,
        since=since or dt.date.min,
        until=until or dt.date.max,
    )
    return db.column("SELECT DISTINCT symbol FROM grid_months ORDER BY symbol")


def plan(db: Database, groups: pl.DataFrame) -> None:
    """Work out which grids are due, given each stock's ``symbol`` and ``group_name``.

    If the sums hold what cannot be subtracted, as after a change of groups or a narrower window,
    they are started afresh.
    """
    query = f"""
        CREATE OR REPLACE TEMP TABLE due_months AS
        WITH removed AS (
            SELECT symbol, {_MONTH} AS month, bit_or({_DAY_BIT}) AS days
            FROM removed_grids GROUP BY ALL
        ), months AS (
            SELECT
                symbol, month,
                pooled.group_name AS old_group,
                coalesce(groups.group_name, old_group) AS new_group,
                coalesce(pooled.days & removed.days, 0) AS removed_grids,
                coalesce(pooled.days, 0) - removed_grids AS kept,
                coalesce(grid_months.days, 0) AS wanted
            FROM pooled_months AS pooled
            FULL JOIN grid_months USING (symbol, month)
            LEFT JOIN removed USING (symbol, month)
            LEFT JOIN groups USING (symbol)
        )
        SELECT
            symbol, month, removed_grids,
            new_group AS group_name,
            wanted & ~kept AS price_grid,
            kept & ~wanted <> 0 OR old_group <> new_group AS is_stale
        FROM months
        WHERE removed_grids <> 0 OR price_grid <> 0 OR is_stale
        ORDER BY symbol
    """
    db.run(query, groups=groups)
    if db.value("SELECT bool_or(is_stale) FROM due_months"):
        with db.transaction():
            clear_sums(db)
        db.run(query, groups=groups)


def due_stocks(db: Database, table: str) -> list[DueStock]:
    """The stocks with grids due from ``table``: ``price_grid`` or ``removed_grids``."""
    # The lowest bit that is set is the month's first date that is due.
    rows = db.rows(
        f"""
        SELECT
            symbol,
            sum(bit_count({table})),
            min(month + (bit_count(({table} & -{table}) - 1) - 1)::INTEGER)
        FROM due_months WHERE {table} <> 0 GROUP BY symbol ORDER BY symbol
        """
    )
    return [DueStock(*row) for row in rows]


def due_grids(db: Database, table: str, stocks: list[DueStock]) -> pl.DataFrame:
    """``symbol``, ``group_name``, ``date`` and ``prices`` of a run of `due_stocks`."""
    # The bounds let DuckDB skip the other stocks' rows, and for one more day all older rows.
    return db.frame(
        f"""
        SELECT grids.symbol, group_name, date, prices
        FROM (FROM {table} WHERE symbol BETWEEN $first AND $last AND date >= $since) AS grids
        JOIN (FROM due_months WHERE symbol BETWEEN $first AND $last) AS due
            ON grids.symbol = due.symbol AND {_MONTH} = month AND due.{table} & {_DAY_BIT} <> 0
        """,
        first=stocks[0].symbol,
        last=stocks[-1].symbol,
        since=min(stock.first_date for stock in stocks),
    )


def take_rows(db: Database, table: str, changes: pl.DataFrame) -> pl.DataFrame:
    """Delete the rows of ``table`` that have the keys of ``changes``; return them in that form."""
    name, date = _KEYS[table]
    where = f"WHERE {date} >= $since AND ({name}, {date}) IN (SELECT ({name}, {date}) FROM keys)"
    arguments = {"keys": changes.select(name, date), "since": changes[date].min()}
    rows = db.frame(f"SELECT {', '.join(changes.columns)} FROM {table} {where}", **arguments)
    if rows.height:
        db.run(f"DELETE FROM {table} {where}", **arguments)
    return rows.cast(changes.schema)


def finish_plan(db: Database) -> None:
    db.run("DELETE FROM removed_grids")
    db.run("DROP TABLE IF EXISTS due_months; DROP TABLE grid_months")


def read_months(db: Database) -> tuple[pl.DataFrame, NDArray[np.uint16]]:
    """The keys of ``pooled_months`` in order, and their sums as a matrix."""
    keys = db.frame("SELECT symbol, group_name, month, rowid FROM pooled_months ORDER BY ALL")
    width = db.value("SELECT len(sums) FROM pooled_months LIMIT 1") or 0
    sums = np.empty((keys.height, width), np.uint16)
    # In parts, and placed here: sorting them in DuckDB would take several times their size.
    for part in keys.with_row_index().sort("rowid").iter_slices(ROWS_AT_ONCE):
        rows = db.frame(
            "SELECT rowid, sums FROM pooled_months WHERE rowid BETWEEN $first AND $last",
            first=part["rowid"][0],
            last=part["rowid"][-1],
        )
        places = part["index"].gather(part["rowid"].search_sorted(rows["rowid"]))
        sums[places.to_numpy()] = rows["sums"].list.to_array(width).to_numpy()
    return keys.drop("rowid"), sums


def read_days(db: Database) -> Iterator[pl.DataFrame]:
    """The rows of ``pooled_days``, in parts."""
    for first in range(0, (db.value("SELECT max(rowid) FROM pooled_days") or 0) + 1, ROWS_AT_ONCE):
        yield db.frame(
            "FROM pooled_days WHERE rowid >= $first AND rowid < $stop",
            first=first,
            stop=first + ROWS_AT_ONCE,
        )


def feed_cause(db: Database, symbols: list[str], date: dt.date) -> str | None:
    """The commonest cause, if feed changes explain enough of these stocks' moves at ``date``."""
    cause: str | None = db.value(
        packaged_sql("summaries")["market_event_suspect"],
        agreeing=pl.DataFrame({"symbol": symbols}, {"symbol": pl.String}),
        date=date,
    )
    return cause


def set_scopes(db: Database, scopes: pl.DataFrame) -> None:
    """Set ``scope`` and ``market_event_date``, by ``symbol`` and ``change_date``."""
    db.run(
        """
        UPDATE change_points AS old SET scope = new.scope, market_event_date = new.market_event_date
        FROM scopes AS new
        WHERE old.symbol = new.symbol AND old.change_date = new.change_date
            AND (old.scope, old.market_event_date)
                IS DISTINCT FROM (new.scope, new.market_event_date)
        """,
        scopes=scopes,
    )
