"""How sure the date of a change is."""

import math

import numpy as np

from volbreak.stats.long_run import long_run_variance
from volbreak.stats.paper import PaperTests
from volbreak.stats.rules import FEWEST_DAYS
from volbreak.stats.series import Series

# At the true date the likelihood ratio has the limit law (1 − exp(−x/2))²; this is its 95% point.
_CRITICAL_RATIO = -2 * math.log(1 - math.sqrt(0.95))
# Dates within a trading week of each other count as one, however sharp they are.
_SAME_DATE_DAYS = 5


def date_interval(series: Series, start: int, stop: int, n_before: int) -> tuple[int, int]:
    """A 95% interval for the one change in a span, stretched to hold the estimate ``n_before``.

    The days are projected on the direction of the change. The interval runs from the first to
    the last split whose two means fit nearly as well as the best split's do.
    """
    n_days = stop - start
    if n_days < FEWEST_DAYS:
        return start + 1, stop - 1
    direction = series.mean(n_before, stop) - series.mean(start, n_before)
    sums = np.dot(series.sums[start : stop + 1], direction)
    n = np.arange(1.0, n_days)
    cusum = sums[1:-1] - sums[0] - n * ((sums[-1] - sums[0]) / n_days)
    explained = cusum * cusum * n_days / (n * (n_days - n))
    best = int(explained.argmax())

    residuals = sums[1:] - sums[:-1]
    for part in (residuals[: best + 1], residuals[best + 1 :]):
        part -= part.sum() / len(part)
    threshold = explained[best] - _CRITICAL_RATIO * long_run_variance(residuals)
    plausible = start + 1 + np.flatnonzero(explained >= threshold)
    return min(int(plausible[0]), n_before), max(int(plausible[-1]), n_before)


def dates_differ(tests: PaperTests) -> bool:
    """Whether the shape and total dates are too far apart to be estimates of one date."""
    early, late = sorted((tests.shape, tests.total), key=lambda test: test.n_before)
    if late.n_before - early.n_before <= _SAME_DATE_DAYS:
        return False
    _, early_high = date_interval(early.series, tests.start, tests.stop, early.n_before)
    if early_high >= late.n_before:
        return False
    late_low, _ = date_interval(late.series, tests.start, tests.stop, late.n_before)
    return early_high < late_low
