"""Confidence intervals for a change date, and a test for a shift at a given date."""

import math
import sys
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from volbreak.stats.arrays import Floats
from volbreak.stats.daily_sums import DailySums
from volbreak.stats.date_intervals import likelihood_interval
from volbreak.stats.long_run import long_run_variance
from volbreak.stats.paper.cusum import PaperTests
from volbreak.stats.rules import FEWEST_DAYS

# Dates within a trading week of each other count as one, however sharp they are.
_SAME_DATE_DAYS = 5
_LEAST_NOISE = 1e-15


def date_interval(
    changed: Sequence[DailySums], start: int, stop: int, n_before: int
) -> tuple[int, int]:
    """A 95% interval for the one change in a span, stretched to hold the estimate ``n_before``.

    It runs from the first to the last split whose two means fit nearly as well as the best
    split's do. Where both sequences changed, their evidence adds up.
    """
    if stop - start < FEWEST_DAYS:
        return start + 1, stop - 1
    fit = np.sum([_likelihood_ratios(series, start, stop, n_before) for series in changed], axis=0)
    return likelihood_interval(fit, start, n_before)


def _likelihood_ratios(series: DailySums, start: int, stop: int, n_before: int) -> Floats:
    """Of each split against the best, for the days projected on the direction of the change."""
    n_days = stop - start
    sums = series.sums[start : stop + 1].dot(_shift(series, start, stop, n_before))
    n = np.arange(1.0, n_days)
    cusum = sums[1:-1] - (sums[0] + n * ((sums[-1] - sums[0]) / n_days))
    explained = cusum * cusum / (n * n[::-1])
    best = int(explained.argmax())
    # A step without any noise has one possible date.
    noise = max(_noise(sums, best + 1) / n_days, _LEAST_NOISE * explained[best], sys.float_info.min)
    ratios: Floats = (explained - explained[best]) / noise
    return ratios


def dates_differ(tests: PaperTests) -> bool:
    """Whether the shape and total dates are too far apart to be estimates of one date."""
    early, late = sorted((tests.shape, tests.total), key=lambda test: test.n_before)
    if late.n_before - early.n_before <= _SAME_DATE_DAYS:
        return False
    _, early_high = date_interval([early.series], tests.start, tests.stop, early.n_before)
    if early_high >= late.n_before:
        return False
    late_low, _ = date_interval([late.series], tests.start, tests.stop, late.n_before)
    return early_high < late_low


def moved(series: DailySums, start: int, stop: int, n_before: int, alpha: float) -> bool:
    """Whether the means of a span differ, at level ``alpha``, on either side of a given date.

    Without a change the squared shift is near a multiple of χ². The day-to-day steps give its
    degrees of freedom, and its scale is corrected for dependence along the shift.
    """
    if stop - start < FEWEST_DAYS or not series.varies(start, stop):
        return False
    shift, scatter = _shift(series, start, stop, n_before), series.scatter(start, stop)
    trace = float(scatter.trace())
    noise = _noise(series.sums[start : stop + 1].dot(shift), n_before - start)
    squared_shift = shift.dot(shift) * (n_before - start) * (stop - n_before) / (stop - start)
    # Wilson and Hilferty: the cube root of χ² over its mean is nearly normal, with this variance.
    variance = 2 / 9 * float(np.vdot(scatter, scatter)) / trace**2
    critical = (1 - variance - NormalDist().inv_cdf(alpha) * math.sqrt(variance)) ** 3
    return bool(squared_shift * shift.dot(scatter).dot(shift) > critical * trace * noise)


def _shift(series: DailySums, start: int, stop: int, n_before: int) -> Floats:
    return series.mean(n_before, stop) - series.mean(start, n_before)


def _noise(sums: Floats, n_before: int) -> float:
    """The long-run variance about two means, of the sequence with these prefix sums."""
    residuals = sums[1:] - sums[:-1]
    residuals[:n_before] -= (sums[n_before] - sums[0]) / n_before
    residuals[n_before:] -= (sums[-1] - sums[n_before]) / (len(residuals) - n_before)
    return long_run_variance(residuals)
