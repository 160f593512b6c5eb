"""The weights by which a narrow window of the day is compared with its neighbours."""

from functools import lru_cache

import numpy as np

from volbreak.stats.arrays import Flags, Floats, Singles
from volbreak.stats.scan.features import NARROW_SHARE, prefix_sums, widths, window_starts
from volbreak.stats.windows import all_windows

# A window's neighbours are this many intervals on either side, and as many more as it is wide.
_NEIGHBOURS = 5
# Their mean is noisy too, so a little less than all of it is subtracted.
_NEIGHBOURS_WEIGHT = 0.9
# The same in choosing the exact window, where a drift of the whole curve does more harm.
_EDGE_WEIGHT = 0.92
# The same in choosing the date, which rests on a few months, over which the curve drifts little.
_DATING_WEIGHT = 0.5
# No contrast responds to a polynomial over the day of this degree, or of one for each dozen
# intervals if that is less. Such changes belong to the broad shape.
_SMOOTH_DEGREE = 2
_INTERVALS_A_DEGREE = 12
# A change of the broad shape is fitted with this many times that degree.
_CURVE_DEGREES = 3
# Of the narrow windows' alpha. The wider windows have the rest, equally for each width.
_SINGLES_SHARE = 0.65
_PAIRS_SHARE = 0.1
# There are many more wide runs than narrow ones, so a run's score is divided by this power of its
# width.
_RUN_POWER = 0.25
# Activity can be said to move this many intervals, or this share of the day if that is more.
_REACH = 6
_REACH_OF_THE_DAY = 1 / 26


class Contrasts:
    """For a day of K intervals: the F narrow features, and all runs of intervals up to half of it.

    The features are each interval and wider windows against their neighbours, and each interval
    against the next, which sees activity move from one to the other.

    Attributes
    ----------
    weights
        (K, F): what makes each feature of a day's shape.
    widths, families, log_shares
        Each feature's width, the number of its kind, and the log of its share of alpha.
    run_scales, run_priors
        Times a run's score: its height, and its merit beside runs of other widths.
    """

    def __init__(self, n_intervals: int) -> None:
        self._n_intervals = n_intervals
        degree = min(_SMOOTH_DEGREE, n_intervals // _INTERVALS_A_DEGREE)
        clock = np.linspace(-1, 1, n_intervals)
        polynomials = np.vander(clock, _CURVE_DEGREES * degree + 1, increasing=True)
        self._curves = np.linalg.qr(polynomials)[0].astype(np.float32)
        self._smooth = self._curves[:, : degree + 1]

        narrow = widths(n_intervals)[0]
        families = [
            [
                self.against_neighbours(range(start, start + width))
                for start in window_starts(n_intervals, width, max(width // 3, min(width, 2)))
            ]
            for width in narrow
        ]
        families.append(list(np.diff(np.eye(n_intervals, dtype=np.float32), axis=0)))
        wider = [(1 - _SINGLES_SHARE - _PAIRS_SHARE) / (len(narrow) - 1) for _ in narrow[1:]]
        shares, sizes = np.array([_SINGLES_SHARE, *wider, _PAIRS_SHARE]), [*map(len, families)]
        self.weights = np.column_stack([weights for family in families for weights in family])
        self.widths = np.repeat([*narrow, 1], sizes)
        self.families = np.arange(len(sizes)).repeat(sizes)
        self.log_shares = np.log(NARROW_SHARE * shares / shares.sum() / sizes).repeat(sizes)

        # The precision matrix of shifts that share a smooth part with their neighbours.
        distances = np.abs(np.subtract.outer(*[np.arange(n_intervals)] * 2))
        links = ((distances > 0) & (distances <= _NEIGHBOURS + 1)) / (2 * _NEIGHBOURS + 2)
        self._precision = _EDGE_WEIGHT * (np.diag(links.sum(axis=0)) - links)
        self._precision += (1 - _EDGE_WEIGHT) * (np.eye(n_intervals) - 1 / n_intervals)
        sums = prefix_sums(prefix_sums(self._precision).T)
        starts, stops = self._starts, self._stops = all_windows(n_intervals)
        variances = sums[stops, stops] - 2 * sums[starts, stops] + sums[starts, starts]
        self.run_scales: Floats = variances**-0.5
        self.run_priors: Floats = (stops - starts) ** -_RUN_POWER

    def against_neighbours(self, window: range, without: range = range(0)) -> Singles:
        """The weights of a window's mean less its neighbours', other than those ``without``."""
        weights = -_NEIGHBOURS_WEIGHT * self._neighbours(window, without)
        weights[window.start : window.stop] = 1 / len(window)
        weights -= self._smooth @ (weights @ self._smooth)
        weights[without.start : without.stop] = 0
        return weights

    def for_dating(self, window: range) -> Singles:
        """Those of a window whose step is known. They let some drift in, and have less noise."""
        weights = -_DATING_WEIGHT * self._neighbours(window)
        weights[window.start : window.stop] = 1 / len(window)
        return weights

    def beyond_neighbours(self, shifts: Singles, window: range) -> Singles:
        """The shifts in a window less the mean of its neighbours', and 0 elsewhere."""
        own, columns = np.zeros_like(shifts), slice(window.start, window.stop)
        own[columns] = shifts[columns] - shifts @ self._neighbours(window)
        return own

    def broad_part(self, shifts: Singles, window: range) -> Singles:
        """The shifts as a smooth curve plus a wide window. A window alone would invent edges."""
        curves, box = self._curves, np.zeros_like(shifts)
        box[window.start : window.stop] = 1
        box -= curves @ (box @ curves)
        fitted: Singles = curves @ (shifts @ curves) + box * (box @ shifts / (box @ box))
        return fitted

    def run(self, number: int) -> range:
        return range(self._starts[number], self._stops[number])

    def run_sums(self, values: Singles | Floats | Flags) -> Floats:
        sums: Floats = prefix_sums(values.astype(np.float64))
        return sums.take(self._stops) - sums.take(self._starts)

    def run_scores(self, shifts: Singles) -> Floats:
        """How far each run stands out of a smooth curve, by generalised least squares."""
        return self.run_sums(self._precision @ shifts) * self.run_scales

    def is_beside(self, window: range) -> Flags:
        """Which runs are within reach of a window, apart from it, and not much wider."""
        starts, stops, near = self._starts, self._stops, reach(window, self._n_intervals)
        is_before = (near.start < stops) & (stops <= window.start)
        is_after = (window.stop <= starts) & (starts < near.stop)
        is_beside: Flags = (is_before | is_after) & (stops - starts <= 2 * len(window) + 1)
        return is_beside

    def _neighbours(self, window: range, without: range = range(0)) -> Singles:
        margin, weights = _NEIGHBOURS + len(window), np.zeros(self._n_intervals, np.float32)
        weights[max(window.start - margin, 0) : window.stop + margin] = 1
        weights[window.start : window.stop] = weights[without.start : without.stop] = 0
        weights /= max(weights.sum(), 1)
        return weights


contrasts_of = lru_cache(maxsize=8)(Contrasts)


def reach(window: range, n_intervals: int) -> range:
    """A window, and the intervals around it to which its activity can be said to move."""
    margin = max(_REACH, int(_REACH_OF_THE_DAY * n_intervals))
    return range(window.start - margin, window.stop + margin)


def interval_shifts(shape: Singles, start: int, cut: int, stop: int) -> Singles:
    """Each interval's mean on the days ``cut:stop``, less that on the days ``start:cut``."""
    weights = np.full(stop - start, 1 / (stop - cut), np.float32)
    weights[: cut - start] = -1 / (cut - start)
    return weights @ shape[start:stop]


def meet(one: range, other: range) -> bool:
    return one.start < other.stop and other.start < one.stop
