"""One simulated price path, the grid that it must give, and the rows that can stand for it."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import polars as pl

import volbreak
from volbreak.calendars.calendar import load_calendar
from volbreak.readers.options import ReadingOptions
from volbreak.readers.read import read_file

MINUTE = 60 * 10**9
TIME = pl.col("time")


@dataclass(frozen=True)
class PricePath:
    """A row for each minute of trading: its ``start``, ``open`` and ``close``, in whole cents."""

    minutes: pl.DataFrame
    calendar: str

    @property
    def zone(self):
        return load_calendar(self.calendar).timezone

    def grid(self, minutes=5):
        """Date -> prices, for the days of regular length."""
        length = load_calendar(self.calendar).regular_minutes
        days = self.minutes.filter("in_session").partition_by("date")
        return {
            day["date"][0]: [day["open"][0], *day["close"][minutes - 1 :: minutes]]
            for day in days
            if day.height == length
        }

    def extremes(self):
        """The 5-minute ``highs`` and ``lows`` of those days."""
        bars = replace(self, minutes=self.minutes.filter("in_session")).bars()
        days = bars.group_by(date=TIME.dt.date(), maintain_order=True).agg("high", "low")
        return days.filter(pl.col("date").is_in(list(self.grid()))).drop("date").rows()

    def bars(self, minutes=5, stamp="start"):
        step = minutes * MINUTE
        bars = self.minutes.group_by(pl.col("start") // step * step, maintain_order=True).agg(
            open=pl.first("open"),
            high=pl.max_horizontal("open", "close").max(),
            low=pl.min_horizontal("open", "close").min(),
            close=pl.last("close"),
            volume=pl.sum("volume"),
        )
        return self._timed(bars, pl.col("start") + (step if stamp == "end" else 0)).drop("start")

    def marks(self, minutes=5):
        """The price at each step of the clock, and at each open."""
        rows = self.minutes.with_columns(end=pl.col("start") + MINUTE)
        opens = rows.filter(pl.col("start").ne_missing(pl.col("end").shift()))
        ends = rows.filter(pl.col("end") % (minutes * MINUTE) == 0)
        both = [opens.select(at="start", price="open"), ends.select(at="end", price="close")]
        return self._timed(pl.concat(both).sort("at"), pl.col("at")).drop("at")

    def ticks(self):
        """Two trades a minute, at odd milliseconds."""
        jitter = pl.int_range(pl.len()) * 7919 % 20_000 * 10**6 + 10**6
        both = [
            self.minutes.select(at=pl.col("start") + jitter, price="open"),
            self.minutes.select(at=pl.col("start") + MINUTE - jitter, price="close"),
        ]
        return self._timed(pl.concat(both).sort("at"), pl.col("at")).drop("at")

    def _timed(self, rows, at):
        time = at.cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(self.zone)
        return rows.select(time.alias("time"), pl.all())


@cache
def price_path(first="2024-03-13", n_days=2, calendar="XNYS", seed=0, extended=False, level=100):
    """With ``extended``, thin trading runs from 5½ hours before the open to 4 after the close."""
    sessions = load_calendar(calendar).sessions
    sessions = sessions.filter(pl.col("date") >= dt.date.fromisoformat(first)).head(n_days)
    days = []
    for date, opens, pauses, resumes, closes, *_ in sessions.iter_rows():
        early, late = (330 * MINUTE, 240 * MINUTE) if extended else (0, 0)
        start = np.arange(opens - early, closes + late, MINUTE)
        start = start[(start < pauses) | (start >= resumes)]
        inside = (start >= opens) & (start < closes)
        days.append(pl.DataFrame({"date": date, "start": start, "in_session": inside}))
    rows = pl.concat(days)
    inside = rows["in_session"].to_numpy()
    steps = np.random.default_rng(seed).normal(0, np.where(inside, 4e-4, 1e-4))
    prices = np.round(level * np.exp(np.cumsum([0, *steps])), 2)
    volume = np.where(inside, 20_000, 150)
    return PricePath(rows.with_columns(open=prices[:-1], close=prices[1:], volume=volume), calendar)


def spelled(rows, spelling="%Y-%m-%d %H:%M:%S", zone=None):
    """``rows`` with their times as text."""
    time = TIME.dt.convert_time_zone(zone) if zone else TIME
    return rows.with_columns(time.dt.to_string(spelling))


def write(content, path):
    """Save a frame as its extension says, or text or bytes as they are."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, pl.DataFrame) and path.suffix == ".parquet":
        with path.open("wb") as file:
            content.write_parquet(file)
        return path
    content = content.write_csv() if isinstance(content, pl.DataFrame) else content
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def grid_of(path, **flags):
    """Date -> prices, of a file with one stock."""
    grids = volbreak.read_grids(path, **flags)
    assert grids["date"].is_unique().all()
    return dict(zip(grids["date"], grids["prices"].to_list(), strict=True))


def read(path, *, calendar="XNYS", minutes=5, chunk_rows=2_000_000, volume=False, **options):
    """The file's rows, with their volumes only if asked for, and how they were read.

    Highs and lows are tested on the grids.
    """
    chunks = []
    reading = read_file(
        path,
        ReadingOptions(**options),
        load_calendar(calendar),
        chunks.append,
        minutes=minutes,
        chunk_rows=chunk_rows,
    )
    assert max(chunk.height for chunk in chunks) <= chunk_rows
    unasked = ("high", "low") if volume else ("high", "low", "volume")
    chunks = [chunk.drop(unasked, strict=False) for chunk in chunks]
    return pl.concat(chunks).with_columns(pl.col("symbol").cast(pl.String)), reading
