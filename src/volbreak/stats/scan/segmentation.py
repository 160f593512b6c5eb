"""The scan of one stock's returns."""

import math
from itertools import pairwise

import numpy as np

from volbreak.stats.results import ChangePoint, Regime
from volbreak.stats.returns import Returns, no_noise, typical_ratio
from volbreak.stats.rules import Rules
from volbreak.stats.scan.description import Change, describe
from volbreak.stats.scan.features import Days
from volbreak.stats.scan.search import search
from volbreak.stats.windows import window_ratio

# Differences between days below this are rounding error.
_ROUNDING = 1e-5


def scan(returns: Returns, rules: Rules) -> tuple[list[ChangePoint], list[Regime], float]:
    """The changes and the regimes in time order, and the p-value of the whole history."""
    days = Days.from_squares(returns.squares[:, 1:], returns.variances)
    _check_noise(days)
    found = search(days, rules.alpha, rules.min_days)
    changes = describe(found, rules.alpha)
    edges = [0, *(change.n_before for change in changes), len(returns.variances)]
    regimes = [returns.regime(start, stop) for start, stop in pairwise(edges)]
    points = [
        _change_point(returns, change, before, after)
        for change, (before, after) in zip(changes, pairwise(regimes), strict=True)
    ]
    return points, regimes, math.exp(found.log_p)


def _check_noise(days: Days) -> None:
    # The first two days nearly always settle it.
    if all(np.abs(rows - rows[0]).max() < _ROUNDING for rows in (days.shape[:2], days.shape)):
        raise no_noise("The days are identical in their intraday pattern")
    if np.ptp(days.total) < _ROUNDING:
        raise no_noise("The days' realized variances are identical")


def _change_point(returns: Returns, change: Change, before: Regime, after: Regime) -> ChangePoint:
    p_value, window = math.exp(change.log_p), change.window
    return ChangePoint(
        n_before=change.n_before,
        depth=change.depth,
        global_p=p_value,
        global_log10_p=change.log_p / math.log(10),
        robust_p=p_value,
        kind=change.kind,
        shape_n_before=change.n_before,
        total_n_before=change.n_before,
        dates_disagree=False,
        n_before_low=change.n_before_low,
        n_before_high=change.n_before_high,
        volatility_ratio=after.volatility / before.volatility,
        method="scan",
        search_p=p_value,
        window_start=window.start if window else None,
        window_end=window.stop if window else None,
        window_ratio=window_ratio(window, before, after) if window else None,
        typical_ratio=typical_ratio(returns.variances, before.start, before.stop, after.stop),
    )
