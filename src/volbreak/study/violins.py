"""Violin plots of the three estimators of the change date."""

from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Each estimator is shown under the alternative that it was made for, as in the paper.
_PANELS = {
    "shape": ("A1", "a change in shape"),
    "total": ("A2", "a change in total volatility"),
    "pooled": ("A3", "a change in both"),
}
_COLOURS = ("#9ecae1", "#4292c6", "#08519c")


def save_violins(estimates: pl.DataFrame, folder: Path) -> list[Path]:
    """Draw one figure for each estimator from the rows of ``study_estimates``."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for estimator, (alternative, meaning) in _PANELS.items():
        figure = _figure(estimates.filter(estimator=estimator, alternative=alternative))
        figure.suptitle(f"The {estimator} estimator under {alternative}, {meaning} (simulated)")
        paths.append(folder / f"study_{estimator}.png")
        figure.savefig(paths[-1], dpi=130)
    return paths


def _figure(estimates: pl.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    by_theta = sorted(estimates.partition_by("theta", as_dict=True).items())
    panels = figure.subplots(1, len(by_theta), sharey=True, squeeze=False)[0]
    for axes, ((theta,), rows) in zip(panels, by_theta, strict=True):
        _draw(axes, rows)
        axes.axhline(theta, color="#d94801", linewidth=0.8, linestyle="--", zorder=0)
        axes.set(title=f"θ = {theta} (dashed)", ylim=(0, 1))
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Estimated share of days before the change")
    return figure


def _draw(axes: Axes, estimates: pl.DataFrame) -> None:
    """A violin for each N and K, with a box from quartile to quartile and the median in white."""
    cells = sorted(estimates.partition_by("n_days", "k", as_dict=True).items())
    for position, ((n_days, _), rows) in enumerate(cells):
        shares = np.repeat(rows["n_before"].to_numpy(), rows["replications"].to_numpy()) / n_days
        colour = _COLOURS[position % len(_COLOURS)]
        parts = axes.violinplot([shares], [position], widths=0.9, showextrema=False, points=300)
        for body in np.ravel(np.array(parts["bodies"], dtype=object)):
            body.set(facecolor=colour, edgecolor=colour, alpha=0.8, linewidth=0.6)
        low, median, high = np.quantile(shares, [0.25, 0.5, 0.75])
        axes.vlines(position, low, high, color="black", linewidth=4)
        axes.plot(position, median, "o", color="white", markersize=2.5)
    axes.set_xticks(range(len(cells)), [f"N={n}\nK={k}" for (n, k), _ in cells], fontsize=8)
