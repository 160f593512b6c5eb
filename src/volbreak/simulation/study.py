"""The results of the paper's simulation study: tables beside the paper's, and violin plots."""

from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from volbreak.publish.stage import write_results
from volbreak.run.state import Run
from volbreak.warehouse import runs
from volbreak.warehouse.tables import MARKET_TABLES
from volbreak.wording.phrases import labelled

_PAPER_REPLICATIONS = 5000
_POWER_ALPHA = 0.05
# A rate of 0% or 100% would otherwise have no sampling error at all.
_MIN_VARIANCE = 0.001
_MAX_STANDARD_ERRORS = 3

# Each estimator is shown under the alternative that it was made for, as in the paper.
_PANELS = {
    "shape": ("A1", "a change in shape"),
    "total": ("A2", "a change in total volatility"),
    "pooled": ("A3", "a change in both"),
}
_COLOURS = ("#9ecae1", "#4292c6", "#08519c")


@dataclass(frozen=True)
class StudySummary:
    """How many of the paper's ``n_cells`` rejection rates a study met, and where it is kept."""

    n_histories: int
    n_cells: int
    n_agreeing: int
    results: Path
    plots: list[Path]

    def __str__(self) -> str:
        agreement = (
            f"{self.n_agreeing} of {self.n_cells} rejection rates lie within three standard "
            "errors of the paper's"
        )
        lines = [
            ("Tested", f"{self.n_histories:,} simulated histories"),
            ("Found", agreement),
            ("Results", f"{self.results}: study_size, study_power, study_estimates"),
            *(("Plot", str(path)) for path in self.plots),
        ]
        return labelled(lines)


def record_study(run: Run, outcomes: pl.DataFrame, seed: int) -> StudySummary:
    """Replace the home's study tables and plots, and publish the tables."""
    size, power, estimates = size_table(outcomes), power_table(outcomes), estimates_table(outcomes)
    tables = {"study_size": size, "study_power": power, "study_estimates": estimates}
    with run.db.transaction():
        for name, rows in tables.items():
            run.db.replace(name, rows.with_columns(seed=seed, run_id=run.run_id))
    plots = _save_violins(estimates, run.home.report)
    # The warehouse may hold market results that the quality gate kept from being published.
    ending = write_results(run, hold_back=MARKET_TABLES)
    runs.update_run(run.db, run.run_id, ending)
    agrees = pl.concat([size["agrees"], power["agrees"]])
    return StudySummary(len(outcomes), len(agrees), int(agrees.sum()), run.home.results, plots)


def size_table(outcomes: pl.DataFrame) -> pl.DataFrame:
    """The rows of ``study_size`` for the null designs among ``outcomes``."""
    return _beside_paper(outcomes, _paper("size"), ["design", "n_days", "k"])


def power_table(outcomes: pl.DataFrame) -> pl.DataFrame:
    """The rows of ``study_power`` for the alternatives among ``outcomes``."""
    paper = _paper("power").with_columns(alpha=_POWER_ALPHA)
    outcomes = outcomes.rename({"design": "alternative"})
    return _beside_paper(outcomes, paper, ["alternative", "n_days", "k", "theta"])


def estimates_table(outcomes: pl.DataFrame) -> pl.DataFrame:
    """The rows of ``study_estimates``: how often each estimator chose each day."""
    design = ["alternative", "n_days", "k", "theta"]
    return (
        outcomes.drop_nulls("theta")
        .rename({"design": "alternative"})
        .unpivot(pl.selectors.ends_with("_n_before"), index=design, value_name="n_before")
        .group_by(*design, pl.col("variable").str.strip_suffix("_n_before"), "n_before")
        .len("replications")
        .rename({"variable": "estimator"})
        .sort(*design, "estimator", "n_before")
    )


def _paper(name: str) -> pl.DataFrame:
    text = files("volbreak.paper").joinpath(f"{name}.csv").read_bytes()
    return pl.read_csv(text).rename({"percent": "paper_percent"})


def _beside_paper(outcomes: pl.DataFrame, paper: pl.DataFrame, design: list[str]) -> pl.DataFrame:
    rates = pl.concat(
        outcomes.group_by(design)
        .agg(replications=pl.len(), percent=100 * (pl.col(f"{test}_p") < alpha).sum() / pl.len())
        .with_columns(test=pl.lit(test), alpha=alpha)
        for test, alpha in paper.select("test", "alpha").unique().iter_rows()
    )
    return (
        paper.join(rates, on=[*design, "test", "alpha"], maintain_order="left")
        .with_columns(z=_standardised_difference())
        .with_columns(agrees=pl.col("z").abs() <= _MAX_STANDARD_ERRORS)
    )


def _standardised_difference() -> pl.Expr:
    """Our rate less the paper's, in standard errors of that difference if both share one rate."""
    ours, theirs, n = pl.col("percent") / 100, pl.col("paper_percent") / 100, pl.col("replications")
    pooled = (ours * n + theirs * _PAPER_REPLICATIONS) / (n + _PAPER_REPLICATIONS)
    variance = (pooled * (1 - pooled)).clip(_MIN_VARIANCE)
    return (ours - theirs) / (variance * (1 / n + 1 / _PAPER_REPLICATIONS)).sqrt()


def _save_violins(estimates: pl.DataFrame, folder: Path) -> list[Path]:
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
