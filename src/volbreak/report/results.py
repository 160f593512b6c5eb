"""What the report and the figures read: the result tables, and the grids behind them."""

import datetime as dt
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import polars as pl

from volbreak.errors import VolbreakError
from volbreak.feed.changes import feed_changes, incidents
from volbreak.forecasts.backtest import Backtest
from volbreak.forecasts.model import DayReader, stored_days
from volbreak.home import Home
from volbreak.news.storage import NewsItem, read_news
from volbreak.publish.missing_data import read_missing
from volbreak.stats.methods import METHODS
from volbreak.warehouse.connection import Database, open_in_memory, open_to_read
from volbreak.warehouse.schema import stored_version

Row = dict[str, Any]
GridReader = Callable[[Sequence[str]], pl.DataFrame]

_IN_WINDOW = "date BETWEEN coalesce($since::DATE, date) AND coalesce($until::DATE, date)"
# What the results of version 0.1 lack, until a run publishes them again.
_ADDED_SETTINGS: Row = {
    "method": "paper",
    "relative": False,
    "confirm_sessions": 10,
    "volatility_from": "closes",
}
_ADDED_COLUMNS = dict.fromkeys(
    ("method", "search_p", "window_start", "window_end", "window_ratio", "scope", "suspect")
)


class ResultTables:
    """The result tables of one analysis. A table that is not there counts as empty.

    ``name`` is what messages call them. ``read_grids`` gives the ``symbol``, ``date``, ``prices``
    and any extremes of some stocks' valid days, in any order.
    """

    def __init__(
        self, db: Database, name: str, settings: Row, read_grids: GridReader, read_days: DayReader
    ) -> None:
        self.db = db
        self.name = name
        self.settings = _ADDED_SETTINGS | settings
        self.read_grids, self._read_days = read_grids, read_days
        self._tables = set(db.column("SELECT name FROM (SHOW TABLES)"))
        self._window = {name: settings[name] for name in ("since", "until")}
        # The simulator's tickers, which no real stock has.
        self.is_simulated, self.last_date = db.rows(
            "SELECT bool_and(symbol SIMILAR TO 'SIM[A-Z]{3,}'), max(last_date) FROM stock_summary"
        )[0]

    @cached_property
    def backtest(self) -> Backtest:
        return Backtest(self.db, self.settings, self._read_days)

    def stocks(self) -> list[Row]:
        """Each stock's summary: those with a step first, and then the strongest finding."""
        p_value = "robust_p" if self.settings["calibration"] == "robust" else "global_log10_p"
        if not METHODS[self.settings["method"]].uses_calibration:
            p_value = "search_p"
        return self._rows(
            f"""
            -- Results before 0.4 have no course.
            WITH changes AS (FROM change_points UNION ALL BY NAME SELECT NULL::VARCHAR AS course)
            FROM stock_summary
            ORDER BY
                symbol NOT IN (SELECT symbol FROM changes WHERE course = 'step'),
                {p_value} NULLS LAST, global_log10_p, symbol
            """
        )

    def changes(self, symbol: str | None = None) -> list[Row]:
        """One stock's changes, or those of all, in time order."""
        rows = self._rows(
            "FROM change_points WHERE symbol = coalesce($s, symbol) ORDER BY change_date", s=symbol
        )
        return [_ADDED_COLUMNS | row for row in rows]

    def regimes(self, symbol: str) -> list[Row]:
        return self._rows("FROM regimes WHERE symbol = $s ORDER BY first_date", s=symbol)

    def forecast(self, symbol: str) -> list[Row]:
        return self._optional("forecasts", "WHERE symbol = $s ORDER BY interval_number", s=symbol)

    def forecast_summary(self, symbol: str) -> Row:
        return next(iter(self._optional("forecast_summary", "WHERE symbol = $s", s=symbol)), {})

    def past_forecasts(self, symbol: str, since: dt.date) -> list[Row]:
        """Each day's forecast and realized volatility; none if the warehouse cannot be read."""
        try:
            past = self.backtest.stock(symbol, since)
        except VolbreakError:
            return []
        return past[0].to_dicts() if past else []

    def days_left_out(self, symbol: str) -> list[Row]:
        """One row for each reason, with its ``dates`` in the tested window."""
        return self._optional(
            "excluded_days",
            "SELECT reason, list(date ORDER BY date) AS dates "
            f"WHERE symbol = $s AND {_IN_WINDOW} GROUP BY reason ORDER BY count(*) DESC, reason",
            s=symbol,
            **self._window,
        )

    def daily_volatility(self, symbol: str) -> list[Row]:
        where = f"WHERE symbol = $s AND {_IN_WINDOW} ORDER BY date"
        return self._optional("daily_volatility", where, s=symbol, **self._window)

    def feed_changes(self, symbol: str | None = None) -> list[Row]:
        where = "WHERE symbol = coalesce($s, symbol) ORDER BY first_date, cause, symbol"
        return self._optional("feed_changes", where, s=symbol)

    def feed_incidents(self) -> list[Row]:
        has_feed = "feed_changes" in self._tables
        return incidents(feed_changes(self.db)).to_dicts() if has_feed else []

    def months(self) -> list[Row]:
        return self._rows("FROM change_histogram ORDER BY month")

    def market_events(self) -> list[Row]:
        return self._optional("market_events", "ORDER BY change_date, group_name")

    def market_days(self) -> list[Row]:
        return self._optional("market_profile", "ORDER BY date")

    def has_market(self) -> bool:
        """Whether there were enough stocks to pool. If not, a scope of ``own`` says nothing."""
        return bool(self._optional("market_profile", "LIMIT 1"))

    def _optional(self, table: str, clauses: str, **arguments: Any) -> list[Row]:
        return self._rows(f"FROM {table} {clauses}", **arguments) if table in self._tables else []

    def _rows(self, sql: str, **arguments: Any) -> list[Row]:
        return self.db.frame(sql, **arguments).to_dicts()


class Publication(ResultTables):
    """A home's published results. A run that publishes meanwhile does not change what this sees."""

    def __init__(self, db: Database, home: Home) -> None:
        runs = db.frame(
            "FROM runs WHERE status = 'completed' AND flow <> 'study' ORDER BY run_id DESC LIMIT 2"
        ).to_dicts()
        markets = db.frame("FROM market_summary WHERE n_stocks > 0").to_dicts()
        if not (runs and markets):
            raise VolbreakError(
                f"{home.results} holds no stocks. Give it prices with `volbreak run FILE`; "
                "`volbreak status` lists the files that were refused."
            )
        self.home, self.run, self.market = home, runs[0], markets[0]
        self.is_first = len(runs) == 1
        settings = json.loads(self.run["settings"])
        super().__init__(
            db,
            str(home.results),
            settings,
            partial(_read_price_grids, home),
            partial(_read_days, home),
        )

    def n_days_left_out(self) -> dict[str, int]:
        """Stock-days of the tested window by reason, the commonest first."""
        return dict(
            self.db.rows(
                f"SELECT reason, count(*) AS n FROM excluded_days WHERE {_IN_WINDOW} "
                "GROUP BY reason ORDER BY n DESC, reason",
                **self._window,
            )
        )

    def stopped(self) -> list[Row]:
        """The stocks whose valid days end before the others', the latest first.

        ``reason`` is the commonest for leaving out their later days, or null if none came.
        """
        return self._rows(
            f"""
            WITH left_out AS (FROM excluded_days WHERE reason <> 'missing' AND {_IN_WINDOW})
            SELECT s.symbol, last_date, mode(reason ORDER BY reason) AS reason
            FROM stock_summary AS s
            LEFT JOIN left_out AS e ON e.symbol = s.symbol AND date > last_date
            WHERE last_date < $last_date GROUP BY ALL ORDER BY last_date DESC, s.symbol
            """,
            last_date=self.last_date,
            **self._window,
        )

    def news(self) -> list[NewsItem]:
        """What `volbreak news` prints."""
        return read_news(self.db)

    def missing(self) -> list[Row]:
        return read_missing(self.db)

    def change_log(self) -> list[Row]:
        """What differs from the run before, the latest date first, with each date's next day."""
        if self.is_first or "daily_volatility" not in self._tables:
            return []
        return self._rows(
            """
            WITH
                entries AS (FROM change_log WHERE run_id = $run_id),
                days AS (SELECT symbol, date FROM daily_volatility SEMI JOIN entries USING (symbol))
            SELECT
                e.*,
                coalesce(now.date, change_date + 1) AS next_date,
                coalesce(old.date, previous_date + 1) AS previous_next_date
            FROM entries AS e
            ASOF LEFT JOIN days AS now ON now.symbol = e.symbol AND change_date < now.date
            ASOF LEFT JOIN days AS old ON old.symbol = e.symbol AND previous_date < old.date
            ORDER BY coalesce(change_date, previous_date) DESC, e.symbol
            """,
            run_id=self.run["run_id"],
        )

    def row_counts(self) -> dict[str, int]:
        """The counts of ``sources``, summed over the files."""
        [counts] = self._rows(
            "SELECT coalesce(sum(COLUMNS('^(rows|dropped)_.*')), 0)::BIGINT AS '\\0' FROM sources"
        )
        return counts

    def refused_files(self) -> list[Row]:
        return self._rows("SELECT path, error FROM sources WHERE status = 'refused' ORDER BY path")


@contextmanager
def open_results(home: Home) -> Iterator[Publication]:
    with open_to_read(home.results) as db:
        stored_version(db, home.results)
        yield Publication(db, home)


@contextmanager
def open_frames(
    tables: Mapping[str, pl.DataFrame], grids: pl.DataFrame, days: pl.DataFrame, settings: Row
) -> Iterator[ResultTables]:
    """Result tables that are in memory, by name, with the ``grids`` that they came from.

    ``days`` are the `stored_days` of all stocks.
    """

    def read_grids(symbols: Sequence[str]) -> pl.DataFrame:
        wanted = grids.filter(pl.col("symbol").is_in(symbols))
        return wanted.cast({"prices": pl.List(pl.Float64)})

    def read_days(symbol: str) -> pl.DataFrame:
        prices = read_grids([symbol]).select("date", "prices")
        return days.filter(symbol=symbol).join(prices, "date", "left")

    with open_in_memory() as db:
        for name, frame in tables.items():
            db.connection.register(name, frame.to_arrow())
        yield ResultTables(db, "the analysis", settings, read_grids, read_days)


def _read_days(home: Home, symbol: str) -> pl.DataFrame:
    with open_to_read(home.warehouse) as db:
        return stored_days(db, symbol)


def _read_price_grids(home: Home, symbols: Sequence[str]) -> pl.DataFrame:
    """One query, since a reader keeps the writer out."""
    with open_to_read(home.warehouse) as db:
        stored_version(db, home.warehouse)
        return db.frame(
            "SELECT COLUMNS('^(symbol|date|prices|highs|lows)$') "
            "FROM price_grid SEMI JOIN wanted USING (symbol)",
            wanted=pl.DataFrame({"symbol": symbols}, schema={"symbol": pl.String}),
        )
