"""False alarms and power of the two calibrations, as Markdown tables.

    python -m benchmarks.calibration [--draws 2000] [REAL_PRICES ...]

Files of real prices, if any are given, are resampled in blocks so that they hold no change.
"""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_limits

import volbreak
from volbreak.simulation.designs import ALTERNATIVES, G_CHANGE, NULLS, StudyDesign
from volbreak.simulation.model import interval_variances, prices_from_returns, simulate_returns
from volbreak.stats.arrays import Floats

SEED = 0
CALIBRATIONS = ("paper", "robust")
# N and the length of a block. Longer blocks keep more of the days' dependence.
RESAMPLES = ((2500, 20), (500, 20), (100, 20), (2500, 60), (500, 60))
WITHOUT_CHANGE = (
    *(StudyDesign(name, 500, 78) for name in (*NULLS, G_CHANGE)),
    *(StudyDesign("u_shape", n_days, 78) for n_days in (60, 100, 200)),
)
WITH_CHANGE = (
    *(StudyDesign(name, 500, 78, 0.5) for name in ALTERNATIVES),
    *(StudyDesign(name, 250, 26, 0.25) for name in ALTERNATIVES),
)
REGIME_DAYS = 250
NEAR_DAYS = 20


def block_resamples(
    stocks: Sequence[Floats], n_days: int, block: int, draws: int
) -> Iterator[Floats]:
    """Histories put together from circular blocks of one stock's days, the stocks in turn."""
    rng = np.random.default_rng([SEED, n_days, block])
    for draw in range(draws):
        prices = stocks[draw % len(stocks)]
        starts = rng.integers(len(prices), size=(-(-n_days // block), 1))
        yield prices[(starts + np.arange(block)).ravel()[:n_days] % len(prices)]


def alternating(alternative: str, n_changes: int, draws: int) -> Iterator[Floats]:
    """Histories that switch between the flat σ and an alternative's every ``REGIME_DAYS``."""
    states = [interval_variances(s, 78) for s in (NULLS["flat"], ALTERNATIVES[alternative])]
    variances = np.repeat([states[i % 2] for i in range(n_changes + 1)], REGIME_DAYS, axis=0)
    rng = np.random.default_rng([SEED, n_changes])
    for _ in range(draws):
        yield prices_from_returns(simulate_returns(variances, rng))


def rejection_rates(histories: Iterable[Floats]) -> list[str]:
    p_values = np.array([(d.global_p, d.robust_p) for d in map(volbreak.detect, histories)])
    return [f"{rate:.1%}" for alpha in (0.05, 0.01) for rate in (p_values < alpha).mean(axis=0)]


def segmentation_scores(histories: Iterable[Floats], n_changes: int) -> list[str]:
    """For each calibration, the share of true changes found and the other changes a history."""
    truth = REGIME_DAYS * np.arange(1, n_changes + 1)
    scores = []
    for prices in histories:
        for calibration in CALIBRATIONS:
            found = [c.n_before for c in volbreak.segment(prices, calibration=calibration)]
            hits = (np.abs(np.subtract.outer(truth, found)) <= NEAR_DAYS).any(axis=1).sum()
            scores.append((hits / n_changes, len(found) - hits))
    shares, others = np.reshape(scores, (-1, len(CALIBRATIONS), 2)).mean(axis=0).T
    return [*(f"{share:.1%}" for share in shares), *(f"{other:.2f}" for other in others)]


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)
    print()


@click.command(help=__doc__)
@click.argument("real_prices", nargs=-1, type=click.Path(exists=True, path_type=Path))
@click.option("--draws", type=click.IntRange(min=1), default=2000, show_default=True)
@threadpool_limits.wrap(1, "blas")
def main(real_prices: tuple[Path, ...], draws: int) -> None:
    rates = [f"{name} at {level}" for level in ("5%", "1%") for name in CALIBRATIONS]
    stocks = [
        days["prices"].to_numpy()
        for path in real_prices
        for days in volbreak.read_grids(path).partition_by("symbol")
    ]
    if stocks:
        print_table(
            ["N", "Block", *rates],
            (
                [*cell, *rejection_rates(block_resamples(stocks, *cell, draws))]
                for cell in RESAMPLES
            ),
        )
    for designs in (WITHOUT_CHANGE, WITH_CHANGE):
        print_table(
            ["StudyDesign", "N", "K", "θ", *rates],
            (
                [d.name, d.n_days, d.k, d.theta or "", *rejection_rates(histories)]
                for d in designs
                for histories in [d.histories(SEED, range(draws))]
            ),
        )
    # A segmentation costs as much as several tests, and gives several changes to count.
    fewer = max(draws // 4, 1)
    print_table(
        [
            "StudyDesign",
            "Changes",
            *(f"{s}, {name}" for s in ("Found", "Others") for name in CALIBRATIONS),
        ],
        (
            [name, n, *segmentation_scores(alternating(name, n, fewer), n)]
            for name in ALTERNATIVES
            for n in (2, 5)
        ),
    )


if __name__ == "__main__":
    main()
