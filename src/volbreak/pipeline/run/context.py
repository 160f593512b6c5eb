"""What the mapped steps are told about the run that they are part of."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import polars as pl

from volbreak.calendars.calendar import Calendar, Clock, calendar_for, clock_of_year
from volbreak.pipeline.run.budget import Budget
from volbreak.readers.lookups import read_groups, read_symbol_map
from volbreak.settings import Settings


@dataclass(frozen=True)
class Context:
    """All that a worker knows of a run. It can be pickled, and has no way into the warehouse."""

    settings: Settings
    symbol_map: pl.DataFrame
    batch_rows: int
    scratch: Path
    groups: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, settings: Settings, scratch: Path) -> Self:
        """The context of ``settings``, with the files that they name read."""
        symbol_map = read_symbol_map(settings.symbol_map, settings.reading.encoding)
        groups = read_groups(settings.groups, settings.reading.encoding)
        return cls(settings, symbol_map, Budget.of(settings).batch_rows, scratch, groups)

    @property
    def calendar(self) -> Calendar:
        return calendar_for(self.settings)

    def clock(self, date: dt.date) -> Clock:
        return clock_of_year(self.calendar, self.settings.minutes, date)
