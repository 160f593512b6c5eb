"""The changes planted in a simulated market: each stock's own, and those of a common factor."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from volbreak.calendars.calendar import load_calendar
from volbreak.simulation.model import autoregression
from volbreak.stats.arrays import Floats

MINUTES = 5
SESSIONS_A_YEAR = 252
_SHORTEST_REGIME = 120
_SHARE_WITHOUT_CHANGE = 0.25
_SHARE_IN_A_CLUSTER = 0.6
_SESSIONS_PER_OWN_CHANGE = 6 * SESSIONS_A_YEAR

_MARKET = "market"
_GROUP_NAMES = ("tech", "banks", "energy")

# The log of a day's volatility is the sum of the market's part and the stock's own. These give the
# market about two thirds of its variance, as in real stocks.
_MARKET_PERSISTENCE, _MARKET_SD = 0.75, 0.25
_OWN_PERSISTENCE, _OWN_SD = 0.4, 0.18
_RETURN_CORRELATION = 0.3
DRIFT_SESSIONS, _EPISODE_SESSIONS = 300, 70


@dataclass(frozen=True, order=True)
class PlantedChange:
    n_before: int
    kind: str
    in_cluster: bool
    scope: str = "own"
    course: str = "step"


def plant(
    rng: np.random.Generator, n_days: int, clusters: NDArray[np.int64]
) -> list[PlantedChange]:
    """A stock's changes: some near the days in ``clusters``, and some of its own."""
    if rng.random() < _SHARE_WITHOUT_CHANGE:
        return []
    joined = clusters[rng.random(len(clusters)) < _SHARE_IN_A_CLUSTER]
    own = rng.integers(n_days, size=rng.poisson(n_days / _SESSIONS_PER_OWN_CHANGE))
    candidates = [(day + rng.integers(-2, 3), True) for day in joined]
    return _spaced(rng, n_days, candidates + [(day, False) for day in own], [])


def plant_own(
    rng: np.random.Generator, n_days: int, shared: list[PlantedChange]
) -> list[PlantedChange]:
    """A stock's own changes, away from the ``shared`` ones."""
    # One more than in `plant`, since many fall too near a shared change.
    days = rng.integers(n_days, size=rng.poisson(n_days / _SESSIONS_PER_OWN_CHANGE) + 1)
    return _spaced(rng, n_days, [(day, False) for day in days], shared)


def _spaced(
    rng: np.random.Generator,
    n_days: int,
    candidates: list[tuple[int, bool]],
    others: list[PlantedChange],
) -> list[PlantedChange]:
    """A change on each candidate day that is far from the ends and from all other changes."""
    changes: list[PlantedChange] = []
    for day, in_cluster in candidates:
        edges = [0, n_days, *(change.n_before for change in changes + others)]
        if 0 < day < n_days and min(abs(day - edge) for edge in edges) >= _SHORTEST_REGIME:
            changes.append(
                PlantedChange(int(day), str(rng.choice(["shape", "total", "both"])), in_cluster)
            )
    return sorted(changes)


def regime_variances(
    rng: np.random.Generator, n_days: int, changes: list[PlantedChange], total_sign: int = 1
) -> NDArray[np.float64]:
    """Each day's variance by interval: a busy open and close, over a level that holds all day.

    The first change of the level is a rise if ``total_sign`` is 1, and a fall if it is -1.
    """
    n_intervals = load_calendar().n_intervals(MINUTES)
    clock = (np.arange(n_intervals) + 0.5) / n_intervals
    volatility, opening, closing = rng.uniform([0.008, 3, 1], [0.02, 7, 3])
    # Each change of a kind undoes the last, more or less, so that long histories stay plausible.
    shape_sign = rng.choice([-1, 1])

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


@dataclass(frozen=True)
class Event:
    """After ``n_before`` sessions, the returns of some ``intervals`` grow by ``factor``.

    A drift is half done by then. An episode is two events, of which the second undoes the first.
    """

    group_name: str
    n_before: int
    kind: str
    intervals: slice
    factor: float
    course: str = "step"

    def factors(self, days: NDArray[np.int64]) -> Floats:
        length = DRIFT_SESSIONS if self.course == "drift" else 1
        factors: Floats = self.factor ** ((days - self.n_before + 0.5) / length + 0.5).clip(0, 1)
        return factors


@dataclass(frozen=True)
class CommonFactor:
    """The market's log volatility (N,), its standard normal returns (N, K), and its events."""

    level: Floats
    shocks: Floats
    events: list[Event]

    @classmethod
    def draw(
        cls, rng: np.random.Generator, n_days: int, n_intervals: int, courses: bool
    ) -> "CommonFactor":
        """Three steps: in the whole market's level, in one group's open, and near the close.

        With ``courses``, another group's midday drifts, and the market has a turbulent episode.
        """
        days = (n_days * (np.array([0.27, 0.5, 0.73]) + rng.uniform(-0.04, 0.04, 3))).astype(int)
        events = [
            Event(_MARKET, int(days[0]), "total", slice(0, n_intervals), 2.0),
            Event(_GROUP_NAMES[0], int(days[1]), "shape", slice(0, 6), 1.5),
            Event(_MARKET, int(days[2]), "shape", slice(n_intervals - 2, n_intervals - 1), 1.7),
        ]
        if courses:
            start, all_day = int(0.87 * n_days), slice(0, n_intervals)
            events += [
                Event(_GROUP_NAMES[1], int(days[1]), "shape", slice(30, 36), 1.5, "drift"),
                Event(_MARKET, start, "total", all_day, 3.0, "episode"),
                Event(_MARKET, start + _EPISODE_SESSIONS, "total", all_day, 1 / 3, "episode"),
            ]
        return cls(
            _log_volatility(rng, n_days, _MARKET_PERSISTENCE, _MARKET_SD),
            rng.standard_normal((n_days, n_intervals)),
            [event for event in events if 0 < event.n_before < n_days],
        )

    def events_of(self, group: str) -> list[Event]:
        return [event for event in self.events if event.group_name in (_MARKET, group)]

    def returns(
        self, rng: np.random.Generator, variances: Floats, first: int, group: str
    ) -> tuple[Floats, Floats]:
        """The (N, K) log returns of a stock that lists on session ``first``, and their scales."""
        days = np.arange(first, first + len(variances))
        level = rng.uniform(0.8, 1.2) * self.level[days]
        level += _log_volatility(rng, len(variances), _OWN_PERSISTENCE, _OWN_SD)
        shocks = np.sqrt(_RETURN_CORRELATION) * self.shocks[days]
        shocks += np.sqrt(1 - _RETURN_CORRELATION) * rng.standard_normal(variances.shape)
        scales = np.sqrt(variances) * np.exp(level)[:, None]
        for event in self.events_of(group):
            scales[:, event.intervals] *= event.factors(days)[:, None]
        return scales * shocks, scales


def group_of(number: int) -> str:
    return _GROUP_NAMES[number % len(_GROUP_NAMES)]


def _log_volatility(rng: np.random.Generator, n_days: int, persistence: float, sd: float) -> Floats:
    """An AR(1) series whose stationary standard deviation is ``sd``."""
    return autoregression(np.full(n_days, persistence), sd * np.sqrt(1 - persistence**2), rng)
