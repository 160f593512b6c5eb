"""A seeded, simulated market on real New York sessions, with changes planted in it.

Each stock has a generator of its own, so its prices do not depend on how many others there are.
"""

import datetime as dt
import string
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.signal import lfilter

from volbreak.errors import SettingsError
from volbreak.market.calendar import NS_PER_MINUTE, load_calendar
from volbreak.simulation.faults import inject_faults
from volbreak.simulation.model import simulate_returns

MINUTES = 5
_SESSIONS_A_YEAR = 252
_SHORTEST_HISTORY = 2 * _SESSIONS_A_YEAR
_SHORTEST_REGIME = 120
_SHARE_LISTED_THROUGHOUT = 0.15
_SHARE_WITHOUT_CHANGE = 0.25
_SESSIONS_PER_CLUSTER = 3 * _SESSIONS_A_YEAR
_SHARE_IN_A_CLUSTER = 0.6
_SESSIONS_PER_OWN_CHANGE = 6 * _SESSIONS_A_YEAR
# Pulls the price back overnight. Unchecked, sixteen years would leave many stocks worth cents.
_PRICE_PERSISTENCE = 0.99

_TRUTH = {"symbol": pl.String, "change_date": pl.Date, "kind": pl.String, "in_cluster": pl.Boolean}


@dataclass(frozen=True)
class Stock:
    """A stock's raw rows (``symbol``, ``time``, ``price``), and its planted changes.

    A stock without a change has one row in ``truth``, whose ``change_date`` is null.
    """

    rows: pl.DataFrame
    truth: pl.DataFrame


@dataclass(frozen=True)
class Market:
    """A simulated market's parameters. Without ``listings``, all stocks trade throughout."""

    n_stocks: int
    start: dt.date
    end: dt.date
    seed: int = 0
    listings: bool = True
    faults: bool = True
    dirt: bool = True

    def __post_init__(self) -> None:
        if self.sessions.is_empty():
            raise SettingsError(f"The calendar has no session from {self.start} to {self.end}.")

    @cached_property
    def sessions(self) -> pl.DataFrame:
        return load_calendar().sessions.filter(pl.col("date").is_between(self.start, self.end))

    @cached_property
    def clusters(self) -> NDArray[np.int64]:
        """The sessions around which many stocks change at once."""
        n_days = self.sessions.height
        n_clusters = max(1, round(n_days / _SESSIONS_PER_CLUSTER))
        within = np.random.default_rng([self.seed]).uniform(0.35, 0.65, n_clusters)
        return ((np.arange(n_clusters) + within) * n_days / n_clusters).astype(np.int64)

    def stock(self, number: int) -> Stock:
        rng = np.random.default_rng([self.seed, 1 + number])
        first, n_days = self._listing(rng)
        sessions = self.sessions.slice(first, n_days)
        changes = _plant(rng, n_days, self.clusters - first)
        returns = simulate_returns(_variances(rng, n_days, changes), rng)
        times, prices = _marks(sessions, _cent_prices(rng, returns))
        if self.faults and self.dirt:
            times, prices = inject_faults(rng, times, prices)
        is_row = ~np.isnan(prices)

        symbol = symbol_of(number)
        rows = pl.DataFrame({"time": times[is_row], "price": prices[is_row]}).select(
            pl.lit(symbol).alias("symbol"), pl.col("time").cast(pl.Datetime("ns", "UTC")), "price"
        )
        truth: list[tuple[object, ...]] = [
            (symbol, sessions["date"][c.n_before - 1], c.kind, c.in_cluster) for c in changes
        ]
        return Stock(
            rows, pl.DataFrame(truth or [(symbol, None, None, None)], _TRUTH, orient="row")
        )

    def _listing(self, rng: np.random.Generator) -> tuple[int, int]:
        """The stock's first session, and how many it trades."""
        total = self.sessions.height
        if not self.listings or rng.random() < _SHARE_LISTED_THROUGHOUT:
            return 0, total
        shortest = min(_SHORTEST_HISTORY, total)
        n_days = shortest + int((total - shortest) * rng.random() ** 2)
        # Clipped, so that as many trade on the first and the last day as in between.
        first = rng.integers(-n_days // 2, total - n_days // 2)
        return int(np.clip(first, 0, total - n_days)), n_days


def symbol_of(number: int) -> str:
    """SIMAAA, SIMAAB and so on: no real stock has such a ticker."""
    letters = ""
    while number or len(letters) < 3:
        number, place = divmod(number, 26)
        letters = string.ascii_uppercase[place] + letters
    return "SIM" + letters


@dataclass(frozen=True, order=True)
class _Change:
    n_before: int
    kind: str
    in_cluster: bool


def _plant(rng: np.random.Generator, n_days: int, clusters: NDArray[np.int64]) -> list[_Change]:
    if rng.random() < _SHARE_WITHOUT_CHANGE:
        return []
    joined = clusters[rng.random(len(clusters)) < _SHARE_IN_A_CLUSTER]
    own = rng.integers(n_days, size=rng.poisson(n_days / _SESSIONS_PER_OWN_CHANGE))
    candidates = [(day + rng.integers(-2, 3), True) for day in joined]
    changes: list[_Change] = []
    for day, in_cluster in candidates + [(day, False) for day in own]:
        edges = [0, n_days, *(change.n_before for change in changes)]
        if 0 < day < n_days and min(abs(day - edge) for edge in edges) >= _SHORTEST_REGIME:
            changes.append(
                _Change(int(day), str(rng.choice(["shape", "total", "both"])), in_cluster)
            )
    return sorted(changes)


def _variances(
    rng: np.random.Generator, n_days: int, changes: list[_Change]
) -> NDArray[np.float64]:
    """Each day's variance by interval: a busy open and close, over a level that holds all day."""
    n_intervals = load_calendar().n_intervals(MINUTES)
    clock = (np.arange(n_intervals) + 0.5) / n_intervals
    volatility, opening, closing = rng.uniform([0.008, 3, 1], [0.02, 7, 3])
    # Each change of a kind undoes the last, more or less, so that long histories stay plausible.
    total_sign, shape_sign = 1, rng.choice([-1, 1])

    variances = np.empty((n_days, n_intervals))
    for change in [None, *changes]:
        if change and change.kind != "shape":
            volatility *= rng.uniform(1.7, 2.3) ** total_sign
            total_sign = -total_sign
        if change and change.kind != "total":
            opening *= rng.uniform(1.7, 2.3) ** shape_sign
            shape_sign = -shape_sign
        shape = 1 + opening * np.exp(-clock / 0.08) + closing * np.exp((clock - 1) / 0.05)
        variances[change.n_before if change else 0 :] = volatility**2 * shape / shape.sum()
    return variances


def _cent_prices(rng: np.random.Generator, returns: NDArray[np.float64]) -> NDArray[np.float64]:
    paths = np.zeros((len(returns), returns.shape[1] + 1))
    np.cumsum(returns, axis=1, out=paths[:, 1:])
    opens = lfilter([0, _PRICE_PERSISTENCE], [1, -_PRICE_PERSISTENCE], paths[:, -1])
    prices: NDArray[np.float64] = rng.uniform(40, 200) * np.exp(paths + opens[:, None])
    return np.maximum(prices.round(2), 0.01)


def _marks(
    sessions: pl.DataFrame, prices: NDArray[np.float64]
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The time of each price, and the prices with NaN after an early close."""
    steps = np.arange(prices.shape[1]) * MINUTES * NS_PER_MINUTE
    times = sessions["open"].to_numpy()[:, None] + steps
    return times, np.where(times <= sessions["close"].to_numpy()[:, None], prices, np.nan)
