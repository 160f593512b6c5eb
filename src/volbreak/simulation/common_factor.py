"""What the stocks of a simulated market share: a factor, groups, and events that hit many."""

from dataclasses import dataclass

import numpy as np

from volbreak.simulation.model import autoregression
from volbreak.stats.arrays import Floats

MARKET = "market"
GROUPS = ("tech", "banks", "energy")

# The log of a day's volatility is the sum of the market's part and the stock's own. These give the
# market about two thirds of its variance, as in real stocks.
_MARKET_PERSISTENCE, _MARKET_SD = 0.75, 0.25
_OWN_PERSISTENCE, _OWN_SD = 0.4, 0.18
_RETURN_CORRELATION = 0.3


@dataclass(frozen=True)
class Event:
    """After ``n_before`` sessions, the returns of some ``intervals`` grow by ``factor``."""

    group_name: str
    n_before: int
    kind: str
    intervals: slice
    factor: float


@dataclass(frozen=True)
class CommonFactor:
    """The market's log volatility (N,), its standard normal returns (N, K), and its events."""

    level: Floats
    shocks: Floats
    events: list[Event]

    @classmethod
    def draw(cls, rng: np.random.Generator, n_days: int, n_intervals: int) -> "CommonFactor":
        """Three events: in the whole market's level, in one group's open, and near the close."""
        days = (n_days * (np.array([0.27, 0.5, 0.73]) + rng.uniform(-0.04, 0.04, 3))).astype(int)
        events = [
            Event(MARKET, int(days[0]), "total", slice(0, n_intervals), 2.0),
            Event(GROUPS[0], int(days[1]), "shape", slice(0, 6), 1.5),
            Event(MARKET, int(days[2]), "shape", slice(n_intervals - 2, n_intervals - 1), 1.7),
        ]
        return cls(
            _log_volatility(rng, n_days, _MARKET_PERSISTENCE, _MARKET_SD),
            rng.standard_normal((n_days, n_intervals)),
            [event for event in events if event.n_before],
        )

    def events_of(self, group: str) -> list[Event]:
        return [event for event in self.events if event.group_name in (MARKET, group)]

    def returns(
        self, rng: np.random.Generator, variances: Floats, first: int, group: str
    ) -> Floats:
        """The (N, K) log returns of a stock that lists on session ``first``."""
        days = slice(first, first + len(variances))
        level = rng.uniform(0.8, 1.2) * self.level[days]
        level += _log_volatility(rng, len(variances), _OWN_PERSISTENCE, _OWN_SD)
        returns: Floats = np.sqrt(_RETURN_CORRELATION) * self.shocks[days]
        returns += np.sqrt(1 - _RETURN_CORRELATION) * rng.standard_normal(variances.shape)
        returns *= np.sqrt(variances) * np.exp(level)[:, None]
        for event in self.events_of(group):
            returns[max(event.n_before - first, 0) :, event.intervals] *= event.factor
        return returns


def group_of(number: int) -> str:
    return GROUPS[number % len(GROUPS)]


def _log_volatility(rng: np.random.Generator, n_days: int, persistence: float, sd: float) -> Floats:
    """An AR(1) series whose stationary standard deviation is ``sd``."""
    return autoregression(np.full(n_days, persistence), sd * np.sqrt(1 - persistence**2), rng)
