"""The calendar and interval length that a home remembers from its first load."""

from volbreak.errors import SettingsError
from volbreak.home import Home
from volbreak.market.calendar import load_calendar
from volbreak.settings import GRID_SETTINGS, Settings
from volbreak.warehouse import raw
from volbreak.warehouse.connection import Database


def on_home_grid(settings: Settings, db: Database, home: Home, may_regrid: bool) -> Settings:
    """``settings`` with the calendar and interval of the home, where it has any rows yet."""
    kept = db.recall("grid") if raw.has_pieces(db) else {}
    unasked = {name: value for name, value in kept.items() if name not in settings.model_fields_set}
    if "calendar" in kept and "calendar" not in unasked:
        asked = load_calendar(settings.calendar).name
        if asked != kept["calendar"]:
            unasked.pop("session_minutes", None)
    settings = settings.model_copy(update=unasked)
    calendar = load_calendar(settings.calendar, settings.session_minutes)
    calendar.n_intervals(settings.minutes)
    settings = settings.model_copy(
        update={"calendar": calendar.name, "session_minutes": calendar.regular_minutes}
    )
    for name in GRID_SETTINGS:
        if kept and kept[name] != getattr(settings, name) and not may_regrid:
            raise SettingsError(
                f"The grids in {home.root} have {name} = {kept[name]}, not "
                f"{getattr(settings, name)}. To change that, rebuild them all with `volbreak "
                f"reprocess --{name.replace('_', '-')} {getattr(settings, name)}`, without a range "
                "or symbols. Or use another --home."
            )
    if not kept:
        db.remember("grid", settings.pick(*GRID_SETTINGS))
    return settings
