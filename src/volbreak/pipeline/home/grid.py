"""The settings of the grid, which a home remembers from its first load."""

import shlex
from collections.abc import Mapping
from typing import Any

from volbreak.calendars.calendar import calendar_for, check_interval, load_calendar, usual_lengths
from volbreak.errors import SettingsError
from volbreak.home import Home
from volbreak.settings import GRID_SETTINGS, Settings
from volbreak.warehouse import raw
from volbreak.warehouse.connection import Database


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
