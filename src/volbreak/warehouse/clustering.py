"""Keeps each stock's grids close together, so that a batch of stocks reads little else.

DuckDB skips runs of 2,048 rows in which no symbol matches. A block that holds a day or two of
every stock defeats that: each batch reads part of each such block. Once there are a few, they
are merged into one in order of symbol.
"""

from volbreak.utils.batching import batched
from volbreak.warehouse.connection import Database
from volbreak.warehouse.grids import next_block

# With this many days a stock, most of what a batch reads from a block is its own.
_DAYS_PER_STOCK = 64
_SCATTERED_BLOCKS_ALLOWED = 8
# Below this, reading everything costs less than sorting it.
_SMALLEST_TABLE = 16_384


def cluster_grids(db: Database, max_rows: int) -> None:
    """Merge scattered blocks, at most ``max_rows`` grids at a time, if there are many."""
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
