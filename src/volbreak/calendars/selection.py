"""Parts of a market's history: what is asked for, and what a file covers."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import polars as pl

from volbreak.calendars.calendar import NS_PER_SECOND
from volbreak.errors import SettingsError

_DAY = dt.timedelta(1)


@dataclass(frozen=True)
class Selection:
    """Stock-days from ``start`` to ``end``, both included; of ``symbols``, or else of all.

    ``gaps`` are spans of dates in between that are left out.
    """

    start: dt.date = dt.date.min
    end: dt.date = dt.date.max
    symbols: tuple[str, ...] | None = None
    gaps: tuple[tuple[dt.date, dt.date], ...] = ()

    def __post_init__(self) -> None:
        if self.start > self.end:
            raise SettingsError(f"The range starts on {self.start}, after it ends on {self.end}.")

    @staticmethod
    def between(
        start: dt.date | None, end: dt.date | None, symbols: Sequence[str] | None = None
    ) -> "Selection":
        """A selection in which None leaves a bound open."""
        return Selection(start or dt.date.min, end or dt.date.max, tuple(symbols or ()) or None)

    @staticmethod
    def of_spans(spans: Iterable[tuple[dt.date, dt.date]]) -> "Selection":
        """The dates that lie in any of ``spans``."""
        (start, end), *others = sorted(spans)
        gaps = []
        for first, last in others:
            if first - end > _DAY:
                gaps.append((end + _DAY, first - _DAY))
            end = max(end, last)
        return Selection(start, end, gaps=tuple(gaps))

    @property
    def is_everything(self) -> bool:
        return self == Selection()

    def apply(self, days: pl.DataFrame) -> pl.DataFrame:
        """The selected rows of a frame with ``symbol`` and ``date``."""
        if self.is_everything:
            return days
        outside_gaps = (~pl.col("date").is_between(*gap) for gap in self.gaps)
        days = days.filter(pl.col("date").is_between(self.start, self.end), *outside_gaps)
        return days if self.symbols is None else days.filter(pl.col("symbol").is_in(self.symbols))

    def as_sql(self) -> tuple[str, dict[str, object]]:
        """The same as a SQL condition, and its parameters."""
        condition = "date BETWEEN $start AND $end"
        condition += "".join(f" AND date NOT BETWEEN '{a}' AND '{b}'" for a, b in self.gaps)
        params: dict[str, object] = {"start": self.start, "end": self.end}
        if self.symbols is None:
            return condition, params
        condition += " AND symbol IN (SELECT unnest($symbols::VARCHAR[]))"
        return condition, params | {"symbols": list(self.symbols)}


@dataclass(frozen=True)
class Span:
    """The dates that some pieces cover, and their first time in nanoseconds."""

    first_date: dt.date
    last_date: dt.date
    first_time: int

    @staticmethod
    def of(pieces: pl.DataFrame) -> "Span":
        dates = pl.col("date").filter(~pl.col("is_echo"))
        time = pl.col("seconds").list.first() * NS_PER_SECOND
        time += pl.col("nanos").list.first().fill_null(0)
        return Span(*pieces.select(first=dates.min(), last=dates.max(), time=time.min()).row(0))

    def union(self, other: "Span | None") -> "Span":
        other = other or self
        return Span(
            min(self.first_date, other.first_date),
            max(self.last_date, other.last_date),
            min(self.first_time, other.first_time),
        )
