"""What each past night would have forecast, and how that fared."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from volbreak.analysis.forecast import past_forecasts
from volbreak.calendars.calendar import calendar_for
from volbreak.errors import SettingsError, VolbreakError
from volbreak.forecasts.model import DayReader, SessionModel
from volbreak.grids.facts import DayFacts
from volbreak.grids.resample import as_matrix
from volbreak.stats.arrays import Floats, Integers, prefix_sums
from volbreak.stats.forecasting import FLOOR, return_sizes
from volbreak.warehouse.connection import Database
from volbreak.wording.phrases import some_of

ROWS = pl.Schema(
    {
        "symbol": pl.String,
        "date": pl.Date,
        "interval_number": pl.Int32,
        "interval_start": pl.Time,
        **dict.fromkeys(("volatility", "log_return", "z"), pl.Float64),
    }
)
# The forecast is compared with the mean share and the mean variance of this many days.
CURVE_WINDOW, LEVEL_WINDOW = 250, 20
_FEWEST_SCORED = 60


class Backtest:
    """The past forecasts of some results: those in ``db``, which has the published tables."""

    def __init__(self, db: Database, settings: Mapping[str, Any], read_days: DayReader) -> None:
        if "forecast_summary" not in db.column("SELECT name FROM (SHOW TABLES)"):
            raise VolbreakError(
                "These results are from an earlier version. `volbreak run` updates them."
            )
        self._symbols = db.column("SELECT symbol FROM stock_summary ORDER BY symbol")
        self._calendar, self._minutes = calendar_for(settings), settings["minutes"]
        # A failed run may have stored days that are not published.
        last_date = db.value(
            "SELECT max(date) FROM (SELECT date FROM daily_volatility "
            "UNION ALL SELECT date FROM excluded_days)"
        )
        since, until = (
            settings[name] and dt.date.fromisoformat(settings[name]) for name in ("since", "until")
        )
        window = since or dt.date.min, min(until or dt.date.max, last_date or dt.date.min)
        self._model = SessionModel(db, read_days, self._calendar, self._minutes, window)

    def symbols(self, wanted: Iterable[str] | None) -> list[str]:
        """Those ``wanted`` in order, or else all."""
        if wanted is None:
            return self._symbols
        known = set(self._symbols)
        symbols = {symbol if symbol in known else symbol.upper() for symbol in wanted}
        if unknown := sorted(symbols - known):
            raise SettingsError(
                f"The results have no stock {some_of(unknown)}. stock_summary lists the symbols."
            )
        return sorted(symbols)

    def stock(self, symbol: str, since: dt.date | None) -> tuple[pl.DataFrame, pl.DataFrame] | None:
        """A stock's days from ``since`` on, with their forecasts and losses; and their ``ROWS``."""
        valid, days = self._model.history(symbol)
        if (days := days.filter(pl.col("date") >= (since or dt.date.min))).is_empty():
            return None
        grid, n_before = as_matrix(valid["prices"]), days["n_before"].to_numpy()
        plain = past_forecasts(grid, DayFacts.of(valid), n_before, self._calendar, self._minutes)
        returns = self._model.returns(days)
        days, rows = self._model.forecast(days.select("symbol", "date"), plain)
        cells = rows["row"].to_numpy(), rows["position"].to_numpy()
        rows = rows.with_columns(log_return=returns[cells]).with_columns(
            z=pl.col("log_return") / pl.col("volatility")
        )
        variances = np.full(returns.shape, np.nan)
        variances[cells] = rows["volatility"].to_numpy() ** 2
        days = days.drop("row").with_columns(
            realized=np.nansum(returns**2, axis=1) ** 0.5,
            **_losses(returns**2, variances),
            **_losses(returns**2, _window_forecasts(grid, n_before), "window_"),
        )
        return days, rows.select(*ROWS)

    def days(self, symbols: Sequence[str], since: dt.date | None) -> pl.DataFrame:
        """The days of `stock` for several stocks. With no such day, the frame has no columns."""
        found = [stock[0] for symbol in symbols if (stock := self.stock(symbol, since))]
        return pl.concat(found) if found else pl.DataFrame()


def _window_forecasts(grid: Floats, n_before: Integers) -> Floats:
    """The variances that plain means of the last days expect. NaN after too few days."""

    def mean(values: Floats, length: int) -> Floats:
        sums, starts = prefix_sums(values), np.maximum(n_before - length, 0)
        means: Floats = (sums[n_before] - sums[starts]) / (n_before - starts)[:, None]
        return means

    squares = return_sizes(grid) ** 2
    variances = squares.sum(axis=1, keepdims=True)
    shares = np.maximum(mean(squares / variances, CURVE_WINDOW), FLOOR**2 / squares.shape[1])
    return np.where(
        n_before[:, None] < _FEWEST_SCORED, np.nan, shares * mean(variances, LEVEL_WINDOW)
    )


def _losses(squares: Floats, variances: Floats, prefix: str = "") -> dict[str, Floats]:
    """The curve's loss, which ignores the level, and the level's QLIKE."""
    is_traded = ~np.isnan(squares)
    ratio = squares.sum(axis=1, where=is_traded) / variances.sum(axis=1, where=is_traded)
    curve = np.log((squares / variances).mean(axis=1, where=is_traded))
    curve += np.log(variances).mean(axis=1, where=is_traded)
    return {f"{prefix}curve_loss": curve, f"{prefix}level_loss": ratio - np.log(ratio) - 1}


def loss_sums(days: pl.DataFrame) -> pl.DataFrame:
    """For all days and for each ``kind`` of them: how many are scored, and their summed scores."""
    return (
        days.filter(pl.col("window_level_loss").is_not_nan())
        .with_columns(
            kind=pl.concat_str(pl.lit("all"), "kinds", separator=", ", ignore_nulls=True).str.split(
                ", "
            )
        )
        .explode("kind")
        .group_by("kind")
        .agg(
            pl.col("level_loss", "window_level_loss").sum(),
            n_days=pl.len(),
            curve=(pl.col("curve_loss") - pl.col("window_curve_loss")).sum(),
            in_band=pl.col("realized").is_between("volatility_low", "volatility_high").sum(),
        )
    )
