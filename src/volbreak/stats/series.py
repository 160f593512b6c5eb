"""A daily sequence of vectors, summed once so that the statistics of any span are cheap."""

import numpy as np

from volbreak.stats.arrays import Floats

# Squared day-to-day moves below these are rounding: for each day, that of the logarithms of the
# prices; and that of the prefix sums, relative to their squared size.
_PRICE_ROUNDING = 1e-18
_SUM_ROUNDING = 1e-13
_BLOCK = 8
_RUNNING_SUM = np.tri(_BLOCK)


class Series:
    """The rows of an (N, d) array. A span is ``start:stop``, as in a slice.

    ``values`` is overwritten. ``room``, of shape (2, N + 1, d), receives ``steps``, the moves
    from each day to the next, and ``sums``, the prefix sums of the centred values.
    """

    def __init__(self, values: Floats, room: Floats) -> None:
        n_days, width = values.shape
        self.steps: Floats = np.subtract(values[1:], values[:-1], out=room[0, : n_days - 1])
        # Centring keeps the sums small, and so the differences of their squares accurate.
        self._centre = np.full(n_days, 1 / n_days) @ values
        values -= self._centre
        self.sums: Floats = _prefix_sums(values, out=room[1])
        self._squared_sums = np.einsum("ij,ij->i", self.sums, self.sums)
        self._squared_steps = np.einsum("ij,ij->i", self.steps, self.steps)
        self._scatters = {0: np.zeros((width, width))}

    def mean(self, start: int, stop: int) -> Floats:
        mean: Floats = self._centre + (self.sums[stop] - self.sums[start]) / (stop - start)
        return mean

    def varies(self, start: int, stop: int) -> bool:
        """Whether the days of a span differ by more than rounding."""
        size = max(self._squared_sums[start : stop + 1].max(), self._squared_steps[:stop].sum())
        rounding = max(_PRICE_ROUNDING * (stop - start), _SUM_ROUNDING * size)
        return bool(self._squared_steps[start : stop - 1].sum() > rounding)

    def squared_cusum(self, start: int, stop: int) -> Floats:
        """‖Cₙ‖² for n = 1, …, stop − start − 1. At the end of the span it is zero.

        Cₙ = Sₙ − (first + n·slope) for the prefix sums S. Expanding the square leaves one thin
        matrix product, in place of a copy of the span.
        """
        line = np.empty((self.sums.shape[1], 2))
        line[:, 0] = first = self.sums[start]
        line[:, 1] = (self.sums[stop] - first) / (stop - start)
        (first_first, first_slope), (_, slope_slope) = line.T.dot(line).tolist()
        on_first, on_slope = self.sums[start + 1 : stop].dot(-2 * line).T
        n = np.arange(1.0, stop - start)
        squared: Floats = self._squared_sums[start + 1 : stop] + on_first + first_first
        squared += n * (on_slope + 2 * first_slope + n * slope_slope)
        return np.maximum(squared, 0, out=squared)

    def scatter(self, start: int, stop: int) -> Floats:
        """The sum of the outer products of the steps within a span."""
        return self._scatter_up_to(stop - 1) - self._scatter_up_to(start)

    def _scatter_up_to(self, end: int) -> Floats:
        """Extends the nearest one known: a part shares an end with the span it was cut from."""
        if end not in self._scatters:
            known = min(self._scatters, key=lambda other: abs(other - end))
            steps = self.steps[min(known, end) : max(known, end)]
            combine = np.add if known < end else np.subtract
            self._scatters[end] = combine(self._scatters[known], steps.T @ steps)
        return self._scatters[end]


def _prefix_sums(values: Floats, out: Floats) -> Floats:
    """Zero, then the running sums of the rows; overwrites ``values``.

    Triangular products over blocks of rows are three times faster than ``np.cumsum``.
    """
    n_blocked, width = len(values) // _BLOCK * _BLOCK, values.shape[1]
    blocks = values[:n_blocked].reshape(-1, _BLOCK, width)
    blocks[1:, 0] += (_RUNNING_SUM[-1] @ blocks[:-1]).cumsum(axis=0)
    out[0] = 0
    np.matmul(_RUNNING_SUM, blocks, out=out[1 : n_blocked + 1].reshape(blocks.shape))
    out[n_blocked + 1 :] = out[n_blocked] + values[n_blocked:].cumsum(axis=0)
    return out
