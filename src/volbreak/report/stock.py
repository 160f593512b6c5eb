"""The data of one stock's page, in a form that can be sent to another process."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volbreak.calendars.clock import Clock
from volbreak.wording.phrases import count

Row = dict[str, Any]
Floats = NDArray[np.float64]
Daily = tuple[NDArray[np.datetime64], Floats]

# The "last weeks" that a forecast is shown against.
RECENT_DAYS = 20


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
    forecast: list[Row]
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

    def outlook(self) -> dict[str, tuple[Floats, float]]:
        """The shares and the daily volatility of the forecast, and of what it is shown against."""
        first = self.forecast[0]
        shares = np.array([row["share"] for row in self.forecast])
        curves = {"Forecast": (shares, first["volatility"] / first["share"] ** 0.5)}
        if self.regimes:
            regime = self.regimes[-1]
            curves["Last regime"] = np.array(regime["profile"]), regime["volatility"]
        if self.days:
            squares = np.diff(np.log(self.days.prices[-RECENT_DAYS:])) ** 2
            variances = squares.sum(axis=1)
            recent = (squares[variances > 0] / variances[variances > 0, None]).mean(axis=0)
            curves[f"Last {count(len(squares), 'day')}"] = recent, variances.mean() ** 0.5
        return curves
