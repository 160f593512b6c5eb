"""A daily sequence of vectors, summed once so that any span's CUSUM is cheap."""

import numpy as np

from volbreak.stats.arrays import Floats

# Mean squared day-to-day moves below these are rounding: that of the logarithms of the prices,
# and that of the prefix sums relative to their squared size.
_PRICE_ROUNDING = 1e-18
_SUM_ROUNDING = 1e-13


class Series:
    """The rows of an (N, d) array. A span is ``start:stop``, as in a slice."""

    def __init__(self, values: Floats) -> None:
        self.steps = values[1:] - values[:-1]
        # Centring keeps the sums small, and so the differences of their squares accurate.
        self._centre = np.full(len(values), 1 / len(values)) @ values
        self.sums = np.empty((len(values) + 1, values.shape[1]))
        self.sums[0] = 0
        np.subtract(values, self._centre, out=self.sums[1:])
        np.cumsum(self.sums, axis=0, out=self.sums)
        self._squared_sums = np.einsum("ij,ij->i", self.sums, self.sums)
        self._squared_steps = np.einsum("ij,ij->i", self.steps, self.steps)

    def mean(self, start: int, stop: int) -> Floats:
        mean: Floats = self._centre + (self.sums[stop] - self.sums[start]) / (stop - start)
        return mean

    def varies(self, start: int, stop: int) -> bool:
        """Whether the days of a span differ by more than rounding."""
        rounding = max(
            _PRICE_ROUNDING * (stop - start),
            _SUM_ROUNDING * self._squared_sums[start : stop + 1].max(),
        )
        return bool(self._squared_steps[start : stop - 1].sum() > rounding)

    def squared_cusum(self, start: int, stop: int) -> Floats:
        """‖Cₙ‖² for n = 1, …, stop − start − 1. At the end of the span it is zero.

        Cₙ = Sₙ − (first + n·slope) for the prefix sums S. Expanding the square leaves one thin
        matrix product, in place of a copy of the span.
        """
        first = self.sums[start]
        line = np.array([first, (self.sums[stop] - first) / (stop - start)])
        (first_first, first_slope), (_, slope_slope) = (line @ line.T).tolist()
        on_first, on_slope = np.dot(-2 * line, self.sums[start + 1 : stop].T)
        n = np.arange(1.0, stop - start)
        squared: Floats = self._squared_sums[start + 1 : stop] + on_first + first_first
        squared += n * (on_slope + 2 * first_slope + n * slope_slope)
        return np.maximum(squared, 0, out=squared)
