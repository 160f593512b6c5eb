"""What each change that the search found is: its date, its kind and its window."""

import math
from dataclasses import dataclass

from scipy.special import log_ndtr

from volbreak.stats.results import Kind
from volbreak.stats.scan.dating import dates
from volbreak.stats.scan.features import FIRST_SHAPE, SHAPE_SHARE, TOTAL
from volbreak.stats.scan.fit import Fit
from volbreak.stats.scan.search import Search
from volbreak.stats.windows import strongest_window


@dataclass(frozen=True)
class Change:
    """A change in any daily series. The fields are as in `ChangePoint`.

    ``log_p`` is ln ``search_p``. ``window`` holds interval numbers, and is None for a ``"total"``.
    """

    n_before: int
    n_before_low: int
    n_before_high: int
    log_p: float
    depth: int
    kind: Kind
    window: range | None


def describe(found: Search, alpha: float) -> list[Change]:
    """The changes of a search in time order. ``alpha`` decides whether a kind is ``"both"``."""
    if (fit := found.fit) is None:
        return []
    depths, changes = _depths(list(found.ranking)), []
    for number, date in enumerate(dates(fit)):
        kind = _kind(fit, number, alpha)
        window = None if kind == "total" else _window(fit, number)
        log_p = found.ranking[number]
        changes.append(
            Change(date.n_before, date.low, date.high, log_p, depths[number], kind, window)
        )
    return changes


def _kind(fit: Fit, change: int, alpha: float) -> Kind:
    """The date is given now, so only the choice among the shape features is allowed for."""
    # Alpha is halved for two-sided tests.
    log_tails, level = log_ndtr(-fit.z[change]), math.log(alpha / 2)
    shares = fit.features.log_shares[FIRST_SHAPE:]
    shape_log_p = (log_tails[FIRST_SHAPE:] - shares).min() + math.log(SHAPE_SHARE)
    if fit.strongest[change] < FIRST_SHAPE and shape_log_p >= level:
        return "total"
    return "both" if log_tails[TOTAL] < level else "shape"


def _window(fit: Fit, change: int) -> range:
    intervals = slice(FIRST_SHAPE, FIRST_SHAPE + fit.features.n_intervals)
    return strongest_window(fit.shifts[change, intervals], 1 / fit.variances[change, intervals])


def _depths(strongest_first: list[int]) -> dict[int, int]:
    """Depths in the tree that splits each part of the history at its strongest change."""
    depths: dict[int, int] = {}
    for change in strongest_first:
        earlier = max((other for other in depths if other < change), default=-1)
        later = min((other for other in depths if other > change), default=-1)
        depths[change] = 1 + max(depths.get(earlier, -1), depths.get(later, -1))
    return depths
