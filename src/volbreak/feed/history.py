"""What the feed watch knows of one stock."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from volbreak.calendars.calendar import Clock
from volbreak.feed.facts import DayFacts
from volbreak.feed.spans import FEWEST_DAYS


@dataclass(frozen=True, eq=False)
class FeedHistory:
    """A stock's valid days in order: their (N, K + 1) prices, and their facts."""

    prices: NDArray[np.float64]
    facts: DayFacts
    clock: Clock

    @property
    def n_days(self) -> int:
        return len(self.prices)

    @property
    def n_intervals(self) -> int:
        return int(self.prices.shape[1] - 1)

    @cached_property
    def _repeats(self) -> NDArray[np.bool_]:
        prices, repeats = self.prices.ravel(), np.zeros(self.prices.shape, dtype=bool)
        np.equal(prices[1:], prices[:-1], out=repeats.ravel()[1:])
        return repeats

    @property
    def opens_unchanged(self) -> NDArray[np.bool_]:
        """For each day, as a column, whether it opens at the last price of the day before."""
        return np.ascontiguousarray(self._repeats[:, :1])

    @cached_property
    def is_unchanged(self) -> NDArray[np.bool_]:
        """For each day and interval, whether its return is zero, as an empty interval's is."""
        return np.ascontiguousarray(self._repeats[:, 1:])

    @cached_property
    def is_empty(self) -> NDArray[np.bool_]:
        return self.facts.is_empty(self.n_intervals)

    @cached_property
    def is_often_empty(self) -> bool:
        """Whether empty intervals ever come close together. Most stocks need no closer look."""
        bits = self.facts.empty_intervals
        days = np.flatnonzero(bits.ravel() != 0) // bits.shape[1]
        return bool((days[FEWEST_DAYS - 1 :] - days[: 1 - FEWEST_DAYS] < 4 * FEWEST_DAYS).any())

    @cached_property
    def coarseness(self) -> NDArray[np.float64]:
        """Each day's price step over its root mean square return."""
        return self.facts.price_step / self.facts.volatility * float(np.sqrt(self.n_intervals))

    def take(self, days: NDArray[np.intp]) -> "FeedHistory":
        return FeedHistory(self.prices[days], self.facts.take(days), self.clock)
