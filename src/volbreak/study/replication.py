"""Simulating the designs and testing every history, a batch at a time."""

import math
from dataclasses import dataclass

import polars as pl

from volbreak.errors import SettingsError
from volbreak.stats.paper.cusum import History, PaperTests
from volbreak.stats.results import Rules
from volbreak.study.designs import POWER_DESIGNS, SIZE_DESIGNS, Design

# A second or so of work: enough to hide the cost of a task.
_BATCH_REPLICATIONS = 1000
_OUTCOMES = {
    **dict.fromkeys(("shape_p", "total_p", "global_p"), pl.Float64),
    **dict.fromkeys(("shape_n_before", "total_n_before", "pooled_n_before"), pl.Int32),
}


@dataclass(frozen=True)
class Batch:
    """Some replications of one design."""

    design: Design
    seed: int
    replications: range


def plan(replications: int, seed: int) -> list[Batch]:
    """The batches of the whole study, with ``replications`` histories for each design."""
    if replications < 1:
        raise SettingsError(f"replications = {replications} must be at least 1.")
    if not 0 <= seed < 2**63:
        raise SettingsError(f"seed = {seed} must be at least 0 and below 2^63.")
    return [
        Batch(design, seed, range(replications)[first : first + _BATCH_REPLICATIONS])
        for design in (*SIZE_DESIGNS, *POWER_DESIGNS)
        for first in range(0, replications, _BATCH_REPLICATIONS)
    ]


def replicate(batch: Batch) -> pl.DataFrame:
    """A row for each simulated history: its design, three p-values and three estimates."""
    design, rules = batch.design, Rules()
    rows = []
    for prices in design.histories(batch.seed, batch.replications):
        history = History.from_prices(prices)
        tests = PaperTests(history, 0, history.n_days, rules.explained_variance)
        p_values = map(math.exp, (tests.shape_log_p, tests.total_log_p, tests.global_log_p))
        rows.append((*p_values, tests.shape.n_before, tests.total.n_before, tests.pooled_n_before))
    return pl.DataFrame(rows, schema=_OUTCOMES, orient="row").with_columns(
        design=pl.lit(design.name),
        n_days=pl.lit(design.n_days, pl.Int64),
        k=pl.lit(design.k, pl.Int64),
        theta=pl.lit(design.theta, pl.Float64),
    )
