"""What the report and the figures read: the published results, and the grids behind them."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import polars as pl

from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.warehouse.connection import Database, open_to_read
from volbreak.warehouse.schema import stored_version

Row = dict[str, Any]

_IN_WINDOW = "date BETWEEN coalesce($since::DATE, date) AND coalesce($until::DATE, date)"


class Results:
    """One publication. A run that publishes meanwhile does not change what this sees."""

    def __init__(self, db: Database, home: Home) -> None:
        self._db = db
        self.home = home
        runs = self._rows(
            "FROM runs WHERE status = 'completed' AND flow <> 'study' ORDER BY run_id DESC LIMIT 2"
        )
        markets = self._rows("FROM market_summary WHERE n_stocks > 0")
        if not (runs and markets):
            raise VolbreakError(
                f"{home.results} holds no stocks. Give it prices with `volbreak run FILE`; "
                "`volbreak status` lists the files that were refused."
            )
        self.run, self.market = runs[0], markets[0]
        self.is_first = len(runs) == 1
        # The simulator's tickers, which no real stock has.
        self.is_simulated: bool = db.value(
            "SELECT bool_and(symbol SIMILAR TO 'SIM[A-Z]{3,}') FROM stock_summary"
        )
        self.settings: Row = json.loads(self.run["settings"])
        self._window = {name: self.settings[name] for name in ("since", "until")}

    def stocks(self) -> list[Row]:
        """Each stock's summary and the size of its first change, the strongest finding first."""
        return self._rows(
            """
            SELECT stock_summary.*, kind, volatility_ratio
            FROM stock_summary
            LEFT JOIN (FROM change_points WHERE depth = 0) USING (symbol)
            ORDER BY
                if($robust, stock_summary.robust_p, stock_summary.global_log10_p) NULLS LAST,
                stock_summary.global_log10_p,
                symbol
            """,
            robust=self.settings["calibration"] == "robust",
        )

    def changes(self, symbol: str) -> list[Row]:
        return self._rows("FROM change_points WHERE symbol = $s ORDER BY change_date", s=symbol)

    def regimes(self, symbol: str) -> list[Row]:
        return self._rows("FROM regimes WHERE symbol = $s ORDER BY first_date", s=symbol)

    def days_left_out(self, symbol: str) -> list[Row]:
        """One row for each reason, with its ``dates`` in the tested window."""
        return self._rows(
            "SELECT reason, list(date ORDER BY date) AS dates FROM excluded_days "
            f"WHERE symbol = $s AND {_IN_WINDOW} GROUP BY reason ORDER BY count(*) DESC, reason",
            s=symbol,
            **self._window,
        )

    def n_days_left_out(self) -> dict[str, int]:
        """Stock-days of the tested window by reason, the commonest first."""
        return dict(
            self._db.rows(
                f"SELECT reason, count(*) AS n FROM excluded_days WHERE {_IN_WINDOW} "
                "GROUP BY reason ORDER BY n DESC, reason",
                **self._window,
            )
        )

    def months(self) -> list[Row]:
        return self._rows("FROM change_histogram ORDER BY month")

    def news(self) -> list[Row]:
        """What the latest run logged, the most recent date first."""
        return self._rows(
            "FROM change_log WHERE run_id = $run_id "
            "ORDER BY coalesce(change_date, previous_date) DESC, symbol",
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

    def _rows(self, sql: str, **arguments: Any) -> list[Row]:
        return self._db.frame(sql, **arguments).to_dicts()


@contextmanager
def open_results(home: Home) -> Iterator[Results]:
    with open_to_read(home.results) as db:
        stored_version(db, home.results)
        yield Results(db, home)


def read_price_grids(home: Home, symbols: Sequence[str]) -> pl.DataFrame:
    """These stocks' valid days, in any order. One query, since a reader keeps the writer out."""
    with open_to_read(home.warehouse) as db:
        stored_version(db, home.warehouse)
        return db.frame(
            "SELECT symbol, date, prices FROM price_grid SEMI JOIN wanted USING (symbol)",
            wanted=pl.DataFrame({"symbol": symbols}, schema={"symbol": pl.String}),
        )
