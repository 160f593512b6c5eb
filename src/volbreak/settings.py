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
    Field,
    SecretStr,
    ValidationError,
    field_validator,
    model_validator,
)

from volbreak.calendars.hours import standard_hours
from volbreak.cleaning.rules import STRICT, DayLimits, TickRules
from volbreak.errors import SettingsError
from volbreak.readers.options import ReadingOptions

Model = TypeVar("Model", bound=BaseModel)


class Source(ReadingOptions):
    """Files that a run reads unasked, and how."""

    path: str


class Settings(BaseModel):
    """Everything that can be set. docs/settings.md says what each entry does."""

    model_config = STRICT

    calendar: str = "XNYS"
    minutes: int = Field(5, ge=1)
    session_minutes: int | None = Field(None, ge=2)
    session_hours: Annotated[str | None, AfterValidator(standard_hours)] = None
    auction_minutes: int = Field(0, ge=0, le=60)
    symbol_map: Path | None = None
    checks: DayLimits = DayLimits()
    ticks: TickRules = TickRules()

    method: Literal["paper", "scan"] = "paper"
    groups: Path | None = None
    relative: bool = False
    alpha: float = Field(0.05, gt=0, lt=1)
    min_days: int = Field(60, ge=10)
    explained_variance: float = Field(0.95, gt=0, le=1)
    calibration: Literal["paper", "robust"] = "paper"
    since: dt.date | None = None
    until: dt.date | None = None
    long_gap_days: int = Field(90, ge=1)

    reading: ReadingOptions = ReadingOptions()
    sources: tuple[Source, ...] = ()
    settle_seconds: float = Field(30, ge=0)
    keep_raw: bool = True
    max_failed_share: float = Field(0.5, ge=0, le=1)
    min_failed_days: int = Field(3, ge=1)
    max_move_days: int = Field(45, ge=0)
    wait_seconds: float = Field(0, ge=0)
    memory_gb: float = Field(3, ge=1.5)
    workers: int | None = Field(None, ge=1)
    dask: str | None = None
    schedule: str | None = None
    server_auth: bool = True

    confirm_sessions: int = Field(10, ge=0)
    max_age_sessions: int | None = Field(None, ge=0)
    report: bool = False
    # The URLs hold secrets, so no dump or repr of the settings has them.
    notify: tuple[SecretStr, ...] = Field((), exclude=True, repr=False)

    @field_validator("notify", mode="before")
    @classmethod
    def _one_url_or_several(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else value

    @model_validator(mode="after")
    def _window_runs_forward(self) -> Self:
        if self.since and self.until and self.since > self.until:
            raise ValueError(f"since = {self.since} is after until = {self.until}")
        return self

    def pick(self, *names: str) -> dict[str, Any]:
        """The named settings, in a form that can be stored and compared."""
        return self.model_dump(mode="json", include=set(names))


# What decides the columns of a grid, the days that have one, and the results on them.
GRID_SETTINGS = ("calendar", "session_hours", "minutes", "session_minutes", "auction_minutes")
CLEANING_SETTINGS = ("checks", "ticks")
TEST_SETTINGS = (
    "method",
    "relative",
    "alpha",
    "min_days",
    "explained_variance",
    "calibration",
    "since",
    "until",
    "long_gap_days",
)


def load_settings(file: Path | None, flags: Mapping[str, Any]) -> Settings:
    """The settings of ``file``, if it exists, under those ``flags`` that are not None."""
    written: dict[str, Any] = {}
    if file is not None and file.exists():
        try:
            written = tomllib.loads(file.read_text(encoding="utf-8-sig"))
        except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
            raise SettingsError(f"{file} is not TOML in UTF-8: {error}") from None
        for name in ("symbol_map", "groups"):
            if isinstance(written.get(name), str):
                written[name] = file.parent / Path(written[name]).expanduser()
        validate(Settings, written, f"{file}: ")
    return validate(Settings, written | given(flags))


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
    return f"{name} = {error['input']!r}: {message}." if name else f"{message}."


def _known_names() -> list[str]:
    return [
        *Settings.model_fields,
        *(f"checks.{name}" for name in DayLimits.model_fields),
        *(f"ticks.{name}" for name in TickRules.model_fields),
        *(f"reading.{name}" for name in ReadingOptions.model_fields),
    ]
