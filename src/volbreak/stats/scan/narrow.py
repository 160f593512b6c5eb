"""The search of narrow windows, each against its neighbours on the same day.

The whole curve drifts, and takes a window's neighbours with it. Their difference hardly drifts, so
it can be tested over years. Each window has a search of its own, the most promising first. A step
that is found is taken out of the days, so that the windows around it do not report it again.
"""

import math
from dataclasses import replace

import numpy as np

from volbreak.stats.arrays import Floats, Integers, Singles
from volbreak.stats.date_intervals import CRITICAL_RATIO
from volbreak.stats.scan.candidates import Spacing, squared_shifts
from volbreak.stats.scan.contrasts import contrasts_of, interval_shifts, meet, reach
from volbreak.stats.scan.dating import Step, dated_steps, likeliest, step_ratios
from volbreak.stats.scan.features import Features, days_a_bin, limited, prefix_sums, sums_of_bins
from volbreak.stats.scan.noise import LEAST_VARIANCE, AllanVariance
from volbreak.stats.scan.search import search

# A window is searched if its best z², plus twice the log of its share of alpha and of the span's
# share of the history, is above this. A test asks about 15.
_PROMISING = 6.0
# Of two windows that show much the same, the narrower drifts less. So they are taken in the order
# of z² over this power of the width.
_WIDTH_POWER = 0.4
_MOST_SEARCHES_A_WINDOW = 2
# A window that changed has a higher ratio of variances, which says nothing of the others.
_MOST_USUAL_RATIO = 2.5
# The window that a step is ascribed to must account for this share of the shift that was tested.
_LEAST_EXPLAINED = 0.6
# A window outside the one that was tested has its merit cut to this share.
_ELSEWHERE = 0.6
_MOST_DATINGS = 3
# A window that moved the other way needs this z, within this many days on either side, and this
# share of the step's own size.
_OTHER_Z = 3.5
_OTHER_DAYS = 250
_OTHER_SIZE = 0.4
# A step that moves no z by this much is not taken out of a feature's sums.
_NEGLIGIBLE_Z = 0.3

# A step, and the shifts of the K intervals that it stands for.
_Placed = tuple[Step, Singles]


class NarrowSearch:
    """Finds the ``steps`` of narrow windows. ``shape`` is then the days without them.

    ``log_p`` is ln of the smallest alpha at which there is any.
    """

    def __init__(self, shape: Singles | Floats, alpha: float, min_days: int) -> None:
        self.shape: Singles = np.subtract(shape, shape[0], dtype=np.float32)
        self.steps: list[Step] = []
        self.log_p = 0.0
        self._contrasts, self._bin_days = contrasts_of(shape.shape[1]), days_a_bin(len(shape))
        self._spacing = Spacing(len(shape), min_days)
        self._spans = self._spacing.spans(self._bin_days)

        weights, families = self._contrasts.weights, self._contrasts.families
        moves = self.shape[1:] - self.shape[:-1]
        daily = ((moves.T @ moves) @ weights * weights).sum(axis=0) / (2 * len(moves))
        self._scaled = weights * np.maximum(daily, LEAST_VARIANCE) ** -0.5
        bins = sums_of_bins(self.shape, self._bin_days)
        self._sums = prefix_sums(bins - bins.mean(axis=0)) @ self._scaled
        ratios = AllanVariance(self._sums, self._bin_days).about([], np.empty(0))
        usual = np.bincount(families, ratios.clip(max=_MOST_USUAL_RATIO)) / np.bincount(families)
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
            limited((self.shape @ weights)[:, None]),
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
        meets = contrasts.run_sums(np.abs(tested) > np.abs(tested).max() / 2) > 0
        merits = np.abs(scores) * contrasts.run_priors * np.where(meets, 1, _ELSEWHERE)
        best = int((merits * is_cause).argmax())
        window = contrasts.run(best)
        step = replace(step, window=window, size=scores.item(best))
        if len(window) > 2 * contrasts.widths.max():
            return step, contrasts.broad_part(shifts, window)

        start, cut, stop = step.start, step.cut, step.stop
        values = self.shape[start:stop] @ contrasts.for_dating(window)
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
        start, stop = max(step.start, cut - _OTHER_DAYS), min(step.stop, cut + _OTHER_DAYS)
        shifts = interval_shifts(self.shape, start, cut, stop)
        shifts -= contrasts.beyond_neighbours(shifts, window)
        scores = sign * contrasts.run_scores(shifts) * contrasts.is_beside(window)
        if (size := float(scores.max())) <= _OTHER_SIZE * abs(step.size):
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
