"""Histories with planted changes, made from the paper's model or from real days."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

import volbreak
from volbreak.simulation.model import prices_from_returns, simulate_returns
from volbreak.stats.arrays import Floats

K = 78
NEAR_DAYS = 20
CLOCK = (np.arange(K) + 0.5) / K
U_SHAPE = 1 + 5 * np.exp(-CLOCK / 0.08) + 2 * np.exp((CLOCK - 1) / 0.05)
A1 = (0.02 * np.sin(2 * np.pi * CLOCK) + 0.1995) / 0.2
PANEL = "panel_5min_2019_2020.parquet"
# The scan's constants were chosen on the symbols of these files.
TUNING_FILES = ("stocks_1min_2019_2020.parquet", "etfs_5min_2022_2026.parquet")

Rng = np.random.Generator
Source = Callable[[Rng, int], Floats]


@dataclass(frozen=True)
class History:
    """``changes`` maps the days before each change to what it multiplies a day's returns by."""

    prices: Floats
    changes: dict[int, Floats]


def reference_file(name: str) -> Path:
    if not (folder := os.environ.get("VOLBREAK_REFERENCE_DATA")):
        raise SystemExit("Set VOLBREAK_REFERENCE_DATA to the folder that holds market/.")
    return Path(folder) / "market" / name


@cache
def real_returns(name: str, **options: object) -> dict[str, Floats]:
    grids = volbreak.read_grids(reference_file(name), **options).partition_by("symbol")
    return {days["symbol"][0]: np.diff(np.log(days["prices"].to_numpy())) for days in grids}


def symbols(fresh: bool) -> list[Floats]:
    """The returns of the eight tuning symbols, or of the nine others that the panel has."""
    tuning = {s: returns for name in TUNING_FILES for s, returns in real_returns(name).items()}
    others = [returns for symbol, returns in real_returns(PANEL).items() if symbol not in tuning]
    return others if fresh else list(tuning.values())


def model_days(rng: Rng, n_days: int, pattern: Floats | None = None) -> Floats:
    return simulate_returns(1e-6 * (np.ones(K) if pattern is None else pattern), rng, n_days=n_days)


def real_days(stocks: Sequence[Floats], rng: Rng, n_days: int, block: int = 20) -> Floats:
    """One stock's days in circular blocks: its tails and dependence, but none of its changes."""
    days = stocks[rng.integers(len(stocks))]
    starts = rng.integers(len(days), size=(-(-n_days // block), 1))
    return days[(starts + np.arange(block)).ravel()[:n_days] % len(days)]


def plant(returns: Floats, changes: dict[int, Floats]) -> History:
    for n_before, factors in changes.items():
        returns[n_before:] *= factors
    return History(prices_from_returns(returns), changes)


def designs(stocks: Sequence[Floats]) -> dict[str, Callable[[Rng], History]]:
    real, u_shaped = partial(real_days, stocks), partial(model_days, pattern=U_SHAPE)
    return {
        "model, mixed": partial(_mixed, u_shaped, ["total", "open"]),
        "model, A1 five times": partial(_five_times, A1),
        "model, A2 five times": partial(_five_times, np.full(K, 2.0)),
        "model, 80-day episode": _episode,
        "real, total": partial(_three_times, real, "total"),
        "real, open": partial(_three_times, real, "open"),
        "real, one interval": partial(_three_times, real, "interval"),
        "real, mixed": partial(_mixed, real, ["total", "open", "interval"]),
    }


def histories(design: Callable[[Rng], History], seed: int, draws: int) -> Iterator[History]:
    return (design(np.random.default_rng([seed, draw])) for draw in range(draws))


def matches(found: Sequence[int], planted: Sequence[int]) -> dict[int, int]:
    """For each planted change, the nearest found one within `NEAR_DAYS` that is still free."""
    free, pairs = list(found), {}
    for day in planted:
        near = min(free, key=lambda other, day=day: abs(other - day), default=None)
        if near is not None and abs(near - day) <= NEAR_DAYS:
            pairs[day] = near
            free.remove(near)
    return pairs


def _factors(rng: Rng, kind: str) -> Floats:
    factors = np.ones(K)
    if kind == "open":
        factors[:6] = 1.5
    else:
        factors[slice(None) if kind == "total" else rng.integers(K)] = 2
    return factors


def _three_days(rng: Rng) -> list[int]:
    """In 2,000 days, at least 200 from each other and from the ends."""
    return (np.sort(rng.integers(1200, size=3)) + 200 * np.arange(1, 4)).tolist()


def _alternating(days: Sequence[int], factors: Floats) -> dict[int, Floats]:
    return {day: factors ** (-1) ** number for number, day in enumerate(days)}


def _three_times(source: Source, kind: str, rng: Rng) -> History:
    return plant(source(rng, 2000), _alternating(_three_days(rng), _factors(rng, kind)))


def _mixed(source: Source, kinds: list[str], rng: Rng) -> History:
    days = _three_days(rng)
    changes = {day: _factors(rng, rng.choice(kinds)) ** rng.choice([-1, 1]) for day in days}
    return plant(source(rng, 2000), changes)


def _five_times(factors: Floats, rng: Rng) -> History:
    return plant(model_days(rng, 1500), _alternating(range(250, 1500, 250), factors))


def _episode(rng: Rng) -> History:
    first = int(rng.integers(200, 720))
    return plant(model_days(rng, 1000), _alternating([first, first + 80], np.full(K, 4.0)))
