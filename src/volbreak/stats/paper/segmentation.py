"""Binary segmentation by the paper's tests, and the description of each change."""

import math
import sys
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from volbreak.errors import UntestableError
from volbreak.stats.arrays import Floats
from volbreak.stats.days import Grid
from volbreak.stats.estimates import (
    likelihood_interval,
    long_run_variance,
    typical_ratio,
    window_of,
    window_ratio,
)
from volbreak.stats.paper.cusum import DailySums, History, PaperTests
from volbreak.stats.paper.p_values import RobustTests, robust_tests
from volbreak.stats.results import FEWEST_DAYS, ChangePoint, Detection, Found, Kind, Regime, Rules

# Dates within a trading week of each other count as one, however sharp they are.
_SAME_DATE_DAYS = 5
_LEAST_NOISE = 1e-15


class Span:
    """The days ``start:stop``, tested. Robust tests and date comparisons are computed on demand.

    The lazy values are not ``cached_property``: in Python 3.11 that holds one lock for all
    instances, which would make threads wait for each other.
    """

    def __init__(self, history: History, start: int, stop: int, rules: Rules, depth: int) -> None:
        self.history = history
        self.rules = rules
        self.depth = depth
        self.paper = PaperTests(history, start, stop, rules.explained_variance)
        self._robust: RobustTests | None = None
        self._dates_disagree: bool | None = None

    @classmethod
    def whole(cls, prices: Floats, rules: Rules) -> "Span":
        return cls(History.from_prices(prices), 0, len(prices), rules, depth=0)

    @property
    def robust(self) -> RobustTests:
        if self._robust is None:
            sums = self.history.shape.sums, self.history.total.sums
            self._robust = robust_tests(*sums, self.paper.start, self.paper.stop)
        return self._robust

    @property
    def rejected(self) -> bool:
        if self.rules.calibration == "robust":
            return self.robust.global_log_p < math.log(self.rules.alpha)
        return self.paper.rejects(self.rules.alpha)

    @property
    def dates_disagree(self) -> bool:
        if self._dates_disagree is None:
            tests = self.robust if self.rules.calibration == "robust" else self.paper
            both_reject = max(tests.shape_log_p, tests.total_log_p) < math.log(self.rules.alpha)
            self._dates_disagree = both_reject and _dates_differ(self.paper)
        return self._dates_disagree

    def detection(self) -> Detection:
        paper, robust = self.paper, self.robust
        return Detection(
            n_days=self.history.n_days,
            shape_stat=paper.shape.stat,
            shape_p=math.exp(paper.shape_log_p),
            shape_log10_p=paper.shape_log_p / math.log(10),
            total_stat=paper.total.stat,
            total_p=math.exp(paper.total_log_p),
            total_log10_p=paper.total_log_p / math.log(10),
            global_stat=paper.global_stat,
            global_p=math.exp(paper.global_log_p),
            global_log10_p=paper.global_log_p / math.log(10),
            long_run_variance=paper.long_run_variance,
            shape_n_before=paper.shape.n_before,
            total_n_before=paper.total.n_before,
            pooled_n_before=paper.pooled_n_before,
            rejected=self.rejected,
            robust_p=math.exp(robust.global_log_p),
            robust_log10_p=robust.global_log_p / math.log(10),
            robust_shape_p=math.exp(robust.shape_log_p),
            robust_total_p=math.exp(robust.total_log_p),
            dates_disagree=self.dates_disagree,
        )


def binary_segmentation(grid: Grid, rules: Rules) -> Found:
    """Split a history until no part rejects."""
    whole = Span.whole(grid.prices, rules)
    splits = sorted(_rejected_spans(whole), key=lambda span: span.paper.pooled_n_before)
    edges = [0, *(span.paper.pooled_n_before for span in splits), whole.history.n_days]
    regimes = [whole.history.regime(start, stop) for start, stop in pairwise(edges)]
    changes = [
        _change_point(span, before, after)
        for span, (before, after) in zip(splits, pairwise(regimes), strict=True)
    ]
    detection = whole.detection() if rules.intervals else None
    return Found(changes, None, detection, regimes)


def _rejected_spans(whole: Span) -> list[Span]:
    rejected, waiting = [], [whole]
    while waiting:
        span = waiting.pop()
        if not span.rejected:
            continue
        rejected.append(span)
        for start, stop in pairwise(
            (span.paper.start, span.paper.pooled_n_before, span.paper.stop)
        ):
            if stop - start >= span.rules.min_days:
                # A part made of identical days has no change in it, and ends its branch.
                with suppress(UntestableError):
                    waiting.append(Span(span.history, start, stop, span.rules, span.depth + 1))
    return rejected


def _change_point(span: Span, before: Regime, after: Regime) -> ChangePoint:
    paper, kind, intervals = span.paper, _kind(span, before, after), span.rules.intervals
    low, high = _interval(span, kind, before, after) if intervals else (None, None)
    window = window_of(before, after) if intervals and kind != "total" else None
    return ChangePoint(
        n_before=before.stop,
        depth=span.depth,
        global_p=math.exp(paper.global_log_p),
        global_log10_p=paper.global_log_p / math.log(10),
        robust_p=math.exp(span.robust.global_log_p),
        kind=kind,
        shape_n_before=paper.shape.n_before,
        total_n_before=paper.total.n_before,
        dates_disagree=span.dates_disagree if intervals else None,
        n_before_low=low,
        n_before_high=high,
        volatility_ratio=after.volatility / before.volatility,
        window_start=window.start if window else None,
        window_end=window.stop if window else None,
        window_ratio=window_ratio(window, before, after) if window else None,
        typical_ratio=typical_ratio(span.history.variances, before.start, before.stop, after.stop),
    )


def _interval(span: Span, kind: Kind, before: Regime, after: Regime) -> tuple[int, int]:
    """The interval from the two adjacent regimes. In the span that found the change, other
    changes would inflate the noise.
    """
    both = [span.history.shape, span.history.total]
    changed = both if kind == "both" else [span.paper.stronger.series]
    return _date_interval(changed, before.start, after.stop, before.stop)


def _kind(span: Span, before: Regime, after: Regime) -> Kind:
    """The stronger test set the date. The other may have rejected for a change elsewhere in the
    span, so its sequence is compared afresh between the two regimes.
    """
    by_shape = span.paper.stronger is span.paper.shape
    other = span.history.total if by_shape else span.history.shape
    if _moved(other, before.start, after.stop, before.stop, span.rules.alpha):
        return "both"
    return "shape" if by_shape else "total"


def _date_interval(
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


def _dates_differ(tests: PaperTests) -> bool:
    """Whether the shape and total dates are too far apart to be estimates of one date."""
    early, late = sorted((tests.shape, tests.total), key=lambda test: test.n_before)
    if late.n_before - early.n_before <= _SAME_DATE_DAYS:
        return False
    _, early_high = _date_interval([early.series], tests.start, tests.stop, early.n_before)
    if early_high >= late.n_before:
        return False
    late_low, _ = _date_interval([late.series], tests.start, tests.stop, late.n_before)
    return early_high < late_low


def _moved(series: DailySums, start: int, stop: int, n_before: int, alpha: float) -> bool:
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
