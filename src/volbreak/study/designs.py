"""The paper's simulation designs."""

import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from volbreak.simulation.model import (
    PERSISTENCE,
    interval_variances,
    prices_from_returns,
    simulate_returns,
)
from volbreak.stats.arrays import Floats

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
INTERVAL_COUNTS = (26, 39, 78)
THETAS = (0.25, 0.5, 0.75)


@dataclass(frozen=True)
class Design:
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


SIZE_DESIGNS = tuple(
    Design(*cell) for cell in product((*NULLS, G_CHANGE), (100, 200, 500), INTERVAL_COUNTS)
)
POWER_DESIGNS = tuple(
    Design(*cell) for cell in product(ALTERNATIVES, (250, 500), INTERVAL_COUNTS, THETAS)
)
