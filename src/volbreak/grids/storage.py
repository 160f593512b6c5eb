"""Plan the batches of pending stock-days, store their grids, and keep each stock's together."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from volbreak.grids.facts import FACTS
from volbreak.grids.resample import EXTREMES
from volbreak.ingest import raw
from volbreak.utils.batching import batched
from volbreak.warehouse.connection import Database
from volbreak.warehouse.pending import delete_days, next_block

_GRID_COLUMNS = ("symbol", "date", "prices", *EXTREMES, *FACTS)
_FAILED_COLUMNS = ("symbol", "date", "reason", "short_prices")
_WITHIN = (
    "symbol BETWEEN $first_symbol AND $last_symbol AND date BETWEEN $first_date AND $last_date"
)


# With this many days a stock, most of what a batch reads from a block is its own.
_DAYS_PER_STOCK = 64
_SCATTERED_BLOCKS_ALLOWED = 8
# Below this, reading everything costs less than sorting it.
_SMALLEST_TABLE = 16_384


@dataclass(frozen=True)
class GridPlan:
    """The pending stock-days, cut into batches. ``n_incomplete`` of them lack dropped rows."""

    batches: list[int]
    n_days: int
    n_incomplete: int
    replaces_days: bool


def plan_grids(db: Database, batch_rows: int, n_prices: int) -> GridPlan:
    """Batch the pending stock-days so that each batch's pieces lie close together in storage."""
    db.run(
        """
        CREATE OR REPLACE TEMP TABLE planned_days AS
        WITH days AS (
            SELECT
                symbol, date,
                max(piece_id) AS last_piece,
                sum(n_rows) FILTER (has_rows) AS n_rows,
                bool_and(has_rows) AS is_complete
            FROM pieces SEMI JOIN pending_days USING (symbol, date)
            GROUP BY symbol, date
        )
        SELECT
            symbol, date, is_complete,
            (sum(greatest(n_rows, $n_prices)) OVER so_far // $batch_rows)::INTEGER AS batch
        FROM days
        WINDOW so_far AS (ORDER BY last_piece ROWS UNBOUNDED PRECEDING)
        """,
        n_prices=n_prices,
        batch_rows=batch_rows,
    )
    db.run(
        """
        CREATE OR REPLACE TEMP TABLE planned_pieces AS
        SELECT * EXCLUDE (ticker, n_rows, has_rows)
        FROM pieces
        JOIN planned_days USING (symbol, date)
        LEFT JOIN (SELECT file_id, format FROM files) USING (file_id)
        WHERE has_rows
        ORDER BY batch
        """
    )
    replaces_days = db.value("SELECT EXISTS (FROM price_grid) OR EXISTS (FROM failed_days)")
    with db.transaction():
        db.run("DELETE FROM piece_counts WHERE piece_id IN (SELECT piece_id FROM planned_pieces)")
        if replaces_days:
            _delete_days(
                db, db.frame("FROM pending_days ANTI JOIN planned_days USING (symbol, date)")
            )
    [(n_days, n_incomplete)] = db.rows(
        "SELECT count(*), count(*) FILTER (NOT is_complete) FROM planned_days"
    )
    db.run("DROP TABLE planned_days")
    batches = db.column("SELECT DISTINCT batch FROM planned_pieces ORDER BY batch")
    return GridPlan(batches, n_days, n_incomplete, replaces_days)


def planned_batches(db: Database, plan: GridPlan) -> Iterator[pl.DataFrame]:
    """The pieces of each batch, with their rows."""
    for batch in plan.batches:
        yield raw.with_rows(db, db.frame("FROM planned_pieces WHERE batch = $batch", batch=batch))


def store_days(
    db: Database,
    days: pl.DataFrame,
    row_counts: pl.DataFrame,
    plan: GridPlan,
    *,
    count_as_new: bool,
) -> None:
    """Store a batch's stock-days. Each has ``prices``, or a ``reason``, or neither if it is gone.

    Only a day that differs from the stored one is written, and only its stock is tested again.
    """
    with db.transaction():
        db.insert("piece_counts", row_counts)
        new = days
        if plan.replaces_days:
            days = _differing(db, days)
            new = days.filter("is_new")
            _delete_days(db, days)
        valid = days.filter(pl.col("prices").is_not_null()).select(_GRID_COLUMNS)
        failed = days.filter(pl.col("reason").is_not_null()).select(_FAILED_COLUMNS)
        db.insert("price_grid", valid.with_columns(block=pl.lit(next_block(db))))
        db.insert("failed_days", failed)
        db.run(
            "DELETE FROM tested_stocks WHERE symbol IN (FROM changed)",
            changed=valid.select("symbol").unique(),
        )
        if count_as_new:
            db.insert("new_days", new.select("symbol", "date"))


def finish_plan(db: Database) -> None:
    db.run("DELETE FROM pending_days")
    db.run("DROP TABLE planned_pieces")


def _bounds(days: pl.DataFrame) -> dict[str, object]:
    """Parameters for ``_WITHIN``, with which DuckDB passes over the row groups of other days."""
    return {
        "first_symbol": days["symbol"].min(),
        "last_symbol": days["symbol"].max(),
        "first_date": days["date"].min(),
        "last_date": days["date"].max(),
    }


def _differing(db: Database, days: pl.DataFrame) -> pl.DataFrame:
    """The ``days`` to write. One ``is_new`` unless only its extremes or facts differ."""
    stored = db.frame(
        f"""
        SELECT * EXCLUDE (block) FROM price_grid SEMI JOIN keys USING (symbol, date) WHERE {_WITHIN}
        UNION ALL BY NAME
        FROM failed_days SEMI JOIN keys USING (symbol, date) WHERE {_WITHIN}
        """,
        keys=days.select("symbol", "date"),
        **_bounds(days),
    )

    def differs(*names: str) -> pl.Expr:
        return pl.any_horizontal(pl.col(name).ne_missing(pl.col(f"{name}_old")) for name in names)

    # A day keeps its grid if it fails only because keep_raw = false dropped its other rows, or
    # when it is built again after an upgrade.
    is_protected = ~pl.col("is_complete") | (
        pl.col("volatility_old").is_null() & pl.col("reason").is_not_null()
    )
    keeps_grid = is_protected & pl.col("prices").is_null() & pl.col("prices_old").is_not_null()
    both = days.join(
        stored, on=["symbol", "date"], how="left", suffix="_old", maintain_order="left"
    )
    both = both.with_columns(is_new=differs("prices", "reason"))
    is_changed = pl.col("is_new") | differs("short_prices", *EXTREMES, *FACTS)
    return both.filter(is_changed, ~keeps_grid).select(*days.columns, "is_new")


def _delete_days(db: Database, days: pl.DataFrame) -> None:
    if days.is_empty():
        return
    where = f"WHERE {_WITHIN} AND (symbol, date) IN (SELECT (symbol, date) FROM keys)"
    delete_days(db, where, keys=days.select("symbol", "date"), **_bounds(days))


def cluster_grids(db: Database, max_rows: int) -> None:
    """Merge scattered blocks, at most ``max_rows`` grids at a time, if there are many.

    DuckDB skips runs of 2,048 rows in which no symbol matches. A block that holds a day or two of
    every stock defeats that, so such blocks are merged into one in order of symbol.
    """
    if db.value("SELECT count(*) FROM price_grid") < _SMALLEST_TABLE:
        return
    scattered = db.rows(
        """
        SELECT block, count(*) AS n_rows FROM price_grid GROUP BY block
        HAVING n_rows < $days * count(DISTINCT symbol) AND n_rows <= $max_rows // 2
        ORDER BY block
        """,
        days=_DAYS_PER_STOCK,
        max_rows=max_rows,
    )
    if len(scattered) > _SCATTERED_BLOCKS_ALLOWED:
        for group in batched(scattered, size=lambda block: block[1], limit=max_rows):
            if len(group) > 1:
                _merge(db, [block for block, _ in group])


def _merge(db: Database, blocks: list[int]) -> None:
    chosen = f"block BETWEEN {min(blocks)} AND {max(blocks)} AND block IN {tuple(blocks)}"
    with db.transaction():
        db.run(
            f"INSERT INTO price_grid SELECT * REPLACE ($merged AS block) FROM price_grid "
            f"WHERE {chosen} ORDER BY symbol, date",
            merged=next_block(db),
        )
        db.run(f"DELETE FROM price_grid WHERE {chosen}")


def has_extremes(db: Database) -> bool:
    return bool(db.value("SELECT EXISTS (FROM price_grid WHERE range_ratio IS NOT NULL)"))


def values_a_grid(db: Database, n_prices: int) -> int:
    """How many prices a stored grid may hold, with its highs and lows if the home has any."""
    return 3 * n_prices if has_extremes(db) else n_prices
