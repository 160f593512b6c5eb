"""A seeded, simulated market on real New York sessions, with planted changes, and its files.

Each stock has a generator of its own, so its prices do not depend on how many others there are.
"""

import datetime as dt
import os
import string
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.signal import lfilter

from volbreak.calendars.calendar import NS_PER_MINUTE, load_calendar
from volbreak.errors import SettingsError
from volbreak.simulation.changes import (
    MINUTES,
    SESSIONS_A_YEAR,
    CommonFactor,
    PlantedChange,
    group_of,
    plant,
    plant_own,
    regime_variances,
)
from volbreak.simulation.model import PERSISTENCE, bridge_extremes, return_scales
from volbreak.stats.arrays import Floats
from volbreak.utils.progress import progress

_SHORTEST_HISTORY = 2 * SESSIONS_A_YEAR
_SHARE_LISTED_THROUGHOUT = 0.15
_SESSIONS_PER_CLUSTER = 3 * SESSIONS_A_YEAR
# Pulls the price back overnight. Unchecked, sixteen years would leave many stocks worth cents.
_PRICE_PERSISTENCE = 0.99

_TRUTH = {
    "symbol": pl.String,
    "change_date": pl.Date,
    "kind": pl.String,
    "in_cluster": pl.Boolean,
    "scope": pl.String,
    "course": pl.String,
}

_SHARE_OF_DAYS = 0.001  # for each kind of fault

PRICES = "prices"
TRUTH = "truth.csv"
GROUPS = "groups.csv"
EVENTS = "market_events.csv"


@dataclass(frozen=True)
class SimulatedStock:
    """A stock's raw rows, and its planted changes.

    A stock without a change has one row in ``truth``, whose ``change_date`` is null. With a common
    factor, ``truth`` also has each change's ``scope``: ``market``, a group's name or ``own``; and
    its ``course``.
    """

    rows: pl.DataFrame
    truth: pl.DataFrame


@dataclass(frozen=True)
class Market:
    """A simulated market's parameters.

    Without ``listings``, all stocks trade throughout. With ``common_factor``, they move together
    and fall into groups, and events of the market or a group take the place of the clusters.
    With ``courses``, those include a drift and an episode.
    The ``rows`` are bars stamped at their start, with or without highs and lows, or a price every
    five minutes. All three give the same grid of prices.
    """

    n_stocks: int
    start: dt.date
    end: dt.date
    seed: int = 0
    listings: bool = True
    faults: bool = True
    common_factor: bool = False
    courses: bool = False
    rows: Literal["bars", "bars-without-extremes", "marks"] = "marks"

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

    @cached_property
    def factor(self) -> CommonFactor:
        # Not [seed, 0], which NumPy takes for the clusters' [seed].
        rng = np.random.default_rng([self.seed, 0, 1])
        n_intervals = load_calendar().n_intervals(MINUTES)
        return CommonFactor.draw(rng, self.sessions.height, n_intervals, self.courses)

    def groups(self) -> pl.DataFrame:
        """``symbol`` and ``group`` of each stock, in a market with a common factor."""
        rows = [(symbol_of(number), group_of(number)) for number in range(self.n_stocks)]
        return pl.DataFrame(rows, ["symbol", "group"], orient="row")

    def events(self) -> pl.DataFrame:
        """The common factor's events. ``factor`` multiplies the returns in the window."""
        opening = dt.datetime.combine(self.start, dt.time(9, 30))
        rows = [
            (
                event.group_name,
                self.sessions["date"][event.n_before - 1],
                event.kind,
                (opening + dt.timedelta(minutes=MINUTES * event.intervals.start)).time(),
                (opening + dt.timedelta(minutes=MINUTES * event.intervals.stop)).time(),
                event.factor,
                event.course,
            )
            for event in self.factor.events
        ]
        names = ["group_name", "change_date", "kind", "window_start", "window_end", "factor"]
        return pl.DataFrame(rows, [*names, "course"], orient="row")

    def stock(self, number: int) -> SimulatedStock:
        rng = np.random.default_rng([self.seed, 1 + number])
        first, n_days = self._listing(rng)
        sessions = self.sessions.slice(first, n_days)
        if self.common_factor:
            changes, returns, scales = self._with_factor(rng, first, n_days, number)
        else:
            changes = plant(rng, n_days, self.clusters - first)
            variances = regime_variances(rng, n_days, changes)
            scales = return_scales(variances, rng, np.full(n_days, PERSISTENCE))
            returns = scales * rng.standard_normal(scales.shape)
        path = _price_path(rng, returns)
        prices = _in_cents(path)
        columns = {"price": prices}
        if self.rows != "marks":
            columns = {"open": prices[:, :-1].copy(), "close": prices[:, 1:].copy()}
        if self.rows == "bars":
            # A stream of their own, so that the other prices are the same with and without them.
            extremes = bridge_extremes(
                returns, scales, np.random.default_rng([self.seed, 1 + number, 1])
            )
            high, low = (_in_cents(path[:, :-1] * np.exp(logs)) for logs in extremes)
            opens, closes = columns.values()
            high, low = np.max([high, opens, closes], axis=0), np.min([low, opens, closes], axis=0)
            columns = {"open": opens, "high": high, "low": low, "close": closes}

        symbol = symbol_of(number)
        rows = _rows(sessions, columns, rng if self.faults else None)
        rows = rows.select(pl.lit(symbol).alias("symbol"), pl.all())
        planted: list[tuple[object, ...]] = [
            (symbol, sessions["date"][c.n_before - 1], c.kind, c.in_cluster, c.scope, c.course)
            for c in changes
        ]
        truth = pl.DataFrame(planted or [(symbol, *[None] * 5)], _TRUTH, orient="row")
        return SimulatedStock(rows, truth if self.common_factor else truth.drop("scope", "course"))

    def _with_factor(
        self, rng: np.random.Generator, first: int, n_days: int, number: int
    ) -> tuple[list[PlantedChange], Floats, Floats]:
        """A stock's changes (its own and the events of its lifetime), returns and their scales."""
        group = group_of(number)
        shared = [
            PlantedChange(event.n_before - first, event.kind, True, event.group_name, event.course)
            for event in self.factor.events_of(group)
            if 0 < event.n_before - first < n_days
        ]
        own = plant_own(rng, n_days, shared)
        # As many fall as rise, or the stocks' own changes would add up to one of the market.
        variances = regime_variances(rng, n_days, own, total_sign=(-1) ** number)
        return sorted(shared + own), *self.factor.returns(rng, variances, first, group)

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


def _price_path(rng: np.random.Generator, returns: Floats) -> Floats:
    paths = np.zeros((len(returns), returns.shape[1] + 1))
    np.cumsum(returns, axis=1, out=paths[:, 1:])
    opens = lfilter([0, _PRICE_PERSISTENCE], [1, -_PRICE_PERSISTENCE], paths[:, -1])
    prices: Floats = rng.uniform(40, 200) * np.exp(paths + opens[:, None])
    return prices


def _in_cents(prices: Floats) -> Floats:
    return np.maximum(prices.round(2), 0.01)


def _rows(
    sessions: pl.DataFrame, columns: dict[str, Floats], faults: np.random.Generator | None
) -> pl.DataFrame:
    """Rows with a ``time``, from (N, K + 1) marks or (N, K) bars whose last column is the close."""
    closes, step = [*columns.values()][-1], MINUTES * NS_PER_MINUTE
    n_lacking = int("close" in columns)  # the open has a mark of its own, but no bar
    times = sessions["open"].to_numpy()[:, None] + np.arange(closes.shape[1]) * step
    closes[times + n_lacking * step > sessions["close"].to_numpy()[:, None]] = np.nan
    rows = _with_faults(faults, columns, n_lacking) if faults else np.arange(closes.size)
    times = times.ravel()[rows]
    # A day's last row that comes twice is a print from after the close.
    times[1:] += (
        30 * NS_PER_MINUTE * ((np.diff(rows) == 0) & ((rows[1:] + 1) % closes.shape[1] == 0))
    )
    frame = pl.DataFrame({"time": times, **{name: c.ravel()[rows] for name, c in columns.items()}})
    return frame.filter(~np.isnan(closes.ravel()[rows])).cast({"time": pl.Datetime("ns", "UTC")})


def _with_faults(
    rng: np.random.Generator, columns: dict[str, Floats], n_lacking: int
) -> NDArray[np.intp]:
    """Spoil a few days of ``columns``; returns the positions of the rows, a few of them twice."""
    closes = [*columns.values()][-1]
    n_days, width = closes.shape
    lost, halted, frozen, mistyped, zeroed, repeated, late = (
        np.flatnonzero(rng.random(n_days) < _SHARE_OF_DAYS) for _ in range(7)
    )
    morning, noon, afternoon = (width + n_lacking) // 5 * np.arange(1, 4) - n_lacking
    closes[lost] = np.nan
    closes[halted, morning:noon] = np.nan
    for prices in columns.values():
        prices[frozen, morning + 1 : afternoon] = closes[frozen, morning, None]
    closes[mistyped, morning] = (closes[mistyped, morning] * 10).round(2)
    closes[zeroed, morning] = 0
    twice = np.concatenate([repeated * width + morning, late * width + width - 1])
    return np.insert(np.arange(closes.size), twice + 1, twice)


def write_market(
    market: Market,
    folder: Path,
    *,
    ending: Literal["parquet", "csv"] = "parquet",
    stocks_a_file: int = 1,
) -> int:
    """Write the raw files to ``folder / PRICES`` and ``folder / TRUTH``; returns the row count.

    A market with a common factor also gets ``folder / GROUPS`` and ``folder / EVENTS``.
    """
    (folder / PRICES).mkdir(parents=True, exist_ok=True)

    def write(first: int) -> tuple[int, pl.DataFrame]:
        stocks = [
            market.stock(n) for n in range(first, min(first + stocks_a_file, market.n_stocks))
        ]
        rows = pl.concat([stock.rows for stock in stocks])
        with (folder / PRICES / f"{symbol_of(first)}.{ending}").open("wb") as file:
            if ending == "csv":
                rows.write_csv(file, datetime_format="%Y-%m-%dT%H:%M:%SZ", float_precision=2)
            else:
                rows.write_parquet(file)
        return rows.height, pl.concat([stock.truth for stock in stocks])

    n_rows, truths = 0, []
    with (
        progress("Simulating stocks", market.n_stocks) as advance,
        ThreadPoolExecutor(os.cpu_count()) as pool,
    ):
        for height, truth in pool.map(write, range(0, market.n_stocks, stocks_a_file)):
            n_rows += height
            truths.append(truth)
            advance(truth["symbol"].n_unique())
    pl.concat(truths).write_csv(folder / TRUTH)
    if market.common_factor:
        market.groups().write_csv(folder / GROUPS)
        market.events().write_csv(folder / EVENTS, time_format="%H:%M")
    return n_rows


def read_truth(folder: Path) -> pl.DataFrame:
    schema = {"change_date": pl.Date, "kind": pl.String, "in_cluster": pl.Boolean}
    return pl.read_csv((folder / TRUTH).read_bytes(), schema_overrides=schema)
