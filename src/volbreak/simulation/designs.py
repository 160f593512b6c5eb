"""The paper's simulation designs, simulated and tested a batch at a time."""

import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from volbreak.errors import SettingsError
from volbreak.simulation.model import (
    PERSISTENCE,
    interval_variances,
    prices_from_returns,
    simulate_returns,
)
from volbreak.stats.arrays import Floats
from volbreak.stats.paper.cusum import History, PaperTests
from volbreak.stats.results import Rules

Sigma = Callable[[Floats], ArrayLike]

NULLS: dict[str, Sigma] = {
    "flat": lambda u: 0.2,
    "slope": lambda u: 0.1 + 0.2 * u,
    "sine": lambda u: 0.1 * np.sin(2 * np.pi * u) + 0.2,
    "u_shape": lambda u: (u - 0.5) ** 2 + 0.1145299,
}
# σ stays U-shaped, while the persistence of g changes in the middle of the sample.
G_CHANGE = "u_shape_g_change"
_PERSISTENCES = (0.45, 0.65)
# σ after the change; before it, σ is flat. A1 changes the shape, A2 the total and A3 both.
ALTERNATIVES: dict[str, Sigma] = {
    "A1": lambda u: 0.02 * np.sin(2 * np.pi * u) + math.sqrt(199 / 5000),
    "A2": lambda u: 0.4,
    # The paper prints both 0.4 and 0.3. Its table of power was made with 0.4.
    "A3": lambda u: (u - 0.5) ** 2 + 0.4,
}
_INTERVAL_COUNTS = (26, 39, 78)
THETAS = (0.25, 0.5, 0.75)

# A second or so of work: enough to hide the cost of a task.
_BATCH_REPLICATIONS = 1000
_OUTCOMES = {
    **dict.fromkeys(("shape_p", "total_p", "global_p"), pl.Float64),
    **dict.fromkeys(("shape_n_before", "total_n_before", "pooled_n_before"), pl.Int32),
}


@dataclass(frozen=True)
class StudyDesign:
    """A model of ``n_days`` days of ``k`` intervals. An alternative changes at share ``theta``."""

    name: str
    n_days: int
    k: int
    theta: float | None = None

    @property
    def n_before(self) -> int:
        """The days before σ changes: all of them under a null design."""
        return self.n_days if self.theta is None else int(self.n_days * self.theta)

    def histories(self, seed: int, replications: range) -> Iterator[Floats]:
        """Simulated prices. Each replication has its own stream, so batching changes nothing."""
        variances, persistence = self._variances(), self._persistence()
        key = zlib.crc32(f"{self.name} {self.n_days} {self.k} {self.n_before}".encode())
        for replication in replications:
            rng = np.random.default_rng([seed, key, replication])
            yield prices_from_returns(simulate_returns(variances, rng, persistence=persistence))

    def _variances(self) -> Floats:
        if self.name in ALTERNATIVES:
            sigmas = NULLS["flat"], ALTERNATIVES[self.name]
        else:
            sigma = NULLS["u_shape" if self.name == G_CHANGE else self.name]
            sigmas = sigma, sigma
        rows = [interval_variances(sigma, self.k) for sigma in sigmas]
        return np.repeat(rows, [self.n_before, self.n_days - self.n_before], axis=0)

    def _persistence(self) -> float | Floats:
        if self.name != G_CHANGE:
            return PERSISTENCE
        return np.where(np.arange(self.n_days) < self.n_days // 2, *_PERSISTENCES)


_SIZE_DESIGNS = tuple(
    StudyDesign(*cell) for cell in product((*NULLS, G_CHANGE), (100, 200, 500), _INTERVAL_COUNTS)
)
_POWER_DESIGNS = tuple(
    StudyDesign(*cell) for cell in product(ALTERNATIVES, (250, 500), _INTERVAL_COUNTS, THETAS)
)


@dataclass(frozen=True)
class Batch:
    """Some replications of one design."""

    design: StudyDesign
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
        for design in (*_SIZE_DESIGNS, *_POWER_DESIGNS)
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
