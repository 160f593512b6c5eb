"""The grid and the rules that a home remembers, and applying changed ones to its stored rows."""

import hashlib
import shlex
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from volbreak.calendars.calendar import (
    calendar_for,
    calendar_notes,
    check_interval,
    commonest_length,
    load_calendar,
    usual_lengths,
)
from volbreak.calendars.selection import Selection
from volbreak.errors import SettingsError
from volbreak.home import Home
from volbreak.ingest import raw
from volbreak.ingest.pieces import pack, unpack, with_symbols
from volbreak.run.state import Context, Run
from volbreak.settings import CLEANING_SETTINGS, GRID_SETTINGS, Settings
from volbreak.warehouse import runs
from volbreak.warehouse.connection import Database
from volbreak.warehouse.pending import clear_grids, pending_stocks_by_date

# The settings that decide to which trading date a row belongs.
_DATING_SETTINGS = ("calendar", "session_hours", "auction_minutes")


def follow_symbol_map(run: Run) -> None:
    """Rename the stored rows if the symbol map is not the one that they were named by."""
    if run.db.recall("symbol_map") != _map_fingerprint(run):
        with run.db.transaction():
            renamed = _apply_symbol_map(run)
        for ticker in renamed:
            run.summary.note("renamed, as the symbol map differs from the last run's.", ticker)


def join_symbols(run: Run, symbols: Mapping[str, str]) -> None:
    """Map these symbols to their others, in this run and all later ones."""
    run.context = run.context.joining(symbols)
    with run.db.transaction():
        run.db.remember("joined", {**(run.db.recall("joined") or {}), **symbols})
        _apply_symbol_map(run)


def _apply_symbol_map(run: Run) -> list[str]:
    run.db.remember("symbol_map", _map_fingerprint(run))
    return raw.apply_symbol_map(run.db, run.context.symbol_map)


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
                raw.repack(db, run.budget.batch_rows, lambda pieces: redated(pieces, run))
            clear_grids(db)
            db.remember("grid", grid)
        if selection.is_everything:
            db.remember("cleaning", run.settings.pick(*CLEANING_SETTINGS))
            db.remember("lacks_extremes", False)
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


def redated(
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


def on_home_grid(settings: Settings, db: Database, home: Home, may_regrid: bool) -> Settings:
    """``settings`` with the grid of the home, if it has any rows yet.

    ``session_minutes`` stays None where the exchange has had several and the data is to choose.
    """
    kept = remembered_grid(db) if raw.has_pieces(db) else {}
    settings = with_remembered(settings, kept)
    if settings.pick(*GRID_SETTINGS) == kept:
        return settings
    calendar = calendar_for(settings)
    check_interval(calendar, settings.minutes, settings.session_minutes)
    is_settled = settings.session_minutes or len(usual_lengths(calendar)) == 1
    length = calendar.regular_minutes if is_settled else None
    settings = settings.model_copy(update={"calendar": calendar.name, "session_minutes": length})
    if not kept or not may_regrid:
        _refuse_other_grid(settings, kept, home)
        db.remember("grid", settings.pick(*GRID_SETTINGS))
    return settings


def remembered_grid(db: Database) -> dict[str, Any]:
    """The home's grid settings. Those that its version of volbreak lacked have their defaults."""
    stored = db.recall("grid")
    return Settings().pick(*GRID_SETTINGS) | stored if stored else {}


def with_remembered(settings: Settings, kept: Mapping[str, Any]) -> Settings:
    """``settings`` with the grid settings that were not given taken from ``kept``."""
    given = settings.model_fields_set
    inherited = {name: kept[name] for name in GRID_SETTINGS if name in kept and name not in given}
    # Hours belong to one exchange, and a session's length to one set of hours.
    if kept and "calendar" in given and load_calendar(settings.calendar).name != kept["calendar"]:
        inherited = {name: value for name, value in inherited.items() if name == "minutes"}
    elif "session_hours" in given and settings.session_hours != kept.get("session_hours"):
        inherited.pop("session_minutes", None)
    return settings.model_copy(update=inherited)


def _refuse_other_grid(settings: Settings, kept: Mapping[str, Any], home: Home) -> None:
    for name in GRID_SETTINGS if kept else ():
        before, asked = kept[name], getattr(settings, name)
        if before != asked and (name, before) != ("session_minutes", None):
            flag = f"--{name.replace('_', '-')} {shlex.quote('' if asked is None else str(asked))}"
            raise SettingsError(
                f"The grids in {home.root} have {name} = {_shown(before)}, not {_shown(asked)}. "
                f"To change that, rebuild them all with `volbreak reprocess {flag}`, without a "
                "range or symbols. Or use another --home."
            )


def _shown(value: object) -> object:
    return "the calendar's own" if value is None else value


def with_session_length(
    context: Context, days: pl.DataFrame, *, in_home: bool = False
) -> tuple[Context, list[str]]:
    """``context`` with the ``session_minutes`` of most of ``days``, unless it has one; and notes.

    ``days`` has a row a date, with the ``n_stocks`` that have rows on it. Those in the tested
    window decide, if there are any.
    """
    settings = context.settings
    tested = Selection.between(settings.since, settings.until).apply(days)
    if settings.session_minutes is None:
        calendar = context.calendar
        length = commonest_length(calendar, tested) or commonest_length(calendar, days)
        context = replace(context, settings=settings.model_copy(update={"session_minutes": length}))
    return context, calendar_notes(context.calendar, tested, in_home=in_home)


def stocks_by_date(pieces: list[pl.DataFrame]) -> pl.DataFrame:
    """The ``days`` of some pieces."""
    schema = pl.Schema({"symbol": pl.String, "date": pl.Date})
    days = pl.concat([schema.to_frame(), *(part.select(*schema) for part in pieces)])
    return days.group_by("date").agg(n_stocks=pl.col("symbol").n_unique())
