"""Where a change may lie, and where one feature splits a span best."""

import numpy as np

from volbreak.stats.arrays import Floats


class Spacing:
    """A change lies at least ``between`` days from another, and ``at_ends`` from either end."""

    def __init__(self, n_days: int, min_days: int) -> None:
        self.n_days = n_days
        self.between = min_days
        self.at_ends = max(min_days // 3, 5)

    def allowed(self, start: int, stop: int) -> tuple[int, int]:
        """The first and last place for a change between two edges."""
        return (
            start + (self.between if start else self.at_ends),
            stop - (self.between if stop < self.n_days else self.at_ends),
        )


def explained_squares(sums: Floats, start: int, stop: int) -> Floats:
    """The sum of squares that a split explains, after ``start + 1``, …, ``stop - 1`` days."""
    n_days, first = stop - start, sums.item(start)
    before = np.arange(1.0, n_days)
    cusum = sums[start + 1 : stop] - before * ((sums.item(stop) - first) / n_days)
    cusum -= first
    explained: Floats = cusum * cusum * n_days / (before * before[::-1])
    return explained


def best_split(sums: Floats, start: int, stop: int, first: int, last: int) -> int:
    """The least-squares split of the days ``start:stop``, among ``first`` to ``last``."""
    explained = explained_squares(sums, start, stop)
    return first + int(explained[first - start - 1 : last - start].argmax())
