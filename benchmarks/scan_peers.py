"""General change point libraries on the paper's curves, for comparison with the scan."""

from collections.abc import Callable, Sequence

import numpy as np
import ruptures_rs
from skchange.detectors import MovingWindow

from benchmarks import recipe
from volbreak.stats.arrays import Floats

FALSE_ALARMS = 0.05
Peer = Callable[[Floats, float], list[int]]


def features(prices: Floats) -> Floats:
    """F and y side by side, each scaled so that its day-to-day variance is 1 in all."""
    shapes, totals = recipe.curves(prices)
    parts = [shapes[:, :-1], totals[:, None]]
    return np.hstack(
        [part / np.sqrt(np.diff(part, axis=0).var(axis=0).sum() / 2) for part in parts]
    )


def pelt(values: Floats, penalty: float) -> list[int]:
    return ruptures_rs.Pelt(model="l2", min_size=60, jump=5).fit(values).predict(pen=penalty)[:-1]


def moving_window(values: Floats, penalty: float) -> list[int]:
    """skchange's fastest search. Its score is a sum of absolute CUSUMs, not of their squares."""
    search = MovingWindow(penalty=penalty, bandwidth=[60, 120, 240])
    return search.fit_predict(values).tolist()


PEERS: dict[str, Peer] = {"ruptures_rs": pelt, "skchange": moving_window}


def calibrated(peer: Peer, unchanged: Sequence[Floats]) -> Callable[[Floats], list[int]]:
    """The peer with the least penalty that holds its false alarms on these prices to 5%."""
    samples = [features(prices) for prices in unchanged]
    low, high = 1.0, 2000.0
    while high > 1.02 * low:
        middle = (low * high) ** 0.5
        alarms = [values for values in samples if peer(values, middle)]
        if len(alarms) > FALSE_ALARMS * len(unchanged):
            # A history without an alarm has none at a higher penalty either.
            low, samples = middle, alarms
        else:
            high = middle
    return lambda prices: peer(features(prices), high)
