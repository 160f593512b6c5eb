"""The test of the end of a history, which shows a large step of a narrow window within weeks.

The searches need a month or more after a step. Here each day's window is ranked against its
neighbours, and the last days are compared with the year before them. Ranks keep a few days of news
from passing for a step. Runs of days that are over are tested too, more strictly, so that what was
found once is still found when it has ended.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import log_ndtr, ndtri

from volbreak.stats.arrays import Floats, Integers, Singles, prefix_sums
from volbreak.stats.estimates import neighbourhood, strongest_window
from volbreak.stats.scan.search import Step

# Of the last 300 days, a run of 8 or more among the last 120 is tested, with 40 or more before it.
_DAYS, _RECENT_DAYS, _SHORTEST_RUN, _FEWEST_BEFORE = 300, 120, 8, 40
# The widths of the windows, with their shares of alpha.
_SHARES = {1: 0.05, 3: 0.015, 6: 0.015}
# All runs of one window count as this many independent tests, by Siegmund's approximation. Most of
# alpha goes to those that still go on.
_N_TESTS, _COST_OF_BEING_OVER = 20, 40
# The curve's slow drift does not quite cancel. So a run's variance grows by this much for each
# further interval of its window, and by the root of its length beyond this many days.
_DRIFT_AN_INTERVAL, _SHORT_RUN = 0.08, 40
# Dependence between days is measured on sums of this many.
_MONTH = 20
# A run's end is a change too if the days after it differ by this z.
_END_Z = 3.0
# Windows are screened on bins of this many days. Those above this z are tested, and so is the best.
_BIN, _PROMISING_Z = 4, 4.2


@dataclass(frozen=True, eq=False)
class _Run:
    """The days ``start:stop``, which stand out among a window's ``scores`` of the last days."""

    window: range
    start: int
    stop: int
    scores: Floats
    z: float
    log_p: float
    dependence: float


def with_recent_steps(
    shape: Singles | Floats, steps: list[Step], alpha: float, min_days: int
) -> tuple[list[Step], float]:
    """The searches' ``steps`` with the recent ones, and ln of the least alpha that finds one.

    A window is tested on the days since its last step. If those are too few, that step gives way to
    a stronger recent one. So does any that the searches placed as late as they may.
    """
    n_days, n_intervals = shape.shape
    if n_days < _FEWEST_BEFORE + _SHORTEST_RUN:
        return steps, 0.0
    windows, weights, log_shares = _windows(n_intervals)
    means = (shape[-_DAYS:] + 1).astype(np.float32, copy=False) @ weights
    ratios = means[:, : len(windows)] / means[:, len(windows) :]
    # On days of thin trading every window is far from its neighbours.
    ratios -= np.full(len(ratios), 1 / len(ratios), np.float32) @ ratios
    ratios /= (np.abs(ratios) @ np.ones(len(windows), np.float32) + 1e-9)[:, None]
    latest, log_p, found = n_days - _FEWEST_BEFORE - _SHORTEST_RUN, 0.0, list[Step]()
    for number in _promising(ratios, log_shares):
        window, around = windows[number], neighbourhood(windows[number], n_intervals)
        if any(_meets(step, around) for step in found):
            continue
        near = [step for step in steps if _meets(step, around)]
        since = max((step.cut for step in near if step.cut <= latest), default=0)
        run = _best_run(window, ratios[since - n_days :, number], n_days, log_shares[number])
        log_p = min(log_p, run.log_p)
        rivals = [step.log_p for step in near if latest < step.cut < n_days - min_days // 3]
        if run.log_p < min([math.log(alpha), *rivals]):
            found += _steps(run, shape, alpha)
            steps = [step for step in steps if step.cut <= latest or not _meets(step, window)]
    return [*steps, *found], log_p


def _meets(step: Step, window: range) -> bool:
    return bool(step.window and step.window[0] <= window[-1] and window[0] <= step.window[-1])


def _promising(ratios: Singles, log_shares: Floats) -> list[int]:
    """The windows worth a test, best first. Clipping stands in for ranks, which take longer."""
    n_days = len(ratios)
    mean = np.full(n_days, 1 / n_days, np.float32)
    scores = ratios - mean @ ratios
    limit = 2.5 * (mean @ np.abs(scores)) + 1e-9
    np.maximum(np.minimum(scores, limit, out=scores), -limit, out=scores)
    scores -= mean @ scores
    squares = np.square(_coarse_runs(n_days) @ scores[-_RECENT_DAYS:]).max(axis=0)
    squares /= mean @ np.square(scores) + 1e-18
    order = (-squares - 2 * log_shares).argsort(kind="stable")
    return [int(order[0]), *order[1:][squares[order[1:]] > _PROMISING_Z**2].tolist()]


def _best_run(window: range, ratios: Singles, n_days: int, log_share: float) -> _Run:
    """The run whose normal scores differ most from the other days' (van der Waerden's test)."""
    n_ranked = len(ratios)
    table, order, starts, stops, scales, costs = _runs(n_ranked)
    scores = np.empty(n_ranked)
    scores[order[ratios[order].argsort(kind="stable")]] = table
    sums = prefix_sums(scores)
    z = (sums[stops] - sums[starts]) * scales
    best = (z * z / 2 - costs).argmax()
    start, stop = int(starts[best]), int(stops[best])

    before = scores[:start] - sums[start] / start
    months = sums[_MONTH : start + 1] - sums[: start + 1 - _MONTH] - _MONTH * sums[start] / start
    expected = _MONTH * (1 - _MONTH / start) * (before @ before) / start
    dependence = max(float(months @ months / len(months) / expected), 1)
    dependence *= 1 + (len(window) - 1) * _DRIFT_AN_INTERVAL
    deviate = float(z[best]) / math.sqrt(dependence)
    log_p = math.log(2 * _N_TESTS) + log_ndtr(-abs(deviate)) + costs[best] - log_share
    first = n_days - n_ranked
    return _Run(window, first + start, first + stop, scores, deviate, float(log_p), dependence)


def _steps(run: _Run, shape: Singles | Floats, alpha: float) -> list[Step]:
    """The step at which a run starts, and that at which it ends if it clearly has."""
    n_days, window = len(shape), run.window
    first = n_days - len(run.scores)
    around = neighbourhood(window, shape.shape[1])
    usual, during = (
        shape[days, around.start : around.stop].mean(axis=0, dtype=np.float64) + 1
        for days in (slice(first, run.start), slice(run.start, run.stop))
    )
    shifts = np.log(during / usual)
    exact = strongest_window(shifts, np.ones(len(around)))
    exact = range(around[exact.start], around[exact.stop - 1] + 1)
    if window[len(window) // 2] in exact and len(exact) <= 2 * len(window):
        window = exact
    size = math.copysign(np.abs(during - usual).max() * math.sqrt(len(window)), run.z)
    # ln p falls as z²/2.
    needed = math.sqrt(max(1 - 2 * (math.log(alpha) - run.log_p) / run.z**2, 0))

    def step(start: int, cut: int, stop: int, size: float) -> Step:
        sums = prefix_sums(run.scores[start - first : stop - first])
        before = np.arange(1, stop - start)
        cusum = sums[1:-1] - before * sums[-1] / (stop - start)
        ratios = cusum**2 * (stop - start) / (before * before[::-1] * run.dependence)
        return Step(start, cut, stop, ratios, run.log_p, needed, run.dependence, window, size, True)

    if n_days - run.stop >= _SHORTEST_RUN:
        end = step(run.start, run.stop, n_days, -size)
        if end.ratios[run.stop - run.start - 1] > _END_Z**2:
            return [step(first, run.start, run.stop, size), end]
    return [step(first, run.start, n_days, size)]


@lru_cache(maxsize=8)
def _windows(n_intervals: int) -> tuple[list[range], Singles, Floats]:
    """The windows; the weights of their means, then of their neighbours'; their shares of alpha."""
    windows, log_shares = [], []
    for width, share in _SHARES.items():
        if width == 1 or 8 * width <= n_intervals:
            starts = {*range(0, n_intervals - width, (width + 1) // 2), n_intervals - width}
            windows += [range(start, start + width) for start in sorted(starts)]
            log_shares += [math.log(share / len(starts))] * len(starts)
    own, around = np.zeros((2, n_intervals, len(windows)), np.float32)
    for number, window in enumerate(windows):
        own[window, number] = around[neighbourhood(window, n_intervals), number] = 1
    weights = np.hstack([own, around - own])
    return windows, weights / weights.sum(axis=0), np.array(log_shares)


@lru_cache(maxsize=16)
def _runs(n_days: int) -> tuple[Floats, Integers, Integers, Integers, Floats, Floats]:
    """For this many days: the scores, and an order of the days that breaks ties without a trend.

    Then each run's start and stop, what turns its sum into z, and ln of the factor on its p-value.
    """
    table = ndtri((np.arange(n_days) + 0.5) / n_days)
    order = (np.arange(n_days) * math.sqrt(2) % 1).argsort()
    first = max(n_days - _RECENT_DAYS, _FEWEST_BEFORE)
    starts, stops = first + np.array(np.triu_indices(n_days - first + 1, _SHORTEST_RUN))
    lengths = stops - starts
    variances = lengths * (n_days - lengths) / (n_days - 1)
    variances *= np.maximum(lengths / _SHORT_RUN, 1) ** 0.5
    costs = math.log(_COST_OF_BEING_OVER) * (stops < n_days)
    return table / table.std(), order, starts, stops, variances**-0.5, costs


@lru_cache(maxsize=16)
def _coarse_runs(n_days: int) -> Singles:
    """A row for some of the runs, whose product with the last days' scores is its z."""
    starts, stops, scales = _runs(n_days)[2:5]
    strides = np.maximum((stops - starts) // (3 * _BIN), 1) * _BIN
    chosen = ((n_days - starts) % strides == 0) & ((n_days - stops) % strides == 0)
    days = np.arange(n_days)[-_RECENT_DAYS:]
    is_in = (starts[chosen, None] <= days) & (days < stops[chosen, None])
    return (is_in * scales[chosen, None]).astype(np.float32)
