"""The forecast's losses on real days that it has not seen, as Markdown tables.

VOLBREAK_REFERENCE_DATA=FOLDER python -m benchmarks.forecast
"""

import time
import warnings

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

import volbreak
from benchmarks import bars
from benchmarks.calibration import print_table
from benchmarks.planted import reference_file
from volbreak.api import open_tables
from volbreak.forecasts.backtest import loss_sums
from volbreak.simulation.model import prices_from_returns

SETS = {name: source for name, source in bars.SETS.items() if name != "Tesla"}
AHEAD, LONGEST, N_DRAWS, FIRST_HOUR = 10, 1000, 300, 12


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
    stocks = [history.moves[0] for history in bars.histories(name)]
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


def _qlike(ratios: np.ndarray) -> float:
    return np.mean(ratios - np.log(ratios) - 1)


def particular_days(name: str) -> dict[str, str]:
    """The backtest with the events, and the forecast after the first hour."""
    file, options = SETS[name]
    events = reference_file("").with_name("calendars") / "us_events.csv"
    events = None if name == "Shanghai" else events
    results = volbreak.find_changes(reference_file(file), events=events, **options)
    start = time.perf_counter()
    with open_tables(results) as tables:
        past = tables.backtest
    sums = loss_sums(pl.concat(past.stock(symbol, None)[0] for symbol in past.symbols(None)))
    cells = {"Seconds for the backtest": f"{time.perf_counter() - start:.0f}"}
    for row in sums.filter(pl.col("kind").is_in(["all", "FOMC", "earnings"])).to_dicts():
        level = row["level_loss"] / row["window_level_loss"]
        cells[row["kind"]] = f"{1000 * row['curve'] / row['n_days']:.0f} / {level:.2f}"
        if row["kind"] == "all":
            cells["In the band"] = f"{row['in_band'] / row['n_days']:.0%}"

    stocks = [days["prices"].to_numpy() for days in results.grids.partition_by("symbol")]
    rng, rows = np.random.default_rng(1), []
    for draw in range(20 * N_DRAWS):
        prices = stocks[draw % len(stocks)]
        day = rng.integers(250, len(prices))
        night = volbreak.forecast(prices[:day])
        noon = volbreak.forecast(prices[:day], today=prices[day, : FIRST_HOUR + 1])
        rest = np.square(np.diff(np.log(prices[day, FIRST_HOUR:]))).sum()
        expected = night.volatility**2 * sum(night.profile[FIRST_HOUR:]), noon.volatility**2
        rows.append(rest / np.array(expected))
    before, after = map(_qlike, np.transpose(rows))
    return cells | {"After the first hour": f"{after / before:.2f}"}


def main() -> None:
    designs = {"Curve": (False, 0, 1), "After a change": (True, 0, 1), "Level": (False, 1, 3)}
    print_table(
        ["Loss", "Method", *SETS],
        (
            [
                title,
                method.__name__,
                *(f"{losses(method, n, changed)[part]:.{digits}f}" for n in SETS),
            ]
            for title, (changed, part, digits) in designs.items()
            for method in (window, exponential, forecast)
        ),
    )
    cells = [particular_days(name) for name in SETS]
    titles = dict.fromkeys(title for own in cells for title in own)
    print_table(["", *SETS], ([title, *(own.get(title, "") for own in cells)] for title in titles))


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
