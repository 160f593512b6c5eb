"""What is drawn of a stock or the market: its rows of the results, and the prices behind them."""

import datetime as dt
import difflib
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.calendars.calendar import Clock, calendar_for, usual_clock
from volbreak.errors import SettingsError, VolbreakError
from volbreak.grids.resample import as_matrix
from volbreak.report.results import ResultTables, Row
from volbreak.stats.analysis import cusum_paths
from volbreak.warehouse.connection import BusyError
from volbreak.wording.phrases import count

Floats = NDArray[np.float64]
Daily = tuple[NDArray[np.datetime64], Floats]

# The "last weeks" that a forecast is shown against.
RECENT_DAYS = 20
_FORECASTS_SHOWN = 60
COURSES = ("step", "drift", "episode", "seasonal")  # in the order in which they are listed
_MEDIAN, _POOLED, _MEAN = "Median", "Geometric mean", "Root mean square"
FORECAST, LAST_REGIME, ONLY_REGIME = "Forecast", "Since last change", "All days"
_BUSY = "A run is writing to the warehouse, which holds the prices. Try again when it has ended."
_OUT_OF_STEP = (
    "The warehouse holds other prices than these results came from, as after a failed run. "
    "`volbreak run` updates the results."
)


@dataclass(frozen=True)
class History:
    """Each day's volatility, and its intervals' (N, K) shares of its variance.

    Days are averaged by the ``measure`` of the sentences, so that a change has one size. Without
    the prices, a stock has no shares.
    """

    dates: NDArray[np.datetime64]
    volatility: Floats
    shares: Floats
    measure: str = _MEDIAN

    @classmethod
    def of_market(cls, days: Sequence[Row]) -> "History":
        """From the rows of ``market_profile``."""
        dates = np.array([day["date"] for day in days], "datetime64[D]")
        volatility, shares = (
            np.array([d[name] for d in days]) for name in ("volatility", "profile")
        )
        return cls(dates, volatility, shares, _POOLED)

    def n_until(self, date: dt.date | None) -> int:
        """How many days there are up to and with ``date``, or in all."""
        return int(self.dates.searchsorted(np.datetime64(date or dt.date.max), side="right"))

    def span(self, change: Row) -> range:
        """The days of a drift or an episode. A step has none, and its range starts at its date."""
        if not is_spread(change):
            return range(cut := self.n_until(change["change_date"]), cut)
        start = self.n_until(change["course_start"] - dt.timedelta(1))
        return range(start, self.n_until(change["course_end"]))

    def level(self, days: Any) -> float:
        """The daily volatility of these days."""
        volatility = self.volatility[days]
        if self.measure == _POOLED:
            return float(np.exp(np.log(volatility).mean()))
        return float(np.median(volatility) if self.measure == _MEDIAN else _rms(volatility))

    def profile(self, days: Any) -> Floats:
        """The intervals' shares on these days. The market averages moves, not their squares."""
        power = 0.5 if self.measure == _POOLED else 1
        shares: Floats = (self.shares[days] ** power).mean(axis=0) ** (1 / power)
        return shares / (shares.sum() or 1)


def is_spread(change: Mapping[str, Any]) -> bool:
    """Whether it is part of a drift or an episode, which has a span in place of a date."""
    return change.get("course_start") is not None


def windows_of(change: Row, clock: Clock) -> list[range]:
    """The intervals of a change's window, and of any second one."""
    starts, ends = zip(*clock.intervals(), strict=True)
    times = [(change.get(f"{w}_start"), change.get(f"{w}_end")) for w in ("window", "other_window")]
    windows = [
        range(starts.index(first), ends.index(last) + 1)
        for first, last in times
        if first in starts and last in ends  # or else the exchange had other hours then
    ]
    return [window for window in windows if window]


def findings(changes: Sequence[Row]) -> list[Row]:
    """The first row of each finding, steps first. ``changes`` are in time order.

    A drift or an episode can take several rows: the others are the first one's ``later``.
    """
    together = defaultdict(list)
    for row in changes:
        whose = row.get("symbol", row.get("group_name"))
        together[whose, row.get("finding_date") or row["change_date"]].append(row)
    firsts = [first | {"later": later} for first, *later in together.values()]
    return sorted(firsts, key=lambda row: COURSES.index(row.get("course") or "step"))


def _rms(values: Floats) -> float:
    return float(np.mean(values**2) ** 0.5)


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
class StockResults:
    """A stock's rows of the result tables.

    ``days`` is None if the prices behind them cannot be had, and ``why_no_days`` then says why.
    ``daily`` is the dates and each one's volatility, which the published results have as well.
    ``next_day`` is its row of ``forecast_summary``, which results before 0.4 lack.
    ``cusum`` is the shape and the total path, for a tested stock that has its days.
    """

    summary: Row
    changes: list[Row]
    regimes: list[Row]
    forecast: list[Row]
    next_day: Row
    left_out: list[Row]
    feed_changes: list[Row]
    clock: Clock
    days: Days | None
    daily: Daily | None
    why_no_days: str | None
    cusum: tuple[Floats, Floats] | None
    past_forecasts: Sequence[Row] = ()

    @property
    def symbol(self) -> str:
        return str(self.summary["symbol"])

    def day_after(self, date: dt.date) -> dt.date:
        return day_after(date, self.daily[0] if self.daily else None)

    def history(self) -> History | None:
        if not self.daily:
            return None
        history = self.days.history() if self.days else History(*self.daily, np.empty(0))
        # The sentences of releases before 0.3 have no median.
        has_median = all(change.get("typical_ratio") for change in self.changes)
        return history if has_median else replace(history, measure=_MEAN)

    def outlook(self) -> dict[str, tuple[Floats, float]]:
        """The shares and the daily volatility of the forecast, and of what it is shown against."""
        curves = {}
        if self.forecast:
            first = self.forecast[0]
            by_start = {row["interval_start"]: row["share"] for row in self.forecast}
            # A half day lacks some of the usual intervals.
            shares = np.array([by_start.get(start, np.nan) for start, _ in self.clock.intervals()])
            curves[FORECAST] = shares, first["volatility"] / first["share"] ** 0.5
        if self.regimes:
            name, regime = LAST_REGIME if self.changes else ONLY_REGIME, self.regimes[-1]
            curves[name] = np.array(regime["profile"]), regime["volatility"]
        if self.days:
            recent = Days(self.days.dates[-RECENT_DAYS:], self.days.prices[-RECENT_DAYS:]).history()
            if (moved := recent.volatility > 0).any():
                level = _rms(recent.volatility)
                curves[f"Last {count(len(moved), 'day')}"] = (
                    recent.shares[moved].mean(axis=0),
                    level,
                )
        return curves


def pick(results: ResultTables, stocks: Sequence[Row], symbols: Sequence[str]) -> list[Row]:
    """The rows of ``stocks`` with these symbols, or an error that suggests similar ones."""
    by_symbol = {stock["symbol"]: stock for stock in stocks}
    if unknown := [symbol for symbol in symbols if symbol not in by_symbol]:
        by_capitals = {symbol.upper(): symbol for symbol in by_symbol}
        near = difflib.get_close_matches(str(unknown[0]).upper(), by_capitals, n=1)
        raise SettingsError(
            f"{results.name} has no stock {', '.join(map(repr, unknown))}. "
            + "".join(f"Did you mean {by_capitals[name]!r}? " for name in near)
            + "The table stock_summary lists them all."
        )
    return [by_symbol[symbol] for symbol in symbols]


def load_stocks(results: ResultTables, summaries: Sequence[Row]) -> list[StockResults]:
    """These stocks, with their prices where the warehouse can give those that were tested."""
    clock = session_clock(results.settings, results.last_date)
    grids, problem = {}, None
    try:
        rows = results.read_grids([summary["symbol"] for summary in summaries])
        grids = rows.partition_by("symbol", as_dict=True)
    except VolbreakError as error:
        problem = _BUSY if isinstance(error, BusyError) else str(error)

    stocks = []
    for summary in summaries:
        symbol = summary["symbol"]
        regimes = results.regimes(symbol)
        daily = _published_volatility(results, symbol)
        days = _tested_days(grids[symbol,], summary) if (symbol,) in grids else None
        if days and not _agrees(days, daily, regimes):
            days = None
        stocks.append(
            StockResults(
                summary,
                results.changes(symbol),
                regimes,
                results.forecast(symbol),
                results.forecast_summary(symbol),
                results.days_left_out(symbol),
                results.feed_changes(symbol),
                clock,
                days,
                daily=days.volatility() if days else daily,
                why_no_days=(problem or _OUT_OF_STEP) if summary["n_days"] and not days else None,
                cusum=cusum_paths(days.prices) if days and regimes else None,
            )
        )
    return stocks


def with_past_forecasts(results: ResultTables, stock: StockResults) -> StockResults:
    if not stock.days:
        return stock
    since = stock.days.dates[-_FORECASTS_SHOWN:][0].item()
    return replace(stock, past_forecasts=results.past_forecasts(stock.symbol, since))


def _published_volatility(results: ResultTables, symbol: str) -> Daily | None:
    rows = results.daily_volatility(symbol)
    dates = np.array([row["date"] for row in rows], "datetime64[D]")
    return (dates, np.array([row["volatility"] for row in rows])) if rows else None


def load_months(results: ResultTables, changes: Sequence[Row]) -> list[Row]:
    """The rows of ``change_histogram``, each with how many of its first changes are suspect."""
    suspects = Counter(
        c["change_date"].replace(day=1) for c in changes if c["suspect"] and c["depth"] == 0
    )
    return [row | {"n_first_suspect": suspects[row["month"]]} for row in results.months()]


def session_clock(settings: Row, last_date: dt.date | None) -> Clock:
    return usual_clock(calendar_for(settings), settings["minutes"], last_date or dt.date.max)


def _tested_days(grids: pl.DataFrame, summary: Row) -> Days | None:
    """The days behind the results, or None if a later run has changed their number."""
    if not summary["n_days"]:
        return None
    tested = pl.col("date").is_between(summary["first_date"], summary["last_date"])
    grids = grids.filter(tested).sort("date")
    if grids.height != summary["n_days"] or grids["prices"].list.len().n_unique() > 1:
        return None
    return Days(grids["date"].to_numpy(), as_matrix(grids["prices"]))


def _agrees(days: Days, daily: Daily | None, regimes: Sequence[Row]) -> bool:
    """Whether these prices give the published volatilities, which a corrected price would not."""
    _, volatility = days.volatility()
    if daily:
        return len(daily[1]) == len(volatility) and np.allclose(daily[1], volatility, 1e-6, 0)
    # Results of version 0.1 have the regimes' volatilities only.
    parts = np.split(volatility, np.cumsum([regime["n_days"] for regime in regimes], dtype=int))
    return all(
        np.isclose(_rms(part), regime["volatility"], 1e-9, 0)
        for part, regime in zip(parts, regimes, strict=False)
    )
