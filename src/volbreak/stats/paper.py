"""The paper's shape, total and global tests on one span of days."""

import math
from dataclasses import dataclass

import numpy as np

from volbreak.errors import UntestableError
from volbreak.stats.arrays import Floats
from volbreak.stats.history import History
from volbreak.stats.laws import bridge_log_tail, fisher_log_tail
from volbreak.stats.long_run import long_run_variance
from volbreak.stats.series import Series


@dataclass(frozen=True)
class CusumTest:
    """The shape or the total test. ``n_before`` counts from the start of the history."""

    series: Series
    stat: float
    log_p: float
    n_before: int


@dataclass(frozen=True)
class PaperTests:
    """The tests of the days ``start:stop``."""

    start: int
    stop: int
    shape: CusumTest
    total: CusumTest
    long_run_variance: float

    @property
    def global_stat(self) -> float:
        return 2 * abs(self.shape.log_p + self.total.log_p)

    @property
    def global_log_p(self) -> float:
        return fisher_log_tail(self.global_stat)

    @property
    def stronger(self) -> CusumTest:
        """The test with the smaller p-value, to whose date the pooled estimate is nearer."""
        return self.shape if self.shape.log_p < self.total.log_p else self.total

    @property
    def pooled_n_before(self) -> int:
        """Each test's estimate, weighted by the other's p-value and rounded half up."""
        # p₁ / (p₁ + p₂), from the logarithms: both p-values may be too small for a float.
        weight = (1 + math.tanh((self.shape.log_p - self.total.log_p) / 2)) / 2
        gap = self.total.n_before - self.shape.n_before
        return self.shape.n_before + math.floor(weight * gap + 0.5)


def paper_tests(history: History, start: int, stop: int, explained_variance: float) -> PaperTests:
    """Test a span, with every scale estimated from that span alone."""
    for series, what in ((history.shape, "intraday pattern"), (history.total, "realized variance")):
        if not series.varies(start, stop):
            raise UntestableError(
                f"The days are identical in their {what}, which leaves no noise to measure a "
                "change against. Check that one day was not repeated."
            )
    variance = long_run_variance(np.log(history.variances[start:stop]))
    if variance == 0:
        raise UntestableError(
            "The realized variance follows an exact rule from day to day, which leaves no noise "
            "to measure a change against. Check that the days were not repeated."
        )
    eigenvalues = _leading_eigenvalues(history.shape.steps[start : stop - 1], explained_variance)
    return PaperTests(
        start,
        stop,
        shape=_cusum_test(history.shape, start, stop, eigenvalues),
        total=_cusum_test(history.total, start, stop, np.array([variance])),
        long_run_variance=variance,
    )


def _cusum_test(series: Series, start: int, stop: int, scales: Floats) -> CusumTest:
    squared = series.squared_cusum(start, stop)
    stat = float(squared.sum()) / (stop - start) ** 2
    return CusumTest(series, stat, bridge_log_tail(stat, scales), start + 1 + int(squared.argmax()))


def _leading_eigenvalues(steps: Floats, explained_variance: float) -> Floats:
    """Of the covariance estimated from first differences, which a change in mean hardly moves."""
    # The two products share their nonzero eigenvalues, so take the smaller.
    product = steps.T @ steps if len(steps) >= steps.shape[1] else steps @ steps.T
    eigenvalues = np.linalg.eigvalsh(product)[::-1] / (2 * len(steps))
    explained = eigenvalues[eigenvalues > 0].cumsum()
    return eigenvalues[: explained.searchsorted(explained_variance * explained[-1]) + 1]
