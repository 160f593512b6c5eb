"""Settings: the defaults, overridden by ``volbreak.toml``, overridden by flags."""

import datetime as dt
import difflib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    SecretStr,
    ValidationError,
    field_validator,
    model_validator,
)

from volbreak.calendars.hours import standard_hours
from volbreak.errors import SettingsError
from volbreak.readers.options import ReadingOptions
from volbreak.stats.methods import METHODS
from volbreak.utils.secrets import without_passwords

_STRICT = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

UNSET = object()
"""As a flag, it leaves a setting at its default whatever the file says."""

Model = TypeVar("Model", bound=BaseModel)

LOOKBACK_SESSIONS = 5
TIMEOUT_SECONDS = 300.0

# A path or a URL. No dump of the settings has its password.
_Place = Annotated[str, PlainSerializer(without_passwords, return_type=str)]


# What decides the columns of a grid, the days that have one, and the results on them.
GRID_SETTINGS = ("calendar", "session_hours", "minutes", "session_minutes", "auction_minutes")
CLEANING_SETTINGS = ("checks", "ticks")
TEST_SETTINGS = (
    "method",
    "volatility_from",
    "relative",
    "alpha",
    "min_days",
    "explained_variance",
    "calibration",
    "since",
    "until",
    "long_gap_days",
)


class DayLimits(BaseModel):
    """What a stock-day, and one of its bars or marks, may not exceed."""

    model_config = _STRICT

    max_empty_share: float = Field(
        0.5, ge=0, le=1, description="The share of a day's intervals that may be empty."
    )
    max_gap_minutes: int = Field(60, ge=0, description="The longest run of empty intervals.")
    max_stale_minutes: int = Field(120, ge=0, description="The longest run of zero returns.")
    max_jump: float = Field(
        0.35, gt=0, description="The largest absolute log return of an interval."
    )
    min_bad_print: float = Field(
        0.01, gt=0, description="A move of less than this share of the price is never a bad print."
    )
    bad_print_moves: float = Field(
        30.0, gt=0, description="A bad print is more than this many of its day's median moves."
    )
    max_price_conflict: float = Field(
        0.005, ge=0, description="Rows of one time whose prices differ by more are reported."
    )


class TickRules(BaseModel):
    """Which trades count, after Barndorff-Nielsen, Hansen, Lunde and Shephard (2009)."""

    model_config = _STRICT

    good_corrections: tuple[int, ...] = Field(
        (0,), description="Correction indicators of trades that stand as first reported."
    )
    # The codes with which the consolidated tapes update the last price, less the late report (L)
    # and with odd lots (I), which are most of today's trades and are struck at the current price.
    regular_conditions: str = Field(
        "ADEFIKOXY56",
        pattern="^[A-Z0-9]*$",
        description="Sale condition codes of regular trades. Any other letter or digit drops one.",
    )
    window: int = Field(
        50, ge=4, description="Neighbouring prints, half on each side, that a print is judged by."
    )
    max_deviations: float = Field(
        10.0, gt=0, description="How many deviations from its neighbours' median a print may lie."
    )
    min_outlier_move: float = Field(
        0.0025, ge=0, description="A print nearer than this share of the price is never an outlier."
    )
    max_outlier_run: int = Field(
        3, ge=1, description="A move that lasts for more prints than this is real."
    )


class Source(ReadingOptions):
    """Files or a table that a run reads unasked, and how."""

    path: _Place = Field(
        repr=False, description="A file, folder or glob, or the URL of a bucket or database."
    )
    lookback_sessions: int = Field(
        LOOKBACK_SESSIONS,
        ge=0,
        description="How many sessions back a run looks for corrections in a database.",
    )


class Settings(BaseModel):
    """Everything that can be set."""

    model_config = _STRICT | ConfigDict(use_attribute_docstrings=True)

    calendar: str = "XNYS"
    """The exchange, by its code, such as XNYS or XLON, or 24/7."""
    minutes: int = Field(5, ge=1)
    """The length of an interval, in minutes."""
    session_minutes: int | None = Field(None, ge=2)
    """The length of a regular session. By default, that of most of the data."""
    session_hours: Annotated[str | None, AfterValidator(standard_hours)] = None
    """The session's hours and break, in place of the calendar's."""
    auction_minutes: int = Field(0, ge=0, le=60)
    """How many minutes after the close a price counts as the closing auction."""
    symbol_map: Path | None = None
    """A CSV file of renamed and reused tickers."""
    checks: DayLimits = DayLimits()
    """The limits that a stock-day must keep to."""
    ticks: TickRules = TickRules()
    """Which trades count."""

    method: str = Field("paper", json_schema_extra={"enum": [*METHODS]})
    """The search for changes: the paper's tests, or the scan."""
    volatility_from: Literal["auto", "closes", "ranges"] = "auto"
    """What the scan, the market and `compare` measure an interval by. With auto, it is the range
    from high to low for each stock whose highs and lows can be trusted."""
    groups: Path | None = None
    """A CSV file of symbol and group, such as sectors or listing venues."""
    events: Path | None = None
    """A CSV file of dates and labels, such as earnings, for the forecasts to allow for."""
    relative: bool = False
    """Scan each stock relative to its group, or else to the market."""
    alpha: float = Field(0.05, gt=0, lt=1)
    """The level of each of the paper's tests, or of the scan's whole search."""
    min_days: int = Field(60, ge=10)
    """The shortest span that is tested, in valid days."""
    explained_variance: float = Field(0.95, gt=0, le=1)
    """The share of the curves' variance that the shape test's p-value covers."""
    calibration: Literal["paper", "robust"] = "paper"
    """Which p-value decides in the paper's method."""
    since: dt.date | None = None
    """The first day that is tested. Earlier days are still stored."""
    until: dt.date | None = None
    """The last day that is tested."""
    long_gap_days: int = Field(90, ge=1)
    """A stock with no valid day for more calendar days than this is flagged."""

    reading: ReadingOptions = ReadingOptions()
    """Reading options for all files."""
    sources: tuple[Source, ...] = ()
    """What a run without paths reads."""
    export: tuple[_Place, ...] = Field((), repr=False)
    """The folders, buckets and databases to which each run writes its results."""
    export_schema: str = Field("volbreak", min_length=1, max_length=63)
    """The schema in which an export to a database puts its tables. Each home needs its own."""
    timeout_seconds: float = Field(TIMEOUT_SECONDS, gt=0)
    """How long a database or a store may send nothing before it is given up on."""
    reconcile_days: int | None = Field(None, ge=0)
    """After how many days a run compares a table with the home again, as `reconcile` does."""
    settle_seconds: float = Field(30, ge=0)
    """How long a file in landing/ or a source must be unchanged before it is read."""
    keep_raw: bool = True
    """Keep the raw rows once their grids are built."""
    max_failed_share: float = Field(0.5, ge=0, le=1)
    """The share of new stock-days that may fail their checks before a run stops.
    Set it to 1 to accept any."""
    min_failed_days: int = Field(3, ge=1)
    """A run never stops for fewer failing stock-days than this."""
    max_move_days: int = Field(45, ge=0)
    """A change whose date moves by at most this many days is still the same change."""
    wait_seconds: float = Field(0, ge=0)
    """How long to wait for another run in the same home to end."""
    memory_gb: float = Field(3, ge=1.5)
    """The memory that a run may use, in gigabytes."""
    workers: int | None = Field(None, ge=1)
    """How many batches are worked on at once. By default, one for each core."""
    dask: str | None = None
    """The address of a Dask scheduler, or 'local' to start one."""
    schedule: str | None = None
    """When `volbreak serve` runs, as a cron line. By default, after each close."""
    server_auth: bool = True
    """Whether the server of `volbreak serve` asks for its password."""

    confirm_sessions: int = Field(10, ge=0)
    """For how many sessions a change must stand before it is news."""
    max_age_sessions: int | None = Field(None, ge=0)
    """How many sessions old the data may be before the home is unhealthy."""
    report: bool = False
    """Refresh the report after each run."""
    data_docs: bool = False
    """Keep Great Expectations' suite, validations and Data Docs in the home."""
    # The URLs hold secrets, so no dump or repr of the settings has them.
    notify: tuple[SecretStr, ...] = Field((), exclude=True, repr=False)
    """The Apprise URLs to which a digest is sent."""

    @field_validator("notify", "export", mode="before")
    @classmethod
    def _one_url_or_several(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else value

    @field_validator("method")
    @classmethod
    def _is_a_method(cls, name: str) -> str:
        if name not in METHODS:
            raise ValueError(f"Input should be {' or '.join(map(repr, METHODS))}")
        return name

    @model_validator(mode="after")
    def _window_runs_forward(self) -> Self:
        if self.since and self.until and self.since > self.until:
            raise ValueError(f"since = {self.since} is after until = {self.until}")
        return self

    def pick(self, *names: str) -> dict[str, Any]:
        """The named settings, in a form that can be stored and compared."""
        return self.model_dump(mode="json", include=set(names))


# The files that a user keeps beside the prices.
FILE_SETTINGS = ("groups", "symbol_map", "events")


def load_settings(file: Path | None, flags: Mapping[str, Any]) -> Settings:
    """The settings of ``file``, if it exists, under those ``flags`` that are not None."""
    written: dict[str, Any] = {}
    if file is not None and file.exists():
        try:
            written = tomllib.loads(file.read_text(encoding="utf-8-sig"))
        except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
            raise SettingsError(f"{file} is not TOML in UTF-8: {error}") from None
        for name in FILE_SETTINGS:
            if isinstance(written.get(name), str):
                written[name] = file.parent / Path(written[name]).expanduser()
        validate(Settings, written, f"{file}: ")
    merged = written | given(flags)
    return validate(Settings, {name: v for name, v in merged.items() if v is not UNSET})


def given(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that were set."""
    return {name: value for name, value in flags.items() if value is not None}


def split_flags(flags: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The flags that were set: those that are reading options, and the others."""
    others = given(flags)
    return {
        name: others.pop(name) for name in ReadingOptions.model_fields if name in others
    }, others


def validate(model: type[Model], values: Mapping[str, Any], where: str = "") -> Model:
    """``values`` as a ``model``, or an error that names each wrong entry."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise SettingsError(where + " ".join(map(_explain, error.errors()))) from None


def _explain(error: Mapping[str, Any]) -> str:
    name = ".".join(map(str, error["loc"]))
    message = error["msg"].removeprefix("Value error, ").rstrip(".")
    if error["type"] == "extra_forbidden":
        near = difflib.get_close_matches(str(error["loc"][-1]), _known_names(), n=1)
        return f"{name} is not a setting." + "".join(f" Did you mean {n}?" for n in near)
    if error["type"] == "missing":
        return f"{name} is required."
    if name.partition(".")[0] == "notify":
        return "notify must be an Apprise URL or a list of them."
    return f"{name} = {without_passwords(error['input'])!r}: {message}." if name else f"{message}."


def _known_names() -> list[str]:
    return [
        *Settings.model_fields,
        *(f"checks.{name}" for name in DayLimits.model_fields),
        *(f"ticks.{name}" for name in TickRules.model_fields),
        *(f"reading.{name}" for name in ReadingOptions.model_fields),
    ]
