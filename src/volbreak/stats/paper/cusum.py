"""The paper's shape, total and global tests on any span of one stock's days."""

import math
from dataclasses import dataclass

import numpy as np

from volbreak.stats.arrays import Floats, prefix_sums, sum_across, sum_down
from volbreak.stats.days import check_days, no_noise, squared_returns
from volbreak.stats.estimates import long_run_variance
from volbreak.stats.paper.p_values import bridge_log_tail, fisher_log_tail, one_bridge_log_tail
from volbreak.stats.results import Regime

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
        self._step_squares = prefix_sums(np.einsum("ij,ij->i", self.steps, self.steps))
        self._level_squares = prefix_sums(self.steps.dot(np.full(width, width**-0.5)) ** 2)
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


@dataclass(frozen=True, eq=False)
class History:
    """One stock's days.

    ``shape`` holds the curves F, the share of the day's realized variance reached at each of the
    K + 1 prices. ``total`` holds y, the logarithm of ``variances``, as one column.
    """

    variances: Floats
    shape: DailySums
    total: DailySums

    @classmethod
    def from_prices(cls, grid: Floats) -> "History":
        # One allocation serves every step: fresh pages of memory cost more than the arithmetic.
        buffer = np.empty((3, len(grid) + 1, grid.shape[1]))
        squares = squared_returns(grid, out=buffer[0, :-1], scratch=buffer[2, :-1])
        with np.errstate(invalid="ignore"):
            sum_across(squares, out=buffer[2, :-1])
        check_days(grid, buffer[2, :-1, -1])
        curves = buffer[2, :-1]
        n_days, variances = len(curves), curves[:, -1].copy()
        curves /= variances[:, None]
        total = DailySums(np.log(variances)[:, None], np.empty((2, n_days + 1, 1)))
        return cls(variances, DailySums(curves, buffer[:2]), total)

    @property
    def n_days(self) -> int:
        return len(self.variances)

    def regime(self, start: int, stop: int) -> Regime:
        curve = self.shape.mean(start, stop)
        # Rounding can leave an interval that never moves a share just below zero.
        shares = np.maximum(curve[1:] - curve[:-1], 0)
        variance = float(self.variances[start:stop].sum()) / (stop - start)
        return Regime(start, stop, variance**0.5, tuple(shares.tolist()))


class Cusum:
    """A CUSUM statistic, and the days before its peak, counted from the start of the history."""

    def __init__(self, series: DailySums, start: int, stop: int) -> None:
        squared = series.squared_cusum(start, stop)
        self.series = series
        self.stat = float(squared.sum()) / (stop - start) ** 2
        self.n_before = start + 1 + int(squared.argmax())


class PaperTests:
    """The tests of the days ``start:stop``, with every scale estimated from those days alone."""

    def __init__(self, history: History, start: int, stop: int, explained_variance: float) -> None:
        self.start, self.stop = start, stop
        self.long_run_variance = long_run_variance(np.log(history.variances[start:stop]))
        if not history.shape.varies(start, stop):
            raise no_noise("The days are identical in their intraday pattern")
        if not (history.total.varies(start, stop) and self.long_run_variance > 0):
            raise no_noise("The days' realized variances are identical, or follow an exact rule")
        self.shape = Cusum(history.shape, start, stop)
        self.total = Cusum(history.total, start, stop)
        self.total_log_p = one_bridge_log_tail(self.total.stat / self.long_run_variance)
        self._explained_variance = explained_variance
        self._shape_log_p: float | None = None

    @property
    def shape_log_p(self) -> float:
        if self._shape_log_p is None:
            self._shape_log_p = bridge_log_tail(self.shape.stat, self._leading_eigenvalues())
        return self._shape_log_p

    @property
    def global_stat(self) -> float:
        return 2 * abs(self.shape_log_p + self.total_log_p)

    @property
    def global_log_p(self) -> float:
        return fisher_log_tail(self.global_stat)

    @property
    def stronger(self) -> Cusum:
        """The test with the smaller p-value, to whose date the pooled estimate is nearer."""
        return self.shape if self.shape_log_p < self.total_log_p else self.total

    @property
    def pooled_n_before(self) -> int:
        """Each test's estimate, weighted by the other's p-value and rounded half up."""
        # p₁ / (p₁ + p₂), from the logarithms: both p-values may be too small for a float.
        weight = (1 + math.tanh((self.shape_log_p - self.total_log_p) / 2)) / 2
        gap = self.total.n_before - self.shape.n_before
        return self.shape.n_before + math.floor(weight * gap + 0.5)

    def rejects(self, alpha: float) -> bool:
        """Whether the global p-value is below ``alpha``.

        Half the spans of a segmentation hold no change. For most of those, a floor under the
        shape p-value settles it without the eigenvalues.
        """
        level = math.log(alpha)
        if self._shape_log_p is None:
            most = -2 * (self.total_log_p + self._floor_of_shape_log_p())
            if fisher_log_tail(most) >= level:
                return False
        return self.global_log_p < level

    def _floor_of_shape_log_p(self) -> float:
        """From the null distribution's first term alone, with a scale that is at most λ₁."""
        scale = self.shape.series.level_scatter(self.start, self.stop) / (2 * len(self._steps()))
        return one_bridge_log_tail(self.shape.stat / scale) if scale > 0 else self.shape_log_p

    def _leading_eigenvalues(self) -> Floats:
        """Of the covariance estimated from first differences, which a change hardly moves."""
        steps = self._steps()
        # The two products share their nonzero eigenvalues, so take the smaller.
        is_short = len(steps) < steps.shape[1]
        product = steps @ steps.T if is_short else self.shape.series.scatter(self.start, self.stop)
        eigenvalues = np.linalg.eigvalsh(product)[::-1] / (2 * len(steps))
        explained = eigenvalues[eigenvalues > 0].cumsum()
        return eigenvalues[: explained.searchsorted(self._explained_variance * explained[-1]) + 1]

    def _steps(self) -> Floats:
        return self.shape.series.steps[self.start : self.stop - 1]
