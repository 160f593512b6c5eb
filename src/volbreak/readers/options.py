"""What a user can say about how a file is to be read, and the record of how it was read."""

import difflib
from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from volbreak.calendars.hours import find_zone, iana_zones
from volbreak.readers.roles import parse_columns
from volbreak.readers.vendors import FORMATS, Kind, Stamp

StampBasis = Literal["flag", "layout", "inferred", "assumed"]
SymbolSource = Literal["column", "flag", "path"]


class ReadingOptions(BaseModel):
    """The reading flags. What is left as None is taken from the file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    format: str | None = Field(
        None, description=f"The layout, where the file does not show it: {', '.join(FORMATS)}."
    )
    symbol: str | None = Field(None, description="The symbol of a file that holds one stock.")
    symbol_folder: int | None = Field(
        None,
        ge=1,
        description="Which folder above a file names its stock: 1 is the nearest, 2 the next.",
    )
    timezone: str | None = Field(
        None, description="The zone of times that state none, such as UTC or America/Chicago."
    )
    stamp: Stamp | None = Field(None, description="Whether a bar's time is its start or its end.")
    columns: str | None = Field(
        None, description="The columns, as 'time=When,price=Last' or in order: 'date,time,-,price'."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="The order of day, month and year in dates such as 01/02/2024."
    )
    kind: Kind | None = Field(
        None, description="What a row is: a bar, a trade, or a price on a regular clock."
    )
    decimal: Literal["point", "comma"] | None = Field(
        None, description="The decimal mark, where prices such as 1,234 do not show it."
    )
    price_scale: float | None = Field(
        None, gt=0, description="What the file's prices are to be divided by, such as 10000."
    )
    encoding: str | None = Field(
        None, description="The code page of a text file that is not Unicode, such as cp1251."
    )
    table: str | None = Field(
        None, description="The table or view of the database that the path names."
    )
    query: str | None = Field(
        None, description="The SQL query that gives the rows, in place of a table."
    )

    @field_validator("format")
    @classmethod
    def _known_format(cls, name: str | None) -> str | None:
        if name is None:
            return None
        if (known := name.lower().replace("-", "_")) not in FORMATS:
            raise ValueError(
                f"no layout has that name. Use one of {', '.join(FORMATS)}, "
                "or describe the file with --columns"
            )
        return known

    @field_validator("symbol")
    @classmethod
    def _some_symbol(cls, symbol: str | None) -> str | None:
        if symbol is not None and not (symbol.strip() and symbol.strip().isprintable()):
            raise ValueError("a symbol must be visible text")
        return symbol and symbol.strip()

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is None:
            return None
        if name.upper() in ("EST", "MST"):
            raise ValueError(
                "that zone has no summer time. Use America/New_York or America/Denver, or "
                "Etc/GMT+5 or Etc/GMT+7 for a clock that stays on winter time"
            )
        if zone := find_zone(name):
            return zone
        zones = sorted(iana_zones().values())
        city = name.lower().replace(" ", "_")
        near = [zone for zone in zones if zone.lower().endswith(f"/{city}")]
        near = near or difflib.get_close_matches(name, zones) or ["UTC", "America/Los_Angeles"]
        raise ValueError(f"no time zone has that name. Use one such as {' or '.join(near[:3])}")

    @field_validator("columns", mode="before")
    @classmethod
    def _readable_columns(cls, columns: object) -> object:
        """A TOML file may give a list or a table in place of the flag's text."""
        if isinstance(columns, dict):
            columns = ",".join(f"{role}={name}" for role, name in columns.items())
        elif isinstance(columns, list | tuple):
            columns = ",".join(map(str, columns))
        if isinstance(columns, str):
            parse_columns(columns)
        return columns

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                "0".encode(name)
            except (LookupError, UnicodeError):
                raise ValueError(
                    "no code page has that name. Use one such as cp1251, gbk or shift_jis"
                ) from None
        return name


@dataclass(frozen=True)
class Reading:
    """How one file was read, as its layout, its rows or the user's flags decided.

    ``marks`` are prices on a regular clock; ``trades`` come at any time and need cleaning.
    ``stamp`` says which end of a bar its time names. ``notes`` are sentences for the user.
    """

    format: str
    kind: Kind
    timezone: str
    stamp: Stamp | None
    stamp_basis: StampBasis | None
    bar_seconds: int
    symbol_from: SymbolSource
    rows_read: int
    notes: tuple[str, ...] = ()
