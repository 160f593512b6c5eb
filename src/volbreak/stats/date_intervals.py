"""The 95% interval for the date of a change, from the likelihood of every possible date."""

import math

from volbreak.stats.arrays import Floats

# The 95% point of (1 − exp(−x/2))², the limit distribution of the true date's likelihood ratio.
CRITICAL_RATIO = -2 * math.log(1 - math.sqrt(0.95))


def likelihood_interval(ratios: Floats, start: int, n_before: int) -> tuple[int, int]:
    """From the first to the last plausible split, stretched to hold the estimate ``n_before``.

    ``ratios`` is twice the log likelihood of the splits after ``start + 1``, ``start + 2``, … days.
    """
    (plausible,) = (ratios >= ratios.max() - CRITICAL_RATIO).nonzero()
    low, high = start + 1 + int(plausible[0]), start + 1 + int(plausible[-1])
    return min(low, n_before), max(high, n_before)
