"""Inject rare feed faults into simulated prices, for the cleaning and the checks to find."""

import numpy as np
from numpy.typing import NDArray

from volbreak.calendars.calendar import NS_PER_MINUTE

_SHARE_OF_DAYS = 0.001  # for each kind of fault


def inject_faults(
    rng: np.random.Generator, times: NDArray[np.int64], prices: NDArray[np.float64]
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Flatten (N, K + 1) times and prices, with faults injected. A NaN price is a missing row."""
    prices = prices.copy()
    n_days, width = prices.shape
    lost, halted, frozen, mistyped, zeroed, repeated, late = (
        np.flatnonzero(rng.random(n_days) < _SHARE_OF_DAYS) for _ in range(7)
    )
    morning = width // 5
    prices[lost] = np.nan
    prices[halted, morning : 2 * morning] = np.nan
    prices[frozen, morning : 3 * morning] = prices[frozen, morning, None]
    prices[mistyped, morning] = (prices[mistyped, morning] * 10).round(2)
    prices[zeroed, morning] = 0

    twice, closes = repeated * width + morning, late * width + width - 1
    copied = np.concatenate([twice, closes])
    copy_times = np.concatenate([times.flat[twice], times.flat[closes] + 30 * NS_PER_MINUTE])
    return np.insert(times, copied + 1, copy_times), np.insert(
        prices, copied + 1, prices.flat[copied]
    )
