"""The search of narrow windows, each against its neighbours on the same day.

The whole curve drifts, and takes a window's neighbours with it. Their difference hardly drifts, so
it can be tested over years. Each window has a search of its own, the most promising first. A step
that is found is taken out of the days, so that the windows around it do not report it again.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from volbreak.stats.arrays import Flags, Floats, Integers, Singles, prefix_sums
from volbreak.stats.estimates import CRITICAL_RATIO, all_windows
from volbreak.stats.scan.features import (
    NARROW_SHARE,
    Features,
    days_a_bin,
    sums_of_bins,
    widths,
    window_starts,
    winsorised,
)
from volbreak.stats.scan.noise import LEAST_VARIANCE, AllanVariance
from volbreak.stats.scan.search import (
    Spacing,
    Step,
    dated_steps,
    likeliest,
    search,
    squared_shifts,
    step_ratios,
)

# A window is searched if its best z², plus twice the log of its share of alpha and of the span's
# share of the history, is above this. A test asks about 15.
_PROMISING = 6.0
# Of two windows that show much the same, the narrower drifts less. So they are taken in the order
# of z² over this power of the width.
_WIDTH_POWER = 0.4
_MOST_SEARCHES_A_WINDOW = 2
# The window that a step is ascribed to must account for this share of the shift that was tested.
_LEAST_EXPLAINED = 0.6
_MOST_DATINGS = 3
# A window that moved the other way needs this z.
_OTHER_Z = 3.5
# A step that moves no z by this much is not taken out of a feature's sums.
_NEGLIGIBLE_Z = 0.3

# A step, and the shifts of the K intervals that it stands for.
_Placed = tuple[Step, Singles]

# A window's neighbours are this many intervals on either side, and as many more as it is wide.
_NEIGHBOURS = 5
# The part of their mean that is subtracted in choosing the exact window; and in choosing the date,
# which rests on a few months, over which the curve drifts little.
_EDGE_WEIGHT, _DATING_WEIGHT = 0.92, 0.5
# Of the narrow windows' alpha. The wider windows have the rest, equally for each width.
_SINGLES_SHARE = 0.65
_PAIRS_SHARE = 0.1
# There are many more wide runs than narrow ones, so a run's score is divided by this power of its
# width.
_RUN_POWER = 0.25
# Activity can be said to move this many intervals, or this share of the day if that is more.
_REACH = 6
_REACH_OF_THE_DAY = 1 / 26


class NarrowSearch:
    """Finds the ``steps`` of narrow windows. ``shape`` is then the days without them.

    ``log_p`` is ln of the smallest alpha at which there is any.
    """

    def __init__(self, shape: Singles | Floats, alpha: float, min_days: int) -> None:
        self.shape: Singles = np.subtract(shape, shape[0], dtype=np.float32)
        self.steps: list[Step] = []
        self.log_p = 0.0
        self._contrasts, self._bin_days = _contrasts_of(shape.shape[1]), days_a_bin(len(shape))
        self._spacing = Spacing(len(shape), min_days)
        self._spans = self._spacing.spans(self._bin_days)

        weights, families = self._contrasts.weights, self._contrasts.families
        moves = self.shape[1:] - self.shape[:-1]
        daily = ((moves.T @ moves) @ weights * weights).sum(axis=0) / (2 * len(moves))
        self._scaled = weights * np.maximum(daily, LEAST_VARIANCE) ** -0.5
        bins = sums_of_bins(self.shape, self._bin_days)
        self._sums = prefix_sums(bins - bins.mean(axis=0)) @ self._scaled
        ratios = AllanVariance(self._sums, self._bin_days).about([], np.empty(0))
        usual = np.bincount(families, ratios) / np.bincount(families)
        self._usual_ratios = np.maximum(usual, 1)[families]
        self._squares = self._best_squares(slice(None))
        self._search_all(alpha, min_days)

    def _search_all(self, alpha: float, min_days: int) -> None:
        contrasts = self._contrasts
        searches_left = np.full(len(self._squares), _MOST_SEARCHES_A_WINDOW)
        least, preference = _PROMISING - 2 * contrasts.log_shares, contrasts.widths**-_WIDTH_POWER
        of_broad_shape: list[_Placed] = []
        while (is_open := (searches_left > 0) & (self._squares > least)).any():
            feature = int((is_open * self._squares * preference).argmax())
            placed = self._search(feature, alpha, min_days)
            searches_left[feature] = searches_left[feature] - 1 if placed else 0
            self._take_out(placed)
            self.steps += [step for step, _ in placed if step.is_narrow]
            of_broad_shape += [(step, shifts) for step, shifts in placed if not step.is_narrow]
        for step in sorted(self.steps, key=lambda step: step.log_p):
            near = (other for other in self.steps if abs(other.cut - step.cut) < min_days)
            if not any(is_move(step, other, self.shape.shape[1]) for other in near):
                self._take_out(placed := self._other_way(step))
                self.steps += [other for other, _ in placed]
        # The edge of a wide window stands out too. Those are left to the search of the broad shape.
        for step, shifts in of_broad_shape:
            self.shape[step.cut :] += shifts
        self.log_p = min([self.log_p, *(step.log_p for step in self.steps)])

    def _best_squares(self, features: slice | Integers) -> Floats:
        """Each feature's highest z² over the spans, less what a short span costs."""
        squares = squared_shifts(self._sums[:, features], self._spans, self._bin_days)
        start, _, stop = self._spans
        squares -= 2 * np.log(len(self._sums) / (stop - start), dtype=np.float32)[:, None]
        best: Floats = squares.max(axis=0) / self._usual_ratios[features]
        return best

    def _search(self, feature: int, alpha: float, min_days: int) -> list[_Placed]:
        weights = self._contrasts.weights[:, feature].copy()
        features = Features(
            winsorised((self.shape @ weights)[:, None]),
            self._contrasts.log_shares[feature : feature + 1],
            usual_ratio=self._usual_ratios.item(feature),
        )
        found = search(features, alpha, min_days)
        if found.fit is None:
            self.log_p = min(self.log_p, found.log_p)
            return []
        return [self._placed(step, weights) for step in dated_steps(found, alpha)]

    def _placed(self, step: Step, tested: Singles) -> _Placed:
        """A step of the feature ``tested``, in its exact window and dated by that."""
        contrasts = self._contrasts
        shifts = interval_shifts(self.shape, step.start, step.cut, step.stop)
        scores, shift = contrasts.run_scores(shifts), shifts @ tested
        explained = scores * contrasts.run_scales * contrasts.run_sums(tested) * np.sign(shift)
        is_cause = explained >= min(_LEAST_EXPLAINED * abs(shift), explained.max())
        best = int((np.abs(scores) * contrasts.run_priors * is_cause).argmax())
        window = contrasts.run(best)
        step = replace(step, window=window, size=scores.item(best))
        if len(window) > 2 * contrasts.widths.max():
            box = np.isin(np.arange(len(shifts)), window) - np.float32(len(window) / len(shifts))
            return step, box * (box @ shifts / (box @ box))

        start, cut, stop = step.start, step.cut, step.stop
        values = self.shape[start:stop] @ contrasts.against_neighbours(window, _DATING_WEIGHT)
        first, last = self._spacing.allowed(start, stop)
        first, last = min(first, cut), max(last, cut)
        # The likelihood rests on the two means, which are taken again if the date moves far.
        for _ in range(_MOST_DATINGS):
            ratios = step_ratios(values, cut - start, step.dependence)
            cut, previous = first + likeliest(ratios[first - start - 1 : last - start]), cut
            if abs(cut - previous) <= self._bin_days:
                break
        step = replace(step, cut=cut, ratios=ratios, is_narrow=True)
        own = contrasts.beyond_neighbours(interval_shifts(self.shape, start, cut, stop), window)
        return step, own

    def _other_way(self, step: Step) -> list[_Placed]:
        """The window nearby that the activity of a step came from, or went to.

        It need not pass a search of its own, since its date and its direction are given.
        """
        assert step.window is not None
        window, dependence = step.window, step.dependence
        contrasts, cut, sign = self._contrasts, step.cut, -1 if step.size > 0 else 1
        start, stop = step.start, step.stop
        shifts = interval_shifts(self.shape, start, cut, stop)
        shifts -= contrasts.beyond_neighbours(shifts, window)
        scores = sign * contrasts.run_scores(shifts) * contrasts.is_beside(window)
        if (size := float(scores.max())) <= 0:
            return []
        beside = contrasts.run(int(scores.argmax()))
        values = self.shape[start:stop] @ contrasts.against_neighbours(beside, without=window)
        before, after = np.split(values, [cut - start])
        variance = dependence * max(np.square(np.diff(values)).mean() / 2, LEAST_VARIANCE)
        error = math.sqrt(variance * (1 / len(before) + 1 / len(after)))
        if sign * (after.mean() - before.mean()) < _OTHER_Z * error:
            return []
        ratios = step_ratios(values, cut - start, dependence)
        other = Step(
            start, cut, stop, ratios, 0, step.needed, dependence, beside, sign * size, True
        )
        joint = step.ratios_between(start, stop) + other.ratios_between(start, stop)
        if joint.max() < -CRITICAL_RATIO:
            return []
        other = replace(other, cut=start + 1 + likeliest(joint))
        return [(other, contrasts.beyond_neighbours(shifts, beside))]

    def _take_out(self, placed: list[_Placed]) -> None:
        if not placed:
            return
        for step, shifts in placed:
            self.shape[step.cut :] -= shifts
        heights = np.array([shifts for _, shifts in placed]) @ self._scaled
        largest_z = np.abs(heights).max(axis=0) * math.sqrt(len(self.shape) / 4)
        (changed,) = (largest_z > _NEGLIGIBLE_Z).nonzero()
        days = self._bin_days * np.arange(len(self._sums))[:, None]
        ramps = np.maximum(days - [step.cut for step, _ in placed], 0).astype(np.float32)
        self._sums[:, changed] -= ramps @ heights[:, changed]
        self._squares[changed] = self._best_squares(changed)


def is_move(one: Step, other: Step, n_intervals: int) -> bool:
    """Whether activity can be said to have gone from the window of one step to the other's."""
    if not (one.window and other.window and one.is_narrow and other.is_narrow):
        return False
    is_near = meet(reach(one.window, n_intervals), other.window)
    return one.size * other.size < 0 and is_near and not meet(one.window, other.window)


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

    def against_neighbours(
        self, window: range, weight: float = 1, without: range = range(0)
    ) -> Singles:
        """The weights of a window's mean less its neighbours', other than those ``without``."""
        weights = -weight * self._neighbours(window, without)
        weights[window.start : window.stop] = 1 / len(window)
        return weights

    def beyond_neighbours(self, shifts: Singles, window: range) -> Singles:
        """The shifts in a window less the mean of its neighbours', and 0 elsewhere."""
        own, columns = np.zeros_like(shifts), slice(window.start, window.stop)
        own[columns] = shifts[columns] - shifts @ self._neighbours(window)
        return own

    def run(self, number: int) -> range:
        return range(self._starts[number], self._stops[number])

    def run_sums(self, values: Singles | Floats) -> Floats:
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


_contrasts_of = lru_cache(maxsize=8)(Contrasts)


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
