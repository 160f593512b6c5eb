"""From grids to rows of the result tables."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.errors import UntestableError
from volbreak.pipeline.run.context import Context
from volbreak.settings import Settings
from volbreak.stats import Analysis, analyse

_STATISTICS = (
    *(
        f"{test}_{part}"
        for test in ("shape", "total", "global")
        for part in ("stat", "p", "log10_p")
    ),
    "long_run_variance",
)
_ROBUST = ("robust_p", "robust_shape_p", "robust_total_p")
_SUMMARY = {
    "symbol": pl.String,
    "status": pl.String,
    "status_detail": pl.String,
    "n_days": pl.Int32,
    **dict.fromkeys(("first_date", "last_date"), pl.Date),
    **dict.fromkeys(_STATISTICS, pl.Float64),
    **dict.fromkeys(("shape_date", "total_date", "pooled_date"), pl.Date),
    **dict.fromkeys(("dates_disagree", "rejected"), pl.Boolean),
    "change_date": pl.Date,
    "n_changes": pl.Int32,
    **dict.fromkeys(_ROBUST, pl.Float64),
    "longest_gap_days": pl.Int32,
    "long_gap": pl.Boolean,
}
_CHANGES = {
    "symbol": pl.String,
    **dict.fromkeys(("change_date", "next_date"), pl.Date),
    "depth": pl.Int32,
    **dict.fromkeys(("global_p", "global_log10_p", "robust_p"), pl.Float64),
    "kind": pl.String,
    **dict.fromkeys(("date_low", "date_high"), pl.Date),
    "volatility_ratio": pl.Float64,
    **dict.fromkeys(("shape_date", "total_date"), pl.Date),
    "dates_disagree": pl.Boolean,
}
_REGIMES: dict[str, Any] = {
    "symbol": pl.String,
    **dict.fromkeys(("first_date", "last_date"), pl.Date),
    "n_days": pl.Int32,
    "volatility": pl.Float64,
    "profile": pl.List(pl.Float64),
}

_Row = dict[str, Any]
_Dates = NDArray[np.datetime64]


@dataclass(frozen=True)
class StockBatch:
    """Some stocks, and what valid days they have in the tested window, in any order."""

    symbols: list[str]
    grids: pl.DataFrame


@dataclass(frozen=True)
class Findings:
    """A batch's rows of ``stock_summary``, ``change_points`` and ``regimes``."""

    stock_summary: pl.DataFrame
    change_points: pl.DataFrame
    regimes: pl.DataFrame


def analyse_stocks(batch: StockBatch, context: Context) -> Findings:
    """Test and segment every stock. One that cannot be tested gets a status, and the rest go on."""
    settings = context.settings
    all_dates, all_prices = batch.grids["date"].to_numpy(), _matrix(batch.grids["prices"])
    index = batch.grids.select("symbol", "date").with_row_index().group_by("symbol")
    rows_of = dict(index.agg(pl.col("index").sort_by("date")).iter_rows())

    summaries: list[_Row] = []
    changes: list[_Row] = []
    regimes: list[_Row] = []
    for symbol in batch.symbols:
        rows = np.array(rows_of.get(symbol, []), dtype=np.intp)
        dates = all_dates[rows]
        summary = {"symbol": symbol, **_history(dates, settings)}
        try:
            analysis = _analyse(all_prices[rows], settings)
        except UntestableError as error:
            summaries.append(summary | _untested(len(dates), settings, error))
            continue
        summaries.append(summary | _tests(analysis, dates))
        changes += [{"symbol": symbol, **row} for row in _changes(analysis, dates)]
        regimes += [{"symbol": symbol, **row} for row in _regimes(analysis, dates)]
    return Findings(
        pl.DataFrame(summaries, schema=_SUMMARY),
        pl.DataFrame(changes, schema=_CHANGES),
        pl.DataFrame(regimes, schema=_REGIMES),
    )


def _matrix(prices: pl.Series) -> NDArray[np.float64]:
    if prices.is_empty():
        return np.empty((0, 0))
    return prices.explode().to_numpy().reshape(len(prices), -1)


def _analyse(prices: NDArray[np.float64], settings: Settings) -> Analysis:
    if len(prices) < settings.min_days:
        raise UntestableError(
            f"{len(prices)} valid days in the tested window; min_days is {settings.min_days}"
        )
    return analyse(
        prices,
        alpha=settings.alpha,
        min_days=settings.min_days,
        explained_variance=settings.explained_variance,
        calibration=settings.calibration,
    )


def _day(dates: _Dates, number: int) -> dt.date:
    """The date of the day with this ``number``, counted from 1."""
    day: dt.date = dates[number - 1].item()
    return day


def _history(dates: _Dates, settings: Settings) -> _Row:
    gap = int(np.diff(dates).max().astype(int)) if len(dates) > 1 else None
    return {
        "n_days": len(dates),
        "first_date": _day(dates, 1) if len(dates) else None,
        "last_date": _day(dates, len(dates)) if len(dates) else None,
        "longest_gap_days": gap,
        "long_gap": gap is not None and gap > settings.long_gap_days,
    }


def _untested(n_days: int, settings: Settings, error: UntestableError) -> _Row:
    too_few = "too_short" if n_days else "no_valid_days"
    status = too_few if n_days < settings.min_days else "untestable"
    return {"status": status, "status_detail": str(error)}


def _tests(analysis: Analysis, dates: _Dates) -> _Row:
    found = analysis.detection
    pooled = _day(dates, found.pooled_n_before)
    return {
        "status": "ok",
        **{name: getattr(found, name) for name in (*_STATISTICS, *_ROBUST)},
        "shape_date": _day(dates, found.shape_n_before),
        "total_date": _day(dates, found.total_n_before),
        "pooled_date": pooled,
        "dates_disagree": found.dates_disagree,
        "rejected": found.rejected,
        "change_date": pooled if found.rejected else None,
        "n_changes": len(analysis.changes),
    }


def _changes(analysis: Analysis, dates: _Dates) -> list[_Row]:
    counts = {
        "change_date": "n_before",
        "date_low": "n_before_low",
        "date_high": "n_before_high",
        "shape_date": "shape_n_before",
        "total_date": "total_n_before",
    }
    return [
        {
            **{name: getattr(change, name) for name in _CHANGES if hasattr(change, name)},
            **{name: _day(dates, getattr(change, count)) for name, count in counts.items()},
            "next_date": _day(dates, change.n_before + 1),
        }
        for change in analysis.changes
    ]


def _regimes(analysis: Analysis, dates: _Dates) -> list[_Row]:
    return [
        {
            "first_date": _day(dates, regime.start + 1),
            "last_date": _day(dates, regime.stop),
            "n_days": regime.stop - regime.start,
            "volatility": regime.volatility,
            "profile": list(regime.profile),
        }
        for regime in analysis.regimes
    ]
