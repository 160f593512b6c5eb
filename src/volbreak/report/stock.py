"""The data of one stock's page, in a form that can be sent to another process."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volbreak.calendars.clock import Clock

Row = dict[str, Any]
Floats = NDArray[np.float64]
Daily = tuple[NDArray[np.datetime64], Floats]


@dataclass(frozen=True)
class Days:
    """The days that were tested, and their (N, K + 1) prices."""

    dates: NDArray[np.datetime64]
    prices: Floats

    def cumulative_returns(self) -> Floats:
        returns: Floats = np.log(self.prices / self.prices[:, :1])
        return returns

    def cumulative_variance(self) -> Floats:
        variance: Floats = (np.diff(self.cumulative_returns(), prepend=0) ** 2).cumsum(axis=1)
        return variance

    def volatility(self) -> Daily:
        return self.dates, np.sqrt(self.cumulative_variance()[:, -1])


@dataclass(frozen=True)
class Stock:
    """A stock's rows of the result tables.

    ``days`` is None if the prices behind them cannot be had, and ``why_no_days`` then says why.
    ``daily`` is the dates and each one's volatility, which the published results have as well.
    ``cusum`` is the shape and the total path, for a tested stock that has its days.
    """

    summary: Row
    changes: list[Row]
    regimes: list[Row]
    left_out: list[Row]
    feed_changes: list[Row]
    clock: Clock
    days: Days | None
    daily: Daily | None
    why_no_days: str | None
    cusum: tuple[Floats, Floats] | None

    @property
    def symbol(self) -> str:
        return str(self.summary["symbol"])
