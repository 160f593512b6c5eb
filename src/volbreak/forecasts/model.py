"""From a stock's plain forecast to that of a dated session, by what earlier such days showed.

A run and a backtest both use `SessionModel`, and what it gives for a date rests on earlier days.
"""

import datetime as dt
from collections.abc import Callable
from functools import cache

import numpy as np
import polars as pl

from volbreak.calendars.calendar import Calendar
from volbreak.forecasts.sessions import WEEKDAYS, kinds_of_day, session_intervals
from volbreak.grids.facts import FACTS
from volbreak.grids.resample import as_matrix
from volbreak.stats.arrays import Floats
from volbreak.stats.day_kinds import Learnt, Ratios, learn, surprises
from volbreak.stats.forecasting import Forecasts, return_sizes, shares_and_levels
from volbreak.warehouse.connection import Database

MAX_AGE_SESSIONS = 20
"""A stock whose last valid day is more sessions back has no forecast."""

# Stocks move together, so more of them would add time and little else.
_POOLED_STOCKS = 40
_FEWEST_DAYS = 20
# A symbol taken from a file's name is in capitals.
_EVENTS = """
    SELECT label, session, minute,
        if(symbol IN (SELECT symbol FROM stock_summary), symbol, upper(symbol)) AS symbol
    FROM events
"""

DayReader = Callable[[str], pl.DataFrame]
"""Gives a stock's rows of `stored_days`."""


def stored_days(db: Database, symbol: str | None = None) -> pl.DataFrame:
    """Valid days with their ``FACTS``, and short sessions with their ``short_prices``.

    Those of one stock, with their ``prices``; or those of all, without.
    """
    where, arguments = ("symbol = $symbol", {"symbol": symbol}) if symbol else ("true", {})
    return db.frame(
        f"""
        SELECT symbol, date, {"prices, " * bool(symbol)}{", ".join(FACTS)}
        FROM price_grid WHERE {where}
        UNION ALL BY NAME
        SELECT symbol, date, short_prices FROM failed_days WHERE short_prices NOT NULL AND {where}
        """,
        **arguments,
    )


class SessionModel:
    """Forecasts of sessions, from the days of a market that lie in ``window``.

    ``db`` has the tables ``daily_volatility``, ``stock_summary`` and ``events``.
    """

    def __init__(
        self,
        db: Database,
        read_days: DayReader,
        calendar: Calendar,
        minutes: int,
        window: tuple[dt.date, dt.date],
    ) -> None:
        self._read_days, self._calendar, self._minutes = read_days, calendar, minutes
        self._window, self._n_intervals = window, calendar.n_intervals(minutes)
        self._kinds = kinds_of_day(calendar, db.frame(_EVENTS), minutes)
        self._positions = cache(
            lambda date: session_intervals(calendar, minutes, pl.Series([date]))[
                "position"
            ].to_numpy()
        )
        self._learnt: dict[int, Learnt] = {}
        self._factors(*self._pooled_surprises(db))

    def history(self, symbol: str) -> tuple[pl.DataFrame, pl.DataFrame]:
        """A stock's valid days in order, and those of its days that had a forecast.

        Each of these came after ``n_before`` valid days, and has the ``prices`` of its own hours.
        """
        days = self._read_days(symbol).filter(pl.col("date").is_between(*self._window)).sort("date")
        is_valid = pl.col("prices").is_not_null()
        number = pl.lit(self.session_numbers(days["date"]))
        age = number - pl.when(is_valid).then(number).forward_fill().shift()
        forecast = days.select(
            "symbol",
            "date",
            pl.coalesce("prices", "short_prices"),
            is_short=~is_valid,
            n_before=is_valid.cum_sum().shift().cast(pl.Int64),
        )
        return days.filter(is_valid), forecast.filter(
            days.select(age <= MAX_AGE_SESSIONS).to_series()
        )

    def returns(self, days: pl.DataFrame) -> Floats:
        """The log returns at their intervals' ``position``, and NaN where a short day has none."""
        returns = np.diff(np.log(as_matrix(days["prices"])))
        for row in days["is_short"].arg_true():
            positions = self._positions(days["date"][row])
            # The last interval takes in the closing auction.
            own = np.add.reduceat(returns[row], np.arange(len(positions)))
            returns[row] = np.nan
            returns[row, positions] = own
        return returns

    def session_numbers(self, dates: pl.Series) -> pl.Series:
        return self._calendar.sessions["date"].search_sorted(dates).cast(pl.Int64)

    def forecast(self, days: pl.DataFrame, plain: Forecasts) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The stock-days, each with its ``kinds``, volatility and band; and their intervals.

        ``plain`` has a row for each of ``days``, from the stock's prices alone.
        """
        marks = self._marks(days)
        variances = self._factors(days).applied_to(plain.variances)
        intervals = self._intervals(days)
        row = intervals["row"].to_numpy()
        variance = variances[row, intervals["position"].to_numpy()] * intervals["part"].to_numpy()
        totals = np.bincount(row, variance, days.height)
        low, high = plain.band.T * totals**0.5
        labels = marks.filter(pl.col("kind") >= len(WEEKDAYS)).group_by("row")
        kinds = labels.agg(
            kinds=pl.col("label").reverse().unique(maintain_order=True).str.join(", ")
        )
        days = days.with_row_index("row").join(kinds, "row", "left", maintain_order="left")
        return (
            days.with_columns(volatility=totals**0.5, volatility_low=low, volatility_high=high),
            intervals.with_columns(share=variance / totals[row], volatility=variance**0.5),
        )

    def _intervals(self, days: pl.DataFrame) -> pl.DataFrame:
        intervals = session_intervals(self._calendar, self._minutes, days["date"].unique())
        keys = days.select("symbol", "date").with_row_index("row")
        return keys.join(intervals, "date", maintain_order="left_right")

    def _marks(self, days: pl.DataFrame) -> pl.DataFrame:
        """The kinds of each ``row`` of ``days``, in order of kind and row."""
        keys, is_own = (
            days.select("symbol", "date").with_row_index("row"),
            pl.col("symbol").is_not_null(),
        )
        shared = keys.join(self._kinds.remove(is_own).drop("symbol"), "date")
        own = keys.join(self._kinds.filter(is_own), ["symbol", "date"])
        parts = [shared.with_columns(is_own=False), own.with_columns(is_own=True)]
        return pl.concat(parts, how="diagonal").sort("kind", "row")

    def _factors(self, days: pl.DataFrame, seen: Ratios | None = None) -> Ratios:
        """The product of each day's kinds' factors. With ``seen``, first learn them from it.

        Each kind is learnt from what the kinds before it leave. A weekday is learnt from days of
        no other kind, and the market's kinds from stocks with no event of their own.
        """
        numbers = self.session_numbers(days["date"]).to_numpy()
        total = Ratios(np.ones((days.height, self._n_intervals)), np.ones(days.height))
        is_example = (pl.col("is_own") == pl.col("is_own").any().over("row")) & (
            (pl.col("kind") >= len(WEEKDAYS)) | (pl.len().over("row") == 1)
        )
        marks = self._marks(days).with_columns(is_example=is_example)
        for (kind,), marked in marks.group_by("kind", maintain_order=True):
            rows, shifts, used = (marked[c].to_numpy() for c in ("row", "shift", "is_example"))
            if seen is not None and used.any():
                left = seen.take(rows[used]).over(total.take(rows[used]))
                self._learnt[kind] = learn(left.shifted(-shifts[used]), numbers[rows[used]])
            if kind in self._learnt:
                factors = self._learnt[kind].before(numbers[rows]).shifted(shifts)
                total.curve[rows] *= factors.curve
                total.level[rows] *= factors.level
        return total

    def _pooled_surprises(self, db: Database) -> tuple[pl.DataFrame, Ratios]:
        """The mean surprise of each date's stocks, apart for those that had the same own events.

        Such a group has the ``symbol`` of one of them. The rows are in order of date.
        """
        own = (
            self._kinds.drop_nulls("symbol")
            .group_by("date", "symbol")
            .agg(events=pl.format("{}+{}", "kind", "shift").sort().str.join(" "))
            .select("date", "symbol", group=pl.min("symbol").over("date", "events"))
        )
        dates = self._calendar.sessions.select("date").filter(
            pl.col("date").is_between(*self._window)
        )
        groups = pl.concat([dates, own.select("date", "group").unique()], how="diagonal")
        groups = groups.sort("date", "group").with_row_index("row")
        sums, counts = np.zeros((groups.height, self._n_intervals + 1)), np.zeros(groups.height)
        for symbol, chosen in _pooled_days(db, own, self._window).iter_rows():
            valid, days = self.history(symbol)
            is_chosen = pl.lit(valid["date"].is_in(chosen)).gather(pl.col("n_before") - 1)
            days = days.filter(is_chosen, pl.col("n_before") >= _FEWEST_DAYS)
            if days.height:
                keys = days.select("symbol", "date").join(
                    own, ["symbol", "date"], "left", maintain_order="left"
                )
                rows = keys.join(
                    groups, ["date", "group"], nulls_equal=True, maintain_order="left"
                )["row"].to_numpy()
                last = days["n_before"].to_numpy() - 1
                shares, levels = shares_and_levels(
                    return_sizes(as_matrix(valid["prices"]))[: last[-1] + 1], last
                )
                seen = surprises(np.abs(self.returns(days)), shares * levels[last, None])
                sums[rows] += np.column_stack(seen)
                counts[rows] += 1
        means = sums[counts > 0] / counts[counts > 0, None]
        return groups.filter(counts > 0).rename({"group": "symbol"}).drop("row"), Ratios(
            means[:, :-1], means[:, -1]
        )


def _pooled_days(db: Database, own: pl.DataFrame, window: tuple[dt.date, dt.date]) -> pl.DataFrame:
    """The stocks to learn from, each with the valid days whose following one counts.

    Each date picks among its own stocks, in an order that is arbitrary but fixed, so that later
    days change nothing. Stocks that have had events of their own come first.
    """
    return db.frame(
        f"""
        WITH
            stocks AS (
                SELECT symbol, first_event, row_number() OVER (ORDER BY md5(symbol)) AS place
                FROM stock_summary LEFT JOIN first_events USING (symbol)
            ),
            picked AS (
                SELECT date, unnest(min_by(
                    symbol, place + if(date >= first_event, 0, 1 << 30), {_POOLED_STOCKS}
                )) AS symbol
                FROM daily_volatility JOIN stocks USING (symbol)
                WHERE date BETWEEN $since AND $until
                GROUP BY date
            )
        SELECT symbol, list(date) FROM picked GROUP BY symbol ORDER BY symbol
        """,
        first_events=own.group_by("symbol").agg(first_event=pl.min("date")),
        since=window[0],
        until=window[1],
    )
