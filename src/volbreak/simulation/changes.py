"""Plant changes in one simulated stock, and give each regime its variances."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from volbreak.calendars.calendar import load_calendar

MINUTES = 5
SESSIONS_A_YEAR = 252
_SHORTEST_REGIME = 120
_SHARE_WITHOUT_CHANGE = 0.25
_SHARE_IN_A_CLUSTER = 0.6
_SESSIONS_PER_OWN_CHANGE = 6 * SESSIONS_A_YEAR


@dataclass(frozen=True, order=True)
class Change:
    n_before: int
    kind: str
    in_cluster: bool
    scope: str = "own"


def plant(rng: np.random.Generator, n_days: int, clusters: NDArray[np.int64]) -> list[Change]:
    """A stock's changes: some near the days in ``clusters``, and some of its own."""
    if rng.random() < _SHARE_WITHOUT_CHANGE:
        return []
    joined = clusters[rng.random(len(clusters)) < _SHARE_IN_A_CLUSTER]
    own = rng.integers(n_days, size=rng.poisson(n_days / _SESSIONS_PER_OWN_CHANGE))
    candidates = [(day + rng.integers(-2, 3), True) for day in joined]
    return _spaced(rng, n_days, candidates + [(day, False) for day in own], [])


def plant_own(rng: np.random.Generator, n_days: int, shared: list[Change]) -> list[Change]:
    """A stock's own changes, away from the ``shared`` ones."""
    # One more than in `plant`, since many fall too near a shared change.
    days = rng.integers(n_days, size=rng.poisson(n_days / _SESSIONS_PER_OWN_CHANGE) + 1)
    return _spaced(rng, n_days, [(day, False) for day in days], shared)


def _spaced(
    rng: np.random.Generator, n_days: int, candidates: list[tuple[int, bool]], others: list[Change]
) -> list[Change]:
    """A change on each candidate day that is far from the ends and from all other changes."""
    changes: list[Change] = []
    for day, in_cluster in candidates:
        edges = [0, n_days, *(change.n_before for change in changes + others)]
        if 0 < day < n_days and min(abs(day - edge) for edge in edges) >= _SHORTEST_REGIME:
            changes.append(
                Change(int(day), str(rng.choice(["shape", "total", "both"])), in_cluster)
            )
    return sorted(changes)


def regime_variances(
    rng: np.random.Generator, n_days: int, changes: list[Change], total_sign: int = 1
) -> NDArray[np.float64]:
    """Each day's variance by interval: a busy open and close, over a level that holds all day.

    The first change of the level is a rise if ``total_sign`` is 1, and a fall if it is -1.
    """
    n_intervals = load_calendar().n_intervals(MINUTES)
    clock = (np.arange(n_intervals) + 0.5) / n_intervals
    volatility, opening, closing = rng.uniform([0.008, 3, 1], [0.02, 7, 3])
    # Each change of a kind undoes the last, more or less, so that long histories stay plausible.
    shape_sign = rng.choice([-1, 1])

    variances = np.empty((n_days, n_intervals))
    for change in [None, *changes]:
        if change and change.kind != "shape":
            volatility *= rng.uniform(1.7, 2.3) ** total_sign
            total_sign = -total_sign
        if change and change.kind != "total":
            opening *= rng.uniform(1.7, 2.3) ** shape_sign
            shape_sign = -shape_sign
        shape = 1 + opening * np.exp(-clock / 0.08) + closing * np.exp((clock - 1) / 0.05)
        variances[change.n_before if change else 0 :] = volatility**2 * shape / shape.sum()
    return variances
