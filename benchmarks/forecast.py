"""The forecast's losses on real days that it has not seen, and its cost.

VOLBREAK_REFERENCE_DATA=FOLDER python -m benchmarks.forecast
"""

import os
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

import volbreak
from volbreak.analysis.rows import STOCK_TABLES
from volbreak.analysis.stage import StockBatch, analyse_stocks, grids_of
from volbreak.analysis.stock import analyse_stock
from volbreak.api import run_in_memory
from volbreak.pipeline.in_memory import options_and_settings, read_into_memory
from volbreak.simulation.model import prices_from_returns
from volbreak.sources.discovery import find_files

FX = {"calendar": "24/5", "session_hours": "17:00-17:00 America/New_York", "stamp": "start"}
SETS = {
    "34 small stocks": ("small_stocks_5min_2013_2018.parquet", {}),
    "14 large stocks": ("panel_5min_2019_2020.parquet", {}),
    "3 funds": ("etfs_5min_2022_2026.parquet", {}),
    "Shanghai": ("shanghai_1min_2015_2019.zip", {"calendar": "XSHG", "stamp": "end"}),
    "EUR/USD": ("eurusd_5min_2008_2025.parquet", FX),
}
AHEAD, LONGEST, N_DRAWS = 10, 1000, 300


def path_of(name: str) -> Path:
    if not (folder := os.environ.get("VOLBREAK_REFERENCE_DATA")):
        raise SystemExit("Set VOLBREAK_REFERENCE_DATA to the folder that holds market/.")
    return Path(folder, "market", SETS[name][0])


@cache
def grids(name: str) -> pl.DataFrame:
    with warnings.catch_warnings(action="ignore"):
        return volbreak.read_grids(path_of(name), **SETS[name][1])


def shares(returns: np.ndarray) -> np.ndarray:
    return returns**2 / (returns**2).sum(axis=1, keepdims=True)


def window(returns: np.ndarray) -> tuple[np.ndarray, float]:
    return shares(returns[-250:]).mean(axis=0), (returns[-20:] ** 2).sum(axis=1).mean()


def exponential(returns: np.ndarray) -> tuple[np.ndarray, float]:
    ages = np.arange(len(returns))[::-1]
    profile = np.average(shares(returns), axis=0, weights=0.5 ** (ages / 120))
    return profile, np.average((returns**2).sum(axis=1), weights=0.94**ages)


def forecast(returns: np.ndarray) -> tuple[np.ndarray, float]:
    result = volbreak.forecast(prices_from_returns(returns))
    return np.array(result.profile), result.volatility**2


def losses(method, name: str, after_change: bool) -> tuple[float, float]:
    """The curve's mean loss in thousandths, less the window's, and the level's."""
    stocks = [np.diff(np.log(g["prices"].to_numpy())) for g in grids(name).partition_by("symbol")]
    rng, curve, level = np.random.default_rng(1), [], []
    for draw in range(N_DRAWS):
        history = stocks[draw % len(stocks)]
        day = rng.integers(250, len(history) - AHEAD)
        returns = history[max(day - LONGEST, 0) : day + AHEAD].copy()
        if after_change:
            is_narrow = rng.random() < 0.5
            where, factor = (rng.integers(returns.shape[1]), 2) if is_narrow else (slice(6), 1.5)
            factor **= rng.choice([-1.0, 1.0])
            returns[-AHEAD - rng.integers(20, 120) :, where] *= factor
        seen, squares = returns[:-AHEAD], returns[-AHEAD:] ** 2
        profile, variance = method(seen)
        curve.append(_curve_loss(profile, squares) - _curve_loss(window(seen)[0], squares))
        ratio = squares[0].sum() / variance
        level.append(ratio - np.log(ratio) - 1)
    return 1000 * np.mean(curve), np.mean(level)


def _curve_loss(profile: np.ndarray, squares: np.ndarray) -> float:
    profile = np.maximum(profile, 1e-5)
    return np.log((squares / profile).mean(axis=1)).mean() + np.log(profile).mean()


def cost(name: str, method: str) -> float:
    """The CPU time of the forecasts over that of the stocks' other rows, stock by stock."""
    options, settings = options_and_settings({"method": method, **SETS[name][1]})
    with run_in_memory(read_into_memory(find_files([path_of(name)]), options, settings)) as run:
        symbols = grids(name)["symbol"].unique().to_list()
        batch = StockBatch(symbols, grids_of(run.db, symbols, None, None))
    seconds = dict.fromkeys(["analysis", *STOCK_TABLES], 0.0)

    def timed(_rows, days, settings):
        start = time.thread_time()
        stock = analyse_stock(days, settings)
        seconds["analysis"] += time.thread_time() - start
        for table, rows in STOCK_TABLES.items():
            start = time.thread_time()
            list(rows(stock))
            seconds[table] += time.thread_time() - start
        return {}

    for _ in range(10):
        analyse_stocks(batch, settings, timed)
    return seconds.pop("stock_forecasts") / sum(seconds.values())


def main() -> None:
    print("| Loss | Method |", " | ".join(SETS), "| Mean |")
    for title, after_change, part, digits in (
        ("Curve", False, 0, 1),
        ("Curve after a change", True, 0, 1),
        ("Level", False, 1, 3),
    ):
        for method in (window, exponential, forecast):
            row = [losses(method, name, after_change)[part] for name in SETS]
            cells = [f"{loss:.{digits}f}" for loss in (*row, np.mean(row))]
            print("|", " | ".join([title, method.__name__, *cells]), "|", flush=True)
    for name in list(SETS)[:2]:
        for method in ("paper", "scan"):
            print(f"Forecasts add {cost(name, method):.1%} to testing the {name} by {method}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
