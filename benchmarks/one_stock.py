"""`segment` on one simulated stock, against three libraries, the paper's recipe and the curves."""

import cProfile
import statistics
from pathlib import Path

import numpy as np
import ruptures
from threadpoolctl import threadpool_limits

import volbreak
from benchmarks import recipe, scan_peers
from benchmarks.measure import show, show_ratio, side_by_side
from volbreak.simulation.model import (
    bridge_extremes,
    interval_variances,
    prices_from_returns,
    simulate_returns,
)
from volbreak.stats.analysis import analyse

N_DAYS, N_INTERVALS = 2891, 78
CHANGES = (480, 960, 1450, 1930, 2410)
PENALTY = 5  # chosen, with hindsight, to give about five changes
# Functions of which none calls another.
PROFILED = {
    "from_prices": "curves and prefix sums",
    "squared_cusum": "CUSUM paths",
    "scatter": "covariance matrices",
    "eigvalsh": "their eigenvalues",
    "bridge_log_tail": "the paper's p-values",
    "robust_tests": "robust p-values",
    "long_run_variance": "long-run variances",
}


def run(folder: Path, repeats: int) -> None:
    prices = _prices()
    ends = _extremes(prices)
    shapes, _ = recipe.curves(prices)
    search = ruptures.KernelCPD(kernel="linear", min_size=60)
    with threadpool_limits(1):
        show("changes planted, and found", f"{len(CHANGES)}, {len(volbreak.segment(prices))}")
        show("found by the scan", str(len(volbreak.segment(prices, method="scan"))))
        quick = {
            "volbreak.segment": lambda: volbreak.segment(prices),
            "volbreak.segment, with intervals": lambda: volbreak.segment(prices, intervals=True),
            "volbreak.segment, scan": lambda: volbreak.segment(prices, method="scan"),
            "the same with highs and lows": lambda: volbreak.segment(prices, method="scan", **ends),
            "analyse": lambda: analyse(prices),
            "analyse, scan": lambda: analyse(prices, method="scan"),
            "ruptures_rs, with the curves": lambda: scan_peers.pelt(
                recipe.curves(prices)[0], PENALTY
            ),
            "the curves in plain NumPy": lambda: recipe.curves(prices),
        }
        slow = {
            "ruptures, five changes": lambda: search.fit(shapes).predict(n_bkps=len(CHANGES)),
            "ruptures, penalised": lambda: search.fit(shapes).predict(pen=PENALTY),
            "skchange, with the curves": lambda: scan_peers.moving_window(
                recipe.curves(prices)[0], PENALTY
            ),
            "the paper's recipe": lambda: recipe.segment(prices, np.random.default_rng(0)),
        }
        turns = [side_by_side(quick, 30) | side_by_side(slow, 1) for _ in range(3 * repeats)]
        seconds = {name: statistics.median(turn[name] for turn in turns) for name in turns[0]}
        n_penalised = len(search.fit(shapes).predict(pen=PENALTY)) - 1
    show("changes found by ruptures, penalised", str(n_penalised))
    for name, time in seconds.items():
        show(name, f"{time * 1000:,.1f} ms")
    ours = seconds["volbreak.segment"]
    for name in ("ruptures, five changes", "ruptures, penalised"):
        show_ratio(f"faster than {name}", seconds[name] / ours, least=20)
    show_ratio("faster than the recipe", seconds["the paper's recipe"] / ours, least=300)
    show_ratio("cost, in curves", ours / seconds["the curves in plain NumPy"], most=6)
    scan = seconds["volbreak.segment, scan"]
    show_ratio("the scan, in ruptures_rs", scan / seconds["ruptures_rs, with the curves"], most=1)
    with_ranges = seconds["the same with highs and lows"] / seconds["ruptures_rs, with the curves"]
    show_ratio("with highs and lows", with_ranges, most=1)
    _profile(prices)


def _extremes(prices: np.ndarray) -> dict[str, np.ndarray]:
    returns = np.diff(np.log(prices))
    scales = np.outer(returns.std(axis=1), returns.std(axis=0)) / returns.std()
    logs = bridge_extremes(returns, scales, np.random.default_rng(0))
    return {
        name: prices[:, :-1] * np.exp(log)
        for name, log in zip(("highs", "lows"), logs, strict=True)
    }


def _profile(prices: np.ndarray) -> None:
    with threadpool_limits(1), cProfile.Profile() as profile:
        for _ in range(200):
            volbreak.segment(prices)
    seconds = {getattr(call.code, "co_name", ""): call.totaltime for call in profile.getstats()}
    for function, label in PROFILED.items():
        show(f"share of {label}", f"{seconds[function] / seconds['segment']:.0%}")


def _prices() -> np.ndarray:
    """A U-shaped day whose morning steps up at each change."""
    regimes = [
        interval_variances(
            lambda u, step=step: 0.11 + (u - 0.5) ** 2 + 0.06 * step * (1 - u), N_INTERVALS
        )
        for step in range(len(CHANGES) + 1)
    ]
    variances = np.repeat(regimes, np.diff([0, *CHANGES, N_DAYS]), axis=0) / 100
    return prices_from_returns(simulate_returns(variances, np.random.default_rng(0)))
