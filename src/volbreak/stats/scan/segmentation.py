"""The scan of one stock's prices, or of any daily curves, and the ratios of each change."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from volbreak.stats.arrays import Floats
from volbreak.stats.course import Course, courses
from volbreak.stats.days import Grid, interval_sizes, no_noise
from volbreak.stats.estimates import long_run_variance, opposed, share_ratio, typical_ratio
from volbreak.stats.results import FEWEST_DAYS, ChangePoint, Found, Rules
from volbreak.stats.scan.changes import Change, Comparison, scan_days
from volbreak.stats.scan.features import Days

# Differences between days below this are rounding error.
_ROUNDING = 1e-5


@dataclass(frozen=True, eq=False)
class _Curves:
    """The (N, K) ``values`` that ratios are measured on. A level is a power of a day's total."""

    values: Floats
    totals: Floats
    level_power: float


def scan_grid(grid: Grid, rules: Rules) -> Found:
    curves = _Curves(grid.squares[:, 1:], grid.variances, level_power=0.5)
    days = Days.from_sizes(interval_sizes(grid.prices, grid.highs, grid.lows))
    _check_noise(days, grid.variances)
    return _scan(days, curves, rules, grid.dates)


def scan_curves(values: Floats, rules: Rules) -> Found:
    """The roots are searched, as for variances: volumes and counts have tails as heavy."""
    days = Days.from_sizes(np.sqrt(values / values.max()).astype(np.float32))
    return _scan(days, _Curves(values, values.sum(axis=1), level_power=1), rules)


def _scan(
    days: Days, curves: _Curves, rules: Rules, dates: NDArray[np.datetime64] | None = None
) -> Found:
    changes, log_p = scan_days(days.weighted(), rules.alpha, rules.min_days)
    cuts = [
        (change.n_before, [w.window for w in change.windows if w.window and change.kind == "shape"])
        for change in changes
    ]
    found = zip(changes, courses(days.level, days.shape, cuts, dates), strict=True)
    return Found([_change_point(curves, *one, rules.alpha) for one in found], math.exp(log_p))


def _check_noise(days: Days, variances: Floats) -> None:
    # The first two days nearly always settle it.
    if all(np.abs(rows - rows[0]).max() < _ROUNDING for rows in (days.shape[:2], days.shape)):
        raise no_noise("The days are identical in their intraday pattern")
    if variances.max() < (1 + 2 * _ROUNDING) * variances.min():
        raise no_noise("The days' realized variances are identical")


def _change_point(curves: _Curves, change: Change, course: Course, alpha: float) -> ChangePoint:
    p_value, totals, cut = math.exp(change.log_p), curves.totals, change.n_before
    start, stop = change.level.start, change.level.stop
    shares = [_shares(curves, cut, compared) for compared in change.windows]
    windows = [
        (compared.window.start, compared.window.stop, share_ratio(*old_and_new))
        for compared, old_and_new in zip(change.windows, shares, strict=True)
        if compared.window
    ]
    kind, compared = change.kind, (*change.windows, change.level)[0]
    # A drift or an episode keeps the kind that its size is measured by.
    may_be_both = kind == "shape" and course.ratio is None
    if may_be_both and _moves_the_total(totals[start:stop], cut - start, shares, alpha):
        kind = "both"
    to_level = 2 * curves.level_power  # from a ratio of roots
    window, other = [*opposed(windows), (None, None, None), (None, None, None)][:2]
    return ChangePoint(
        n_before=cut,
        depth=change.depth,
        global_p=p_value,
        global_log10_p=change.log_p / math.log(10),
        robust_p=p_value,
        kind=kind,
        shape_n_before=cut,
        total_n_before=cut,
        dates_disagree=False,
        n_before_low=change.n_before_low,
        n_before_high=change.n_before_high,
        volatility_ratio=float(totals[cut:stop].mean() / totals[start:cut].mean())
        ** curves.level_power,
        method="scan",
        search_p=p_value,
        window_start=window[0],
        window_end=window[1],
        window_ratio=window[2],
        typical_ratio=typical_ratio(totals, start, cut, stop) ** to_level,
        other_window_start=other[0],
        other_window_end=other[1],
        other_window_ratio=other[2],
        compared_start=compared.start,
        compared_stop=compared.stop,
        course=course.name,
        course_start=course.start,
        course_end=course.stop,
        course_peak=course.peak,
        course_ratio=course.ratio and course.ratio ** (1 if kind == "shape" else to_level),
        finding_n_before=course.first,
    )


def _shares(curves: _Curves, cut: int, compared: Comparison) -> tuple[float, float]:
    """A window's mean share of the day's variance before a change, and after it."""
    assert compared.window is not None
    first, end = compared.window.start, compared.window.stop
    days, n_before = slice(compared.start, compared.stop), cut - compared.start
    shares = curves.values[days, first:end] @ np.ones(end - first)
    shares /= curves.totals[days]
    return float(shares[:n_before].mean()), float(shares[n_before:].mean())


def _moves_the_total(
    variances: Floats, n_before: int, shares: list[tuple[float, float]], alpha: float
) -> bool:
    """Whether the day's variance differs after a change of shape, and the windows account for that.

    The level drifts, so it differs between most long spans for reasons of its own.
    """
    old, new = (max(1 - sum(side), 1e-6) for side in zip(*shares, strict=True))
    by_windows = math.log(old / new)
    before, after = np.split(np.log(variances), [n_before])
    shift = after.mean() - before.mean()
    if not 0.5 * shift**2 < shift * by_windows < 2 * shift**2 or len(variances) < FEWEST_DAYS:
        return False
    noise = long_run_variance(np.concatenate([before - before.mean(), after - after.mean()]))
    return bool(shift**2 > ndtri(alpha / 2) ** 2 * noise * (1 / len(before) + 1 / len(after)))
