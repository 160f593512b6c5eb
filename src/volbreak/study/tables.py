"""Summarise the replications as tables, with the paper's figures beside ours."""

from importlib.resources import files

import polars as pl

_PAPER_REPLICATIONS = 5000
_POWER_ALPHA = 0.05
# A rate of 0% or 100% would otherwise have no sampling error at all.
_MIN_VARIANCE = 0.001
_MAX_STANDARD_ERRORS = 3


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
