"""Which of a stock's highs and lows can be trusted.

Single values are judged by their own day, in `sound_extremes`. The stock is judged by one number a
day, its range ratio: the sum of the intervals' ranges over that of their absolute returns. That is
2 for a Brownian path, less where bars hold few trades, and 1 for copies of the open and close. It
does not depend on volatility, so a jump in it shows that the extremes have changed in kind.
"""

from typing import Literal

import numpy as np

from volbreak.stats.arrays import Flags, Floats, Integers, Singles, blocks, prefix_sums

VolatilityFrom = Literal["auto", "closes", "ranges"]

# A high may lie this far under its close, as when only one of them was kept in single precision.
_ROUNDING = 1e-6
# A bad print lies this many usual returns beyond its interval's two prices.
_BAD_PRINT = 10
_NEARBY = np.arange(-2, 3)
# Over fewer bars, each high may exceed the last and each low fall under it by chance.
_FEWEST_RUNNING = 8
# Of a day's intervals in which the price moves, and of the days in a month.
_MOST_MISSING_INTERVALS, _MOST_MISSING_DAYS = 0.1, 0.25
_MONTH = 20
# Below this, ranges add nothing to the closes. Above, they are the spread or those of longer bars.
_USABLE_RATIOS = (1.1, 3.0)
# From one month to the next, the log ratio of real stocks moves by up to this much, or by up to
# this many of its daily standard deviations.
_JUMP, _JUMP_DEVIATIONS = 0.2, 3


def trusted_extremes(
    prices: Floats,
    highs: Floats | None,
    lows: Floats | None,
    volatility_from: VolatilityFrom = "auto",
) -> tuple[Floats, Floats] | tuple[None, None]:
    """A stock's (N, K) extremes with NaN for the bad ones; None if it is measured by its closes."""
    if highs is None or lows is None or volatility_from == "closes":
        return None, None
    highs, lows, ratios = sound_extremes(prices, highs, lows)
    return (highs, lows) if uses_ranges(ratios, volatility_from) else (None, None)


def uses_ranges(ratios: Singles, volatility_from: VolatilityFrom = "auto") -> bool:
    """Whether a stock with these daily range ratios, in time order, is measured by its ranges."""
    if volatility_from == "closes" or np.isnan(ratios).all():
        return False
    return volatility_from == "ranges" or why_closes(ratios) is None


def why_closes(ratios: Singles) -> str | None:
    """Why its extremes cannot be trusted; None if they are usable, and of one kind throughout."""
    is_missing = np.isnan(ratios)
    if is_missing.all():
        return "there are no usable highs and lows"
    if _monthly(is_missing).max() > _MOST_MISSING_DAYS:
        return f"the highs and lows are missing or bad on {is_missing.sum():,} of the days"
    if len(seams(ratios)):
        return "the highs and lows change in kind"
    usual = np.median(ratios[~is_missing])
    if usual < _USABLE_RATIOS[0]:
        return "the highs and lows hardly differ from the opens and closes"
    return "the highs and lows lie too far from the closes" if usual > _USABLE_RATIOS[1] else None


def seams(ratios: Singles) -> Integers:
    """The days on which a stock's extremes begin, end or change in kind."""
    days = np.flatnonzero(~np.isnan(ratios))
    logs = np.log(ratios[days], dtype=np.float64)
    if len(ratios) < 2 * _MONTH or len(logs) < 2:
        return np.empty(0, np.intp)
    # The lower quartile of the differences, which faults on some of the days do not inflate.
    deviation = np.sort(np.abs(np.diff(logs)))[(len(logs) - 1) // 4] / 0.45
    filled = np.interp(np.arange(len(ratios)), days, logs)
    limits = max(_JUMP, _JUMP_DEVIATIONS * deviation), _MOST_MISSING_DAYS
    means = _monthly(np.column_stack([filled, np.isnan(ratios)]) / limits)
    jumps = np.abs(means[_MONTH:] - means[:-_MONTH]).max(axis=1)
    found = []
    while jumps[peak := int(jumps.argmax())] > 1:
        found.append(peak + _MONTH)
        jumps[max(peak - _MONTH + 1, 0) : peak + _MONTH] = 0
    return np.sort(np.array(found, np.intp))


def _monthly(values: Floats | Flags) -> Floats:
    """The mean of each run of a month's days, or of all if there are fewer."""
    sums, n_days = prefix_sums(values.astype(np.float64)), min(_MONTH, len(values))
    means: Floats = (sums[n_days:] - sums[:-n_days]) / n_days
    return means


def possible_extremes(closes: Floats, highs: Floats, lows: Floats) -> tuple[Floats, Floats]:
    """Copies with NaN for what is no price, or lies on the wrong side of its bar's close."""
    return (
        np.where((highs >= closes * (1 - _ROUNDING)) & (highs < np.inf), highs, np.nan),
        np.where((lows <= closes * (1 + _ROUNDING)) & (lows > 0), lows, np.nan),
    )


def sound_extremes(prices: Floats, highs: Floats, lows: Floats) -> tuple[Floats, Floats, Singles]:
    """The highs and lows with NaN for the bad ones, and each day's range ratio.

    Bad are impossible values, bad prints, and all those of a day on which they are its running
    extremes. A day that lacks many has no ratio.
    """
    highs, lows, ratios = highs.copy(), lows.copy(), np.empty(len(prices), np.float32)
    for days in blocks(prices):
        ratios[days] = _drop_bad_ones(prices[days], highs[days], lows[days])
    return highs, lows, ratios


def _drop_bad_ones(prices: Floats, highs: Floats, lows: Floats) -> Singles:
    """Overwrite the bad highs and lows with NaN, and return the range ratios."""
    closes, ones = prices[:, 1:], np.ones(highs.shape[1], np.float32)
    above, below = (highs - closes).astype(np.float32), (closes - lows).astype(np.float32)
    if not (above.min() >= 0 <= below.min() and above.max() < np.inf and lows.min() > 0):
        highs[:], lows[:] = possible_extremes(closes, highs, lows)
        above[np.isnan(highs)] = below[np.isnan(lows)] = np.nan
    running = np.flatnonzero(~(highs[:, 1:] < highs[:, :-1]).any(axis=1))
    for day in running[~(lows[running, 1:] > lows[running, :-1]).any(axis=1)]:
        if np.count_nonzero(~np.isnan(highs[day] + lows[day])) >= _FEWEST_RUNNING:
            highs[day] = lows[day] = above[day] = np.nan

    moves = (closes - prices[:, :-1]).astype(np.float32)
    above += np.minimum(moves, 0)
    below -= np.maximum(moves, 0)
    total = np.abs(moves, out=moves).sum(axis=1)
    for extremes, beyond in ((highs, above), (lows, below)):
        far = np.flatnonzero(beyond > (_BAD_PRINT * total / len(ones))[:, None])
        if len(far):
            days, at = np.divmod(far, len(ones))
            # The open and a piece of news are far busier than the rest of their day.
            nearby = moves[days[:, None], (at[:, None] + _NEARBY).clip(0, len(ones) - 1)]
            wide, of_day = np.unique(days, return_inverse=True)
            usual_range = np.median(np.nan_to_num(highs[wide] - lows[wide]), axis=1)[of_day]
            limits = _BAD_PRINT * np.maximum(nearby.mean(axis=1), usual_range / 2)
            is_bad = beyond[days, at] > limits
            extremes[days[is_bad], at[is_bad]] = beyond[days[is_bad], at[is_bad]] = np.nan

    excess = np.maximum(above, 0, out=above) + np.maximum(below, 0, out=below)
    sums, total = excess.sum(axis=1), np.where(total > 0, total, np.nan)
    if np.isnan(sums).any():
        n_missing, n_moved = (np.isnan(excess) & (moves > 0)) @ ones, (moves > 0) @ ones
        sums = np.fmax(excess, 0).sum(axis=1)
        sums[n_missing > _MOST_MISSING_INTERVALS * n_moved] = np.nan
    ratios: Singles = 1 + sums / total
    return ratios
