"""A stock-day's level and shape, as integers.

They depend on that day's prices alone, and sums of integers are exact. So sums over stock-days can
be added to and taken from, in any order, and still equal those of a single pass.
"""

import numpy as np
from numpy.typing import NDArray

from volbreak.stats.arrays import Floats

Codes = NDArray[np.uint16]

DAYS_A_MONTH = 31
SHAPE_UNIT = 256
# Just under eight times the day's mean. It bounds a jump, and 31 days of it fit in 16 bits.
_LARGEST_SHAPE_CODE = 2047
_LEVEL_UNIT = 2048
# Keeps every level's code above 0, which stands for no day.
_LEVEL_OFFSET = 20
_SMALLEST_MOVE, _LARGEST_MOVE = 1e-7, 10.0
_DAYS_IN_CACHE = 1024


def encode(prices: Floats) -> tuple[Codes, Codes]:
    """The codes of each day's level, (N,), and of its shape, (N, K).

    The level is the logarithm of the day's mean absolute return. The shape is each interval's
    absolute return over that mean.
    """
    n_days, n_intervals = len(prices), prices.shape[1] - 1
    means, shapes = np.empty(n_days), np.empty((n_days, n_intervals), np.uint16)
    for start in range(0, n_days, _DAYS_IN_CACHE):
        days = slice(start, start + _DAYS_IN_CACHE)
        # Simple returns, since division rounds alike on every processor and a logarithm may not.
        moves = prices[days, 1:] / prices[days, :-1]
        moves -= 1
        np.abs(moves, out=moves)
        means[days] = moves.mean(axis=1).clip(_SMALLEST_MOVE, _LARGEST_MOVE)
        moves *= SHAPE_UNIT / means[days, None]
        moves += 0.5
        shapes[days] = np.minimum(moves, _LARGEST_SHAPE_CODE, out=moves)
    return np.rint((np.log(means) + _LEVEL_OFFSET) * _LEVEL_UNIT).astype(np.uint16), shapes


def decode_levels(codes: Codes | Floats, n_days: Floats | int = 1) -> Floats:
    """The levels with these codes; or the sums of levels, from sums of ``n_days`` codes."""
    return codes / _LEVEL_UNIT - _LEVEL_OFFSET * n_days
