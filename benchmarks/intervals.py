"""Coverage and width of the 95% date intervals, as a Markdown table.

python -m benchmarks.intervals [--draws 2000]
"""

import click
import numpy as np
from threadpoolctl import threadpool_limits

import volbreak
from benchmarks.calibration import SEED, print_table
from volbreak.simulation.designs import ALTERNATIVES, THETAS, StudyDesign

KINDS = {"A1": "shape", "A2": "total", "A3": "both"}
DESIGNS = (
    *(StudyDesign(name, 500, 78, theta) for name in ALTERNATIVES for theta in THETAS),
    *(StudyDesign(name, 250, 26, 0.25) for name in ALTERNATIVES),
)


def interval_scores(design: StudyDesign, draws: int) -> list[object]:
    """Of the first change that `segment` finds, in the histories where it finds one."""
    firsts = [
        change
        for prices in design.histories(SEED, range(draws))
        for change in volbreak.segment(prices, intervals=True)
        if change.depth == 0
    ]
    low, estimate, high = np.transpose(
        [(c.n_before_low, c.n_before, c.n_before_high) for c in firsts]
    )
    covered = (low <= design.n_before) & (design.n_before <= high)
    return [
        len(firsts),
        f"{covered.mean():.1%}",
        f"{np.median(high - low):.0f}",
        f"{np.ptp(np.quantile(estimate, [0.025, 0.975])):.0f}",
        f"{np.mean([change.kind == KINDS[design.name] for change in firsts]):.1%}",
        f"{np.mean([change.dates_disagree for change in firsts]):.1%}",
    ]


@click.command(help=__doc__)
@click.option("--draws", type=click.IntRange(min=1), default=2000, show_default=True)
@threadpool_limits.wrap(1, "blas")
def main(draws: int) -> None:
    scores = [
        "Found",
        "Coverage",
        "Median width",
        "Range of the error",
        "Right kind",
        "dates_disagree",
    ]
    print_table(
        ["StudyDesign", "N", "K", "θ", *scores],
        ([d.name, d.n_days, d.k, d.theta, *interval_scores(d, draws)] for d in DESIGNS),
    )


if __name__ == "__main__":
    main()
