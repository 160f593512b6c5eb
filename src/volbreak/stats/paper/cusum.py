"""The paper's shape, total and global tests on one span of days."""

import math

import numpy as np

from volbreak.stats.arrays import Floats
from volbreak.stats.daily_sums import DailySums
from volbreak.stats.history import History
from volbreak.stats.long_run import long_run_variance
from volbreak.stats.paper.bridges import bridge_log_tail, one_bridge_log_tail
from volbreak.stats.paper.chi_squares import fisher_log_tail
from volbreak.stats.returns import no_noise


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
