"""What an older release's home needs beyond the migrations of its schema. Each is done once."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import polars as pl

from volbreak.calendars.calendar import NS_PER_SECOND
from volbreak.calendars.hours import HISTDATA_ZONE
from volbreak.grids.clean import clean
from volbreak.grids.facts import PRICE_FACTS, price_facts
from volbreak.grids.resample import as_matrix
from volbreak.ingest import raw
from volbreak.ingest.catalog import FileCatalog
from volbreak.ingest.files import FileRecord, known_files, rows_by_file, save_files
from volbreak.ingest.renames import rename_stock
from volbreak.ingest.reprocessing import redated
from volbreak.readers.file_names import names_in_path, symbol_in_path
from volbreak.readers.options import ReadingOptions
from volbreak.readers.read import path_facts
from volbreak.readers.timestamps import to_utc
from volbreak.readers.vendors import GENERIC, LAYOUTS
from volbreak.run.state import Run
from volbreak.sources.files import path_of, signature
from volbreak.utils.batching import batched
from volbreak.warehouse.connection import Database
from volbreak.wording.phrases import short_names

# The zone in which version 0.2 read HistData's files, and the seconds by which it is ahead of UTC.
_OLD_HISTDATA_ZONE, _OLD_HISTDATA_OFFSET = "Etc/GMT+5", -5 * 3600
# Raise this when a release reads other symbols from the same file names.
_NAMING_RULES = 3
_HAS_MEMBERS = re.compile(r"(?i)\.(zip|xls[xmb]?)")
_MAX_ROUNDS = 100
_EXTREMES_NOTE = (
    "The scan now uses highs and lows, and finds smaller changes with them. The days stored so far "
    "have none, so their stocks are still measured by their closes. To gain them, run `volbreak "
    "reprocess`: it reads the sources again, and keeps the days that they no longer cover."
)


def upgrade_rows(catalog: FileCatalog) -> None:
    """Correct the rows that an older release misread. Call before choosing what to read."""
    run, db = catalog.run, catalog.run.db
    if not db.recall("has_corrected_clocks"):
        _correct_histdata_clock(run, catalog.known.values())
        db.remember("has_corrected_clocks", True)
        catalog.known = known_files(db)
    if db.recall("naming_rules") != _NAMING_RULES:
        _follow_naming_rules(run, [r for r in catalog.known.values() if r.storage == "file"])
        catalog.known = known_files(db)
        catalog.tell_stocks_apart({}, check_stored=True)
        db.remember("naming_rules", _NAMING_RULES)


def upgrade_grids(run: Run) -> None:
    """Measure the older grids. Call once the pending ones are built, which spares those."""
    if run.db.recall("lacks_extremes") and run.flow == "run":
        run.summary.note(_EXTREMES_NOTE)
        run.db.remember("lacks_extremes", False)
    if not run.db.recall("has_measured_grids"):
        _measure_old_grids(run.db, run.budget.batch_rows // run.n_prices)
        run.db.remember("has_measured_grids", True)


def _correct_histdata_clock(run: Run, known: Iterable[FileRecord]) -> None:
    """Put HistData's rows that were read as UTC-5 on summer time.

    The stored rows are moved, since their files may be gone. Without them, the file is read again.
    """
    wrong = [
        record
        for record in known
        if (record.format, record.timezone) == ("histdata", _OLD_HISTDATA_ZONE)
        and "timezone" not in json.loads(record.options)
    ]
    if not wrong:
        return

    def corrected(ends: pl.Series, bar_seconds: int) -> pl.Series:
        length = bar_seconds * NS_PER_SECOND
        wall = ends.to_numpy() - length + _OLD_HISTDATA_OFFSET * NS_PER_SECOND
        return pl.Series(to_utc(wall, HISTDATA_ZONE) + length)

    db, ids = run.db, [record.file_id for record in wrong]
    to_read, names = raw.files_without_rows(db), short_names(Path(r.path) for r in wrong)
    records = []
    for record in wrong:
        text = "HistData's clock follows summer time, so the summer's rows were moved by an hour."
        if record.file_id in to_read:
            record = replace(record, signature=None)
            if not signature(path_of(record.path)):
                text = (
                    "its summer days are an hour late, as HistData's clock follows summer time. "
                    "The file is gone and its rows were not kept: put it back, or withdraw it."
                )
        run.summary.note(text, about=names[Path(record.path)])
        records.append(replace(record, timezone=HISTDATA_ZONE))
    with db.transaction():
        raw.repack(db, run.budget.batch_rows, lambda pieces: redated(pieces, run, corrected), ids)
        save_files(db, records)


def _follow_naming_rules(run: Run, known: Iterable[FileRecord]) -> None:
    """Rename the stocks for which the same path now gives another symbol."""
    tickers = _latest_tickers(run.db)
    with run.db.transaction():
        for record in known:
            if record.status != "ok" or record.symbol_from != "path":
                continue
            old = tickers.get(record.file_id, set())
            new = _symbols_now(record, old)
            if old == new:
                continue
            is_renamed = len(old) == len(new) == 1 and rename_stock(run, record, *old, *new)
            if not is_renamed and signature(Path(record.path)):
                save_files(run.db, [replace(record, signature=None)])


def _latest_tickers(db: Database) -> dict[int, set[str]]:
    """The tickers in the latest version of each file whose path gave them."""
    found = db.rows(
        """
        SELECT file_id, list(DISTINCT ticker) FROM pieces JOIN files USING (file_id)
        WHERE symbol_from = 'path' AND pieces.precedence >= files.precedence
        GROUP BY file_id
        """
    )
    return {file_id: set(tickers) for file_id, tickers in found}


def _symbols_now(record: FileRecord, stored: set[str]) -> set[str]:
    """The symbols that the file's name gives today; ``stored`` where that cannot be told."""
    path = Path(record.path)
    # A symbol that came from a folder may have come from a link to it, which is not recorded.
    words = (word for ticker in stored for word in re.split(r"[\W_]+", ticker))
    has_members = _HAS_MEMBERS.search(path.name)
    no_names = {*map(str.upper, path.parts)} - {*map(str.upper, names_in_path(path))}
    if not stored or not (stored <= no_names or all(word in path.name.upper() for word in words)):
        return stored
    if not has_members:
        layout = next((one for one in LAYOUTS if one.name == record.format), GENERIC)
        symbol = symbol_in_path(PurePosixPath(path.as_posix()), layout)
        if stored == {symbol} or not signature(path):
            return {symbol}
    options = ReadingOptions.model_validate_json(record.options)
    tables = path_facts(path, options) if signature(path) else None
    return {table.symbol for table in tables or [] if table.symbol} or stored


def _measure_old_grids(db: Database, max_days: int) -> None:
    """Fill in the ``PRICE_FACTS`` of the grids that an earlier release stored without them."""
    unmeasured = db.rows(
        "SELECT symbol, count(*) FROM price_grid WHERE volatility IS NULL GROUP BY 1 ORDER BY 1"
    )
    assignments = ", ".join(f"{name} = measured.{name}" for name in PRICE_FACTS)
    for stocks in batched(unmeasured, size=lambda stock: stock[1], limit=max_days):
        old = db.frame(
            "SELECT rowid AS position, prices FROM price_grid "
            "WHERE volatility IS NULL AND symbol BETWEEN $first AND $last",
            first=stocks[0][0],
            last=stocks[-1][0],
        )
        prices = as_matrix(old["prices"])
        db.run(
            f"UPDATE price_grid SET {assignments} FROM measured WHERE price_grid.rowid = position",
            measured=old.select("position").hstack(price_facts(prices)),
        )


def recover_precedence(run: Run, published: Mapping[int, Mapping[str, Any]]) -> None:
    """Reorder the files so that each loses the rows that its ``published`` row says it lost.

    Up to schema version 2, ``sources`` has no precedence, but ``rows_merged`` says how many rows
    each file lost to later ones. A file that loses fewer now than it did then is ranked too high,
    so it goes to the bottom. Each round puts at least one more file in its place.
    """
    if not any(row["rows_merged"] for row in published.values()):
        return
    shared = _pieces_of_shared_days(run.db)
    ranks = dict(shared.select("file_id", "precedence").unique().sort("precedence").iter_rows())
    n_rows = rows_by_file(run.db)
    # The count of a file that has grown or shrunk says nothing.
    target = {
        file_id: row["rows_merged"]
        for file_id, row in published.items()
        if file_id in ranks and row["rows_read"] == n_rows[file_id]
    }
    losers = [file_id for file_id, n_merged in target.items() if n_merged]
    own_repeats = _merged(run, _other_pieces(run.db, losers, shared))

    tried: dict[tuple[int, ...], int] = {}
    order = tuple(ranks)
    while order not in tried and len(tried) < _MAX_ROUNDS:
        ranked = pl.col("file_id").replace_strict(order, list(ranks.values()))
        merged = own_repeats + _merged(run, shared.with_columns(precedence=ranked))
        tried[order] = sum(abs(merged[file_id] - n_merged) for file_id, n_merged in target.items())
        order = tuple(sorted(order, key=lambda file_id: merged[file_id] >= target.get(file_id, 0)))

    best = min(tried, key=tried.__getitem__)
    _set_precedence(run.db, dict(zip(best, ranks.values(), strict=True)))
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


def _pieces_of_shared_days(db: Database) -> pl.DataFrame:
    """The pieces of the stock-days that more than one file has rows for."""
    return db.frame(
        """
        FROM pieces SEMI JOIN (
            SELECT symbol, date FROM pieces GROUP BY ALL HAVING min(file_id) < max(file_id)
        ) USING (symbol, date)
        """
    )


def _other_pieces(db: Database, file_ids: Sequence[int], shared: pl.DataFrame) -> pl.DataFrame:
    """The pieces of these files that are not among ``shared``."""
    return db.frame(
        "FROM pieces ANTI JOIN shared USING (piece_id) "
        "WHERE file_id IN (SELECT unnest($file_ids::INTEGER[]))",
        shared=shared.select("piece_id"),
        file_ids=file_ids,
    )


def _set_precedence(db: Database, ranks: Mapping[int, int]) -> None:
    ranked = pl.DataFrame(list(ranks.items()), {"id": pl.Int32, "rank": pl.Int64}, orient="row")
    with db.transaction():
        for table in ("files", "pieces"):
            db.run(
                f"UPDATE {table} SET precedence = rank FROM ranked "
                "WHERE file_id = id AND precedence <> rank",
                ranked=ranked,
            )
