"""Apply settings and rules that have changed to the stored rows."""

import hashlib
import json
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import polars as pl

from volbreak.calendars.calendar import NS_PER_SECOND
from volbreak.calendars.hours import HISTDATA_ZONE
from volbreak.calendars.selection import Selection
from volbreak.cleaning.pieces import pack, unpack, with_symbols
from volbreak.errors import SettingsError
from volbreak.pipeline.grids.session_length import with_session_length
from volbreak.pipeline.home.grid import remembered_grid
from volbreak.pipeline.run.state import Run
from volbreak.readers.timestamps import to_utc
from volbreak.settings import CLEANING_SETTINGS, GRID_SETTINGS
from volbreak.sources.files import path_of, signature
from volbreak.warehouse import grids, raw, runs
from volbreak.warehouse.files import FileRecord, save_files
from volbreak.warehouse.grids import pending_stocks_by_date
from volbreak.wording.phrases import short_names

# The settings that decide to which trading date a row belongs.
_DATING_SETTINGS = ("calendar", "session_hours", "auction_minutes")
# The zone in which version 0.2 read HistData's files, and the seconds by which it is ahead of UTC.
_OLD_HISTDATA_ZONE, _OLD_HISTDATA_OFFSET = "Etc/GMT+5", -5 * 3600


def follow_symbol_map(run: Run) -> None:
    """Rename the stored rows if the symbol map is not the one that they were named by."""
    symbol_map, fingerprint = run.context.symbol_map, _map_fingerprint(run)
    if run.db.recall("symbol_map") != fingerprint:
        with run.db.transaction():
            renamed = raw.apply_symbol_map(run.db, symbol_map)
            run.db.remember("symbol_map", fingerprint)
        for ticker in renamed:
            run.summary.note("renamed, as the symbol map differs from the last run's.", ticker)


def _map_fingerprint(run: Run) -> str:
    return hashlib.sha256(run.context.symbol_map.write_csv().encode()).hexdigest()


def note_changed_cleaning(run: Run) -> None:
    """Say so if the grids in the warehouse were cleaned and checked by other settings."""
    now = run.settings.pick(*CLEANING_SETTINGS)
    if not raw.has_pieces(run.db):
        run.db.remember("cleaning", now)
    elif run.db.recall("cleaning") != now:
        run.summary.note(
            "The settings in [checks] or [ticks] have changed. They apply to new stock-days; "
            "`volbreak reprocess` applies them to the others."
        )


def correct_histdata_clock(run: Run, known: Iterable[FileRecord]) -> bool:
    """Put HistData's rows that were read as UTC-5 on summer time; returns if there were any.

    The stored rows are moved, since their files may be gone. Without them, the file is read again.
    """
    wrong = [
        record
        for record in known
        if (record.format, record.timezone) == ("histdata", _OLD_HISTDATA_ZONE)
        and "timezone" not in json.loads(record.options)
    ]
    if not wrong:
        return False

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
        raw.repack(db, run.budget.batch_rows, lambda pieces: _redated(pieces, run, corrected), ids)
        save_files(db, records)
    return True


def select_for_rebuilding(run: Run, selection: Selection) -> None:
    """Mark the selected stock-days as pending, and move the home to another grid if asked to."""
    db, grid = run.db, run.settings.pick(*GRID_SETTINGS)
    if selection.is_everything:
        follow_symbol_map(run)
    elif db.recall("symbol_map") not in (None, _map_fingerprint(run)):
        raise SettingsError(
            "The symbol map differs from the last run's, and would rename stock-days outside the "
            "range. Apply it with `volbreak run` first, or give the same map as then."
        )
    if unknown := raw.unknown_symbols(db, selection.symbols or ()):
        raise SettingsError(
            f"{run.home.root} has no rows for {', '.join(unknown)}. List its symbols with "
            '`volbreak sql "SELECT symbol FROM stock_summary"`.'
        )
    before = remembered_grid(db)
    with db.transaction():
        if grid != before:
            _refuse_unfit_rows(run)
            if any(grid.get(name) != before.get(name) for name in _DATING_SETTINGS):
                raw.repack(db, run.budget.batch_rows, lambda pieces: _redated(pieces, run))
            grids.clear_grids(db)
            db.remember("grid", grid)
        if selection.is_everything:
            db.remember("cleaning", run.settings.pick(*CLEANING_SETTINGS))
        raw.mark_pending(db, selection)
    run.reprocessed = selection


def settle_session_length(run: Run) -> None:
    """Give a new home the session length of its data, and note pending days with other hours."""
    context, notes = with_session_length(run.context, pending_stocks_by_date(run.db), in_home=True)
    if context.settings.session_minutes != run.settings.session_minutes:
        try:
            context.calendar.n_intervals(run.settings.minutes)
        except SettingsError as error:
            raise SettingsError(
                f"{error} The rows are stored: give the new setting to `volbreak reprocess`."
            ) from None
        run.context, run.settings = context, context.settings
        with run.db.transaction():
            run.db.remember("grid", run.settings.pick(*GRID_SETTINGS))
            runs.update_run(run.db, run.run_id, {"settings": run.settings.model_dump_json()})
    for note in notes if run.flow != "withdraw" else ():
        run.summary.note(note)


def _refuse_unfit_rows(run: Run) -> None:
    minutes = run.settings.minutes
    for path, bar_seconds, has_rows, is_latest in raw.holdings(run.db):
        if bar_seconds and minutes * 60 % bar_seconds:
            raise SettingsError(
                f"{path}: its bars of {bar_seconds / 60:g} minutes do not fit minutes = {minutes}. "
                "Choose a multiple of their length, or withdraw the file first."
            )
        if not has_rows and not (is_latest and Path(path).is_file()):
            raise SettingsError(
                f"{path}: its raw rows were dropped and the file no longer holds them, so its days "
                "cannot be put on another grid. Bring the file back, or withdraw it first."
            )


def _redated(
    pieces: pl.DataFrame, run: Run, moved: Callable[[pl.Series, int], pl.Series] | None = None
) -> pl.DataFrame:
    """``pieces`` cut at the calendar's dates. ``moved`` takes their times and their bar length."""
    groups = pieces.group_by("file_id", "precedence", "kind", "bar_seconds", maintain_order=True)
    repacked = []
    for (file_id, precedence, kind, bar_seconds), group in groups:
        rows = unpack(group, "ticker").rename({"ticker": "symbol"})
        if moved:
            rows = rows.with_columns(time=moved(rows["time"], bar_seconds))
        packed = pack(rows, run.context.calendar, kind, bar_seconds)
        repacked.append(packed.with_columns(file_id=file_id, precedence=precedence))
    return with_symbols(pl.concat(repacked), run.context.symbol_map)
