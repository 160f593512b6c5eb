"""The data of one stock's page, in a form that can be sent to another process."""

import datetime as dt
from collections.abc import Sequence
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
FORECAST, LAST_REGIME, ONLY_REGIME = "Forecast", "Since last change", "All days"


@dataclass(frozen=True)
class History:
    """Each day's volatility, and its intervals' (N, K) shares of its variance."""

    dates: NDArray[np.datetime64]
    volatility: Floats
    shares: Floats

    @classmethod
    def of_market(cls, days: Sequence[Row]) -> "History":
        """From the rows of ``market_profile``."""
        dates = np.array([day["date"] for day in days], "datetime64[D]")
        return cls(
            dates, *(np.array([d[name] for d in days]) for name in ("volatility", "profile"))
        )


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

    def history(self) -> History:
        squares = np.diff(self.cumulative_returns()) ** 2
        totals = squares.sum(axis=1, keepdims=True)
        shares = np.divide(squares, totals, out=np.zeros_like(squares), where=totals > 0)
        return History(self.dates, np.sqrt(totals[:, 0]), shares)


def day_after(date: dt.date, dates: NDArray[np.datetime64] | None) -> dt.date:
    """The next of ``dates``, or else the next weekday: the pages date a change by its first day."""
    given = np.datetime64(date)
    later: Any = dates[dates > given] if dates is not None else []
    day: Any = later[0] if len(later) else np.busday_offset(given, 1, "backward")
    found: dt.date = day.item()
    return found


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

    def day_after(self, date: dt.date) -> dt.date:
        return day_after(date, self.daily[0] if self.daily else None)

    def outlook(self) -> dict[str, tuple[Floats, float]]:
        """The shares and the daily volatility of the forecast, and of what it is shown against."""
        curves = {}
        if self.forecast:
            first = self.forecast[0]
            shares = np.array([row["share"] for row in self.forecast])
            curves[FORECAST] = shares, first["volatility"] / first["share"] ** 0.5
        if self.regimes:
            name, regime = LAST_REGIME if self.changes else ONLY_REGIME, self.regimes[-1]
            curves[name] = np.array(regime["profile"]), regime["volatility"]
        if self.days:
            recent = Days(self.days.dates[-RECENT_DAYS:], self.days.prices[-RECENT_DAYS:]).history()
            if (moved := recent.volatility > 0).any():
                level = np.mean(recent.volatility**2) ** 0.5
                curves[f"Last {count(len(moved), 'day')}"] = (
                    recent.shares[moved].mean(axis=0),
                    level,
                )
        return curves
