"""Recover the order of overlapping files from results that do not state it.

Up to schema version 2, ``sources`` has no precedence, but ``rows_merged`` says how many rows each
file lost to later ones. A file that loses fewer now than it did then is ranked too high, so it
goes to the bottom. Each round puts at least one more file in its place.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from volbreak.cleaning.clean import clean
from volbreak.pipeline.run.state import Run
from volbreak.warehouse import raw, rebuild
from volbreak.warehouse.files import rows_by_file

_MAX_ROUNDS = 100


def recover_precedence(run: Run, published: Mapping[int, Mapping[str, Any]]) -> None:
    """Reorder the files so that each loses the rows that its ``published`` row says it lost."""
    if not any(row["rows_merged"] for row in published.values()):
        return
    shared = rebuild.pieces_of_shared_days(run.db)
    ranks = dict(shared.select("file_id", "precedence").unique().sort("precedence").iter_rows())
    n_rows = rows_by_file(run.db)
    # The count of a file that has grown or shrunk says nothing.
    target = {
        file_id: row["rows_merged"]
        for file_id, row in published.items()
        if file_id in ranks and row["rows_read"] == n_rows[file_id]
    }
    losers = [file_id for file_id, n_merged in target.items() if n_merged]
    own_repeats = _merged(run, rebuild.other_pieces(run.db, losers, shared))

    tried: dict[tuple[int, ...], int] = {}
    order = tuple(ranks)
    while order not in tried and len(tried) < _MAX_ROUNDS:
        ranked = pl.col("file_id").replace_strict(order, list(ranks.values()))
        merged = own_repeats + _merged(run, shared.with_columns(precedence=ranked))
        tried[order] = sum(abs(merged[file_id] - n_merged) for file_id, n_merged in target.items())
        order = tuple(sorted(order, key=lambda file_id: merged[file_id] >= target.get(file_id, 0)))

    best = min(tried, key=tried.__getitem__)
    rebuild.set_precedence(run.db, dict(zip(best, ranks.values(), strict=True)))
    if tried[best]:
        run.summary.note(
            "The results did not show the order of all overlapping files. Where files disagree, "
            "check rows_conflicting and precedence in the table sources."
        )


def _merged(run: Run, pieces: pl.DataFrame) -> Counter[int]:
    """The rows of each file that cleaning merges into others."""
    counts: Counter[int] = Counter()
    for batch in _whole_days(pieces, run.budget.batch_rows):
        rows = raw.with_rows(run.db, batch).drop("n_rows")
        cleaned = clean(rows, run.context.calendar, run.settings.checks, run.settings.ticks)
        counts.update(dict(cleaned.row_counts.group_by("file_id").agg(pl.sum("merged")).rows()))
    return counts


def _whole_days(pieces: pl.DataFrame, batch_rows: int) -> Iterator[pl.DataFrame]:
    so_far = pl.col("n_rows").cast(pl.Int64).cum_sum()
    pieces = pieces.sort("symbol", "date").with_columns(batch=so_far // batch_rows)
    yield from pieces.with_columns(pl.min("batch").over("symbol", "date")).partition_by("batch")
