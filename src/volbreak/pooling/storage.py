"""The pooled sums: which grids are to be added or taken out, and storing and reading the sums."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.grids.resample import EXTREMES
from volbreak.grids.storage import has_extremes
from volbreak.stats.extremes import VolatilityFrom, uses_ranges
from volbreak.utils.batching import batched
from volbreak.warehouse.connection import Database, literal, packaged_sql
from volbreak.warehouse.pending import clear_sums

_KEYS = {"pooled_months": ("symbol", "month"), "pooled_days": ("group_name", "date")}
_MONTH = "date_trunc('month', date)::DATE"
_DAY_BIT = "(1::BIGINT << day(date))"
ROWS_AT_ONCE = 50_000
_STOCKS_AT_ONCE, _GAP_STOCKS = 500, 25
# The grids to take out: those that are gone, and those of stocks that change between closes and
# ranges. Then those to add. Each step is a column of ``due_months``, and reads this table.
STEPS = {"removed": "removed_grids", "remeasured": "price_grid", "added": "price_grid"}


@dataclass(frozen=True)
class DueStock:
    """A stock with ``n_days`` grids to add or take out, none of them before ``first_date``."""

    symbol: str
    n_days: int
    first_date: dt.date


@dataclass(frozen=True)
class Measures:
    """The stocks that are pooled ``by_ranges``, under these ``settings``."""

    settings: str
    by_ranges: set[str]


def measures(
    db: Database, symbols: list[str], measure: VolatilityFrom, since: dt.date, until: dt.date
) -> tuple[Measures, Measures]:
    """Those of the stored sums, and those that the grids call for now."""
    settings, by_ranges = db.recall("pooled_measures") or ("", [])
    before, now = Measures(settings, set(by_ranges)), Measures(f"{measure} {since} {until}", set())
    if measure == "closes" or not has_extremes(db):
        return before, now
    # A stock is marked as untested whenever its grids change.
    is_same = before.settings == now.settings
    unchanged = set(db.column("SELECT symbol FROM tested_stocks") if is_same else ())
    now.by_ranges.update(before.by_ranges & unchanged)
    for stocks in batched(sorted(set(symbols) - unchanged), lambda _: 1, _STOCKS_AT_ONCE):
        days = db.frame(
            "SELECT symbol, date, range_ratio FROM price_grid SEMI JOIN stocks USING (symbol) "
            "WHERE symbol BETWEEN $first AND $last AND date BETWEEN $since AND $until",
            stocks=pl.DataFrame({"symbol": stocks}),
            first=stocks[0],
            last=stocks[-1],
            since=since,
            until=until,
        )
        ratios = days.group_by("symbol").agg(pl.col("range_ratio").sort_by("date"))
        pairs = zip(*ratios, strict=True)
        now.by_ranges.update(name for name, own in pairs if uses_ranges(own.to_numpy(), measure))
    return before, now


def survey_grids(db: Database, since: dt.date, until: dt.date) -> list[str]:
    """Note which grids are in the tested window, for `plan`. Returns their stocks."""
    db.run(
        f"""
        CREATE OR REPLACE TEMP TABLE grid_months AS
        SELECT symbol, {_MONTH} AS month, bit_or({_DAY_BIT}) AS days
        FROM price_grid WHERE date BETWEEN $since AND $until GROUP BY ALL
        """,
        since=since,
        until=until,
    )
    return db.column("SELECT DISTINCT symbol FROM grid_months ORDER BY symbol")


def plan(db: Database, groups: pl.DataFrame, remeasured: set[str]) -> None:
    """Work out which grids are due, given each stock's ``symbol`` and ``group_name``.

    If the sums hold what cannot be subtracted, as after a change of groups or a narrower window,
    they are started afresh.
    """
    query = f"""
        CREATE OR REPLACE TEMP TABLE due_months AS
        WITH gone AS (
            SELECT symbol, {_MONTH} AS month, bit_or({_DAY_BIT}) AS days
            FROM removed_grids GROUP BY ALL
        ), months AS (
            SELECT
                symbol, month,
                pooled.group_name AS old_group,
                coalesce(groups.group_name, old_group) AS new_group,
                coalesce(is_remeasured, false) AS is_remeasured,
                coalesce(pooled.days & gone.days, 0) AS removed,
                coalesce(pooled.days, 0) - removed AS kept,
                coalesce(grid_months.days, 0) AS wanted
            FROM pooled_months AS pooled
            FULL JOIN grid_months USING (symbol, month)
            LEFT JOIN gone USING (symbol, month)
            LEFT JOIN groups USING (symbol)
        )
        SELECT
            symbol, month, removed,
            new_group AS group_name,
            if(is_remeasured, kept, 0) AS remeasured,
            wanted & ~(kept - remeasured) AS added,
            kept & ~wanted <> 0 OR old_group <> new_group AS is_stale
        FROM months
        WHERE removed <> 0 OR added <> 0 OR is_stale
        ORDER BY symbol
    """
    groups = groups.with_columns(is_remeasured=pl.col("symbol").is_in([*remeasured]))
    db.run(query, groups=groups)
    if db.value("SELECT bool_or(is_stale) FROM due_months"):
        with db.transaction():
            clear_sums(db)
        db.run(query, groups=groups)


def due_stocks(db: Database, step: str) -> list[DueStock]:
    """The stocks with grids due in one of the `STEPS`."""
    # The lowest bit that is set is the month's first date that is due.
    rows = db.rows(
        f"""
        SELECT
            symbol,
            sum(bit_count({step})),
            min(month + (bit_count(({step} & -{step}) - 1) - 1)::INTEGER)
        FROM due_months WHERE {step} <> 0 GROUP BY symbol ORDER BY symbol
        """
    )
    return [DueStock(*row) for row in rows]


def due_grids(db: Database, step: str, stocks: list[DueStock], by_ranges: set[str]) -> pl.DataFrame:
    """The grids of a run of `due_stocks`. Only the stocks ``by_ranges`` have their extremes."""
    ranged = [stock.symbol for stock in stocks if stock.symbol in by_ranges]
    # The bounds let DuckDB skip the other stocks' rows, and for one more day all older rows.
    grids = db.frame(
        f"""
        SELECT grids.symbol, group_name, date, prices{", highs, lows" * bool(ranged)}
        FROM (FROM {STEPS[step]} WHERE symbol BETWEEN $first AND $last AND date >= $since) AS grids
        JOIN (FROM due_months WHERE symbol BETWEEN $first AND $last) AS due
            ON grids.symbol = due.symbol AND {_MONTH} = month AND due.{step} & {_DAY_BIT} <> 0
        """,
        first=stocks[0].symbol,
        last=stocks[-1].symbol,
        since=min(stock.first_date for stock in stocks),
    )
    if 0 < len(ranged) < len(stocks):
        return grids.with_columns(pl.when(pl.col("symbol").is_in(ranged)).then(pl.col(EXTREMES)))
    return grids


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


def median_gaps(db: Database, dates: NDArray[np.datetime64]) -> NDArray[np.float64]:
    """The overnight log return on each date, of the median among the longest-listed stocks."""
    symbols = db.column(
        f"SELECT symbol FROM stock_summary ORDER BY n_days DESC, symbol LIMIT {_GAP_STOCKS}"
    )
    gaps = db.frame(
        f"""
        WITH gaps AS (
            SELECT date, ln(prices[1] / lag(prices[-1]) OVER days) AS gap
            FROM price_grid WHERE symbol IN ({", ".join(map(literal, symbols))})
            WINDOW days AS (PARTITION BY symbol ORDER BY date)
        )
        SELECT coalesce(median(gap), 0) FROM dates LEFT JOIN gaps USING (date)
        GROUP BY date ORDER BY date
        """,
        dates=pl.DataFrame({"date": dates}),
    )
    return gaps.to_series().to_numpy()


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
