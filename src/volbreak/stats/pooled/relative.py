"""A stock's prices with the common movement taken out, and their analysis."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from volbreak.stats.arrays import Floats
from volbreak.stats.pooled.agreement import splits
from volbreak.stats.pooled.common import Movement
from volbreak.stats.pooled.features import SHAPE_UNIT, decode_levels, encode
from volbreak.stats.pooled.panel import LEVEL, SHAPE, Dates, Indices
from volbreak.stats.pooled.pools import by_column
from volbreak.stats.results import Analysis

_DAYS_A_BLOCK = 21
_LARGEST_LOADING = 2.0
_LARGEST_SHAPE_FACTOR = 4.0
# A change this near an event, and no larger than this share of it, is the stock's response to it.
_DAYS_FROM_AN_EVENT = 20
_USUAL_RESPONSE = 0.4


@dataclass(frozen=True, eq=False)
class Peers:
    """The ``movements`` of the market and perhaps a group, of which ``stock`` is a member."""

    stock: int
    dates: Dates
    usual: Floats
    movements: Sequence[Movement]

    def analyse(
        self, dates: Dates, prices: Floats, analyse: Callable[[Floats], Analysis]
    ) -> Analysis:
        """``analyse`` the stock's ``prices``, with each return divided by the common factor.

        The stock takes the events' steps in full, and the swings between them by its regression on
        the other stocks'. If that leaves a small change at an event, the stock's step is fitted.
        """
        days = self.dates.searchsorted(dates)
        levels, shapes = encode(prices)
        features = np.column_stack([decode_levels(levels), shapes / SHAPE_UNIT])
        common = self._common(days, features)
        analysis = analyse(self._divided(prices, common))
        cuts = [change.n_before for change in analysis.changes]
        responses = self._responses(days, features - common, cuts)
        return analyse(self._divided(prices, common + responses)) if responses.any() else analysis

    def _common(self, days: Indices, features: Floats) -> Floats:
        steps = sum(movement.steps(days) for movement in self.movements)
        swings = [movement.swings[days].astype(float) for movement in self.movements]
        residual = features - steps - sum(swings)
        residual -= residual.mean(axis=0)

        # The stock is left out of the market's swings and of its group's.
        pulls = [by_column(m.leverage(self.stock, days), len(self.usual)) for m in self.movements]
        market = swings[0] - pulls[0] * (residual + sum(swings[1:]))
        others = [market]
        if len(swings) > 1:
            others.append(sum(swings) - pulls[1] * residual - market)

        common: Floats = np.array(steps)
        own, *theirs = (_within_blocks(values) for values in (features - steps, *others))
        for part in (LEVEL, SHAPE):
            loadings = _loadings(own[:, part], [values[:, part] for values in theirs])
            for loading, values in zip(loadings, others, strict=True):
                common[:, part] += loading * values[:, part]
        return common

    def _responses(self, days: Indices, residual: Floats, cuts: list[int]) -> Floats:
        """What to add to the common factor where the stock took a step a little more or less."""
        responses = np.zeros_like(residual)
        for movement in self.movements:
            heights = np.diff(movement.means, axis=0)
            for event, height in zip(movement.typical_events, heights, strict=True):
                is_after = days >= event.cut
                for split in splits(cuts, len(days)):
                    if abs(split.cut - np.count_nonzero(~is_after)) > _DAYS_FROM_AN_EVENT:
                        continue
                    candidate = event.candidate
                    windows = [window.columns for window in candidate.windows[:1]]
                    for part in [LEVEL] * candidate.moves_level + windows:
                        left, step = split.shift(residual[:, part]).mean(), height[part].mean()
                        if abs(left) < _USUAL_RESPONSE * abs(step):
                            columns = LEVEL if part == LEVEL else SHAPE
                            extra = left / step * height[columns]
                            responses[:, columns] = responses[:, columns] + np.outer(
                                is_after - is_after.mean(), extra
                            )
                    break
        return responses

    def _divided(self, prices: Floats, common: Floats) -> Floats:
        shape = 1 + common[:, SHAPE] / np.maximum(self.usual[SHAPE], 1 / SHAPE_UNIT)
        factors = shape.clip(1 / _LARGEST_SHAPE_FACTOR, _LARGEST_SHAPE_FACTOR)
        factors *= np.exp(common[:, LEVEL])
        logs = np.log(prices)
        logs[:, 1:] = logs[:, :1] + (np.diff(logs) / factors).cumsum(axis=1)
        relative: Floats = np.exp(logs)
        return relative


def _within_blocks(values: Floats) -> Floats:
    """``values`` less their mean in each month or so, which leaves out the stock's own changes."""
    block = np.arange(len(values)) // _DAYS_A_BLOCK
    starts = np.arange(0, len(values), _DAYS_A_BLOCK)
    means: Floats = np.add.reduceat(values, starts) / np.bincount(block)[:, None]
    return values - means[block]


def _loadings(own: Floats, others: list[Floats]) -> Floats:
    """The least-squares coefficients of ``own`` on each of ``others``, kept plausible."""
    gram = [[(first * second).sum() for second in others] for first in others]
    fit = np.linalg.lstsq(np.array(gram), np.array([(own * other).sum() for other in others]))
    loadings: Floats = fit[0].clip(0, _LARGEST_LOADING)
    return loadings
