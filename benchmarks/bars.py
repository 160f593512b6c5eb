"""Real histories with their highs and lows, and how the scan does when a change is planted."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

import volbreak
from benchmarks.planted import NEAR_DAYS, PANEL, reference_file
from volbreak.stats.arrays import Floats

FX = {"calendar": "24/5", "session_hours": "17:00-17:00 America/New_York", "stamp": "start"}
SETS = {
    "Small stocks": ("small_stocks_5min_2013_2018.parquet", {}),
    "Funds": ("etfs_5min_2022_2026.parquet", {}),
    "Shanghai": ("shanghai_1min_2015_2019.zip", {"calendar": "XSHG", "stamp": "end"}),
    "Large stocks": (PANEL, {}),
    "Tesla": ("tsla_15min_2017_2023.csv", {"minutes": 15, "timezone": "UTC", "stamp": "start"}),
    "EUR/USD": ("eurusd_5min_2008_2025.parquet", FX),
}
# `benchmarks.constants` chooses on these. The others are kept for reporting.
TUNING_SETS = ("Small stocks", "Funds", "Shanghai")
DRIFT_DAYS, EPISODE_DAYS = 250, 80

Rng = np.random.Generator


@dataclass(frozen=True)
class Bars:
    """``moves[j, day, interval]`` is the close, the high or the low, as a log over the last close.

    Without extremes, it holds the closes alone.
    """

    moves: Floats

    def __len__(self) -> int:
        return self.moves.shape[1]

    @property
    def n_intervals(self) -> int:
        return self.moves.shape[2]

    def days(self, chosen: slice | Sequence[int]) -> "Bars":
        return Bars(self.moves[:, chosen])

    def closes(self) -> "Bars":
        return Bars(self.moves[:1])

    def scaled(self, by_day: Floats, window: range | None = None) -> "Bars":
        moves, window = self.moves.copy(), window or range(self.n_intervals)
        moves[:, :, window.start : window.stop] *= by_day[:, None]
        return Bars(moves)

    def reshuffled(self, rng: Rng, n_days: int) -> "Bars":
        """In blocks of 20 days, which keep the tails and the dependence, but no change."""
        starts = rng.integers(len(self), size=(n_days // 20, 1))
        return self.days((starts + np.arange(20)).ravel() % len(self))

    def arrays(self) -> dict[str, Floats]:
        """As `volbreak.segment` takes them."""
        logs = np.c_[np.zeros(len(self)), self.moves[0].cumsum(axis=1)]
        extremes = zip(("highs", "lows"), self.moves[1:], strict=False)
        return {
            "prices": 100 * np.exp(logs),
            **{name: 100 * np.exp(logs[:, :-1] + moves) for name, moves in extremes},
        }

    def scan(self) -> list[volbreak.ChangePoint]:
        with warnings.catch_warnings(action="ignore"):  # reshuffling can put a seam in the extremes
            return volbreak.segment(**self.arrays(), method="scan")


@cache
def histories(name: str) -> list[Bars]:
    file, options = SETS[name]
    with warnings.catch_warnings(action="ignore"):
        stocks = volbreak.read_grids(reference_file(file), **options).partition_by("symbol")
    found = []
    for days in stocks:
        logs = np.log(days["prices"].to_numpy())
        extremes = [np.log(days[c].to_numpy()) for c in ("highs", "lows") if days[c].count()]
        found.append(Bars(np.array([logs[:, 1:], *extremes]) - logs[:, :-1]))
    return found


def draws(name: str, n_draws: int, seed: int) -> Iterator[tuple[Bars, Rng]]:
    """Each history in turn, with random numbers of its own."""
    for draw in range(n_draws):
        yield histories(name)[draw % len(histories(name))], np.random.default_rng([seed, draw])


@dataclass(frozen=True)
class Planted:
    """A change of ``width`` intervals, or of the whole day, by a ``factor`` or by its inverse."""

    factor: float
    width: int | None = 1
    course: str = "step"

    def into(self, bars: Bars, rng: Rng, day: int) -> tuple[Bars, range | None]:
        days = np.arange(len(bars)) - day
        path = {
            "step": days >= 0,
            "drift": np.clip(days / DRIFT_DAYS + 0.5, 0, 1),
            "episode": (days >= 0) & (days < EPISODE_DAYS),
        }[self.course]
        first = int(rng.integers(bars.n_intervals - (self.width or 0) + 1))
        window = range(first, first + self.width) if self.width else None
        return bars.scaled(self.factor ** (rng.choice([-1.0, 1.0]) * path), window), window

    def near(self, bars: Bars, day: int, window: range | None) -> list[volbreak.ChangePoint]:
        reach = DRIFT_DAYS // 2 if self.course == "drift" else NEAR_DAYS
        return [c for c in bars.scan() if abs(c.n_before - day) <= reach and is_in(c, window)]

    def courses(self, bars: Bars, rng: Rng) -> set[str | None]:
        """What it is called, when planted on a random day."""
        day = int(rng.integers(170, len(bars) - 190))
        planted, window = self.into(bars, rng, day)
        return {change.course for change in self.near(planted, day, window)}

    def is_found(self, bars: Bars, rng: Rng) -> bool:
        return bool(self.courses(bars, rng))

    def is_named(self, bars: Bars, rng: Rng) -> bool:
        return self.courses(bars, rng) == {self.course}

    def delay(self, bars: Bars, rng: Rng, waits: Sequence[int]) -> float:
        """The first of the ``waits`` after which it is reported as a step."""
        day = int(rng.integers(250, len(bars) - 100))
        planted, window = self.into(bars, rng, day)
        for wait in waits:
            found = self.near(planted.days(slice(day + wait)), day, window)
            if any(change.course == "step" for change in found):
                return wait
        return np.inf


def is_in(change: volbreak.ChangePoint, window: range | None) -> bool:
    """Whether a change names this window, or the level."""
    if window is None or change.window_start is None:
        return window is None and change.kind != "shape"
    start, stop = change.window_start, change.window_end
    return start < window.stop and window.start < stop and stop - start <= 2 * len(window) + 1


def is_false_alarm(bars: Bars, rng: Rng) -> bool:
    return bool(bars.reshuffled(rng, 500).scan())


def share(score: Callable[[Bars, Rng], bool], name: str, n_draws: int, seed: int) -> float:
    return float(np.mean([score(*draw) for draw in draws(name, n_draws, seed)]))
