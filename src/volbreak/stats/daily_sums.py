"""A daily sequence of vectors, summed once so that the statistics of any span are cheap."""

import numpy as np

from volbreak.stats.arrays import Floats
from volbreak.stats.running_sums import sum_down

# Squared day-to-day differences below these are rounding error: of the log prices, per day, and of
# the prefix sums, relative to their squared size.
_PRICE_ROUNDING = 1e-18
_SUM_ROUNDING = 1e-13
_SCATTER_STRIDE = 384


class DailySums:
    """The rows of an (N, d) array. A span is ``start:stop``, as in a slice.

    ``values`` is overwritten. ``buffer``, of shape (2, N + 1, d), receives ``steps``, the moves
    from each day to the next, and ``sums``, the prefix sums of the centred values.
    """

    def __init__(self, values: Floats, buffer: Floats) -> None:
        n_days, width = values.shape
        self.steps: Floats = np.subtract(values[1:], values[:-1], out=buffer[0, : n_days - 1])
        self._step_squares = _prefix(np.einsum("ij,ij->i", self.steps, self.steps))
        self._level_squares = _prefix(self.steps.dot(np.full(width, width**-0.5)) ** 2)
        self._scatters = {0: np.zeros((width, width))}

        # Centring keeps the sums small, and so the differences of their squares accurate.
        self._centre = np.full(n_days, 1 / n_days) @ values
        values -= self._centre
        self.sums: Floats = buffer[1]
        self.sums[0] = 0
        sum_down(values, out=self.sums[1:])
        self._squared_sums = np.einsum("ij,ij->i", self.sums, self.sums)
        self._rounding = _SUM_ROUNDING * max(self._squared_sums.max(), self._step_squares[-1])
        self._counts = np.arange(1.0, n_days)

    def mean(self, start: int, stop: int) -> Floats:
        mean: Floats = self._centre + (self.sums[stop] - self.sums[start]) / (stop - start)
        return mean

    def varies(self, start: int, stop: int) -> bool:
        """Whether the days of a span differ by more than rounding."""
        sum_of_squares = self._step_squares[stop - 1] - self._step_squares[start]
        return bool(sum_of_squares > max(_PRICE_ROUNDING * (stop - start), self._rounding))

    def level_scatter(self, start: int, stop: int) -> float:
        """`scatter` in the direction (1, …, 1), and so at most its largest eigenvalue."""
        return float(self._level_squares[stop - 1] - self._level_squares[start])

    def squared_cusum(self, start: int, stop: int) -> Floats:
        """‖Cₙ‖² for n = 1, …, stop − start − 1. At the end of the span it is zero.

        Cₙ = Sₙ − (first + n·slope) for the prefix sums S. Expanding the square leaves two products
        with a vector, in place of a copy of the span.
        """
        first, inner = self.sums[start], self.sums[start + 1 : stop]
        slope = (self.sums[stop] - first) / (stop - start)
        n = self._counts[: len(inner)]
        if len(first) == 1:
            cusum: Floats = inner[:, 0] - (first[0] + n * slope[0])
            return cusum * cusum
        on_first, on_slope = inner.dot(-2 * first), inner.dot(-2 * slope)
        squared: Floats = n * slope.dot(slope) + 2 * first.dot(slope) + on_slope
        squared *= n
        squared += self._squared_sums[start + 1 : stop] + on_first + self._squared_sums[start]
        return squared

    def scatter(self, start: int, stop: int) -> Floats:
        """The sum of the outer products of the steps within a span."""
        return self._scatter_up_to(stop - 1) - self._scatter_up_to(start)

    def _scatter_up_to(self, end: int) -> Floats:
        """Extend the nearest cached scatter matrix, caching checkpoints for later sub-spans."""
        known = min(self._scatters, key=lambda other: abs(other - end))
        while known != end:
            reached = min(max(end, known - _SCATTER_STRIDE), known + _SCATTER_STRIDE)
            steps = self.steps[min(known, reached) : max(known, reached)]
            combine = np.add if known < reached else np.subtract
            self._scatters[reached] = combine(self._scatters[known], steps.T @ steps)
            known = reached
        return self._scatters[end]


def _prefix(values: Floats) -> Floats:
    return np.concatenate([[0.0], values.cumsum()])
