"""Steps: what one search found, each with the likelihood of every date that it could have."""

import math
from dataclasses import dataclass

import numpy as np

from volbreak.stats.arrays import Floats, Singles
from volbreak.stats.scan.candidates import explained_squares
from volbreak.stats.scan.features import LEVEL
from volbreak.stats.scan.search import Fit, Search

# A feature of the broad shape helps to date a step if its z is above this, and above this fraction
# of the strongest one's.
_SHAPE_MOVED = 3.5
_LEAST_FRACTION = 0.6
# The date is the likeliest of the days that have nearly the most likelihood within a month.
_MONTH = 20
_NEARLY = 0.98
_NEGLIGIBLE = 20.0
_WEEK = 5
# A step between two weeks is partly counted in the means already, so it gets only this weight.
_STEP_WEIGHT = 0.6
# A side's day-to-day variance is shrunk to that of both sides, with this weight in days.
_POOLED_DAYS = 10


@dataclass(frozen=True, eq=False)
class Step:
    """A step after ``cut`` days, between its neighbours in the same search, ``start`` and ``stop``.

    Attributes
    ----------
    ratios
        Twice the log likelihood of the splits after ``start + 1``, …, ``stop - 1`` days.
    log_p, needed
        ln of the smallest alpha that keeps it, and the share of its size that would still pass.
    dependence
        Its feature's long-run variance over the day-to-day variance.
    window
        The intervals that moved, or None for the level.
    size, is_narrow
        Of a narrow window: how far it stands out of its neighbours, with its sign.
    """

    start: int
    cut: int
    stop: int
    ratios: Floats
    log_p: float
    needed: float
    dependence: float = 1.0
    window: range | None = None
    size: float = 0.0
    is_narrow: bool = False

    def ratios_between(self, start: int, stop: int) -> Floats:
        """Those of a part of its span, less the highest of all."""
        ratios: Floats = self.ratios[start - self.start : stop - self.start - 1] - self.ratios.max()
        return ratios


def dated_steps(found: Search, alpha: float) -> list[Step]:
    """The steps of a search in time order, each dated between its neighbours."""
    if (fit := found.fit) is None:
        return []
    edges, steps = fit.edges.copy(), []
    for number, feature in enumerate(fit.strongest.tolist()):
        start, cut, stop = edges[number : number + 3]
        if fit.features.is_level:
            variance = fit.noise.daily[LEVEL] + fit.noise.persistent[number, LEVEL]
            ratios = explained_squares(fit.features.sums[:, LEVEL], start, stop) / variance
            scores = ratios + _STEP_WEIGHT * _weekly_step_ratios(fit, number)[start + 1 : stop]
        else:
            scores = ratios = _shape_ratios(fit, number, start, cut, stop)
        first, last = fit.spacing.allowed(start, stop)
        cut = edges[number + 1] = first + likeliest(scores[first - start - 1 : last - start])
        # ln p falls as z²/2.
        log_p, square = found.ranking[number], max(fit.z.item(number, feature) ** 2, 1e-12)
        needed = math.sqrt(max(1 - 2 * (math.log(alpha) - log_p) / square, 0))
        dependence = 1 + fit.noise.persistent.item(number, feature) / fit.noise.daily.item(feature)
        steps.append(Step(start, cut, stop, ratios, log_p, needed, dependence))
    return steps


def likeliest(ratios: Floats) -> int:
    """The highest peak that is not isolated. An isolated one is more often far from the change."""
    best = ratios.max()
    (possible,) = (ratios > best - _NEGLIGIBLE).nonzero()
    likelihood = np.exp((ratios[possible[0] : possible[-1] + 1] - best) / 2)
    nearby = np.convolve(likelihood, np.ones(2 * _MONTH + 1))[_MONTH:-_MONTH]
    return int(possible[0] + (likelihood * (nearby >= _NEARLY * nearby.max())).argmax())


def step_ratios(values: Singles | Floats, n_before: int, dependence: float) -> Floats:
    """The `Step.ratios` of daily values whose means are those on either side of ``n_before``.

    ``dependence`` is their long-run variance over their day-to-day variance.
    """
    values = values.astype(np.float64)
    squares = np.square(values[1:] - values[:-1])
    prior = _POOLED_DAYS * squares.sum() / len(values) + 1e-10
    n_after = len(values) - n_before
    old, new = values[:n_before].sum() / n_before, values[n_before:].sum() / n_after
    old_sd = math.sqrt((squares[: n_before - 1].sum() + prior) / (2 * (n_before + _POOLED_DAYS)))
    new_sd = math.sqrt((squares[n_before:].sum() + prior) / (2 * (n_after + _POOLED_DAYS)))
    # A busier interval is also noisier, so the value that is as likely in either regime lies
    # nearer the quieter one's mean.
    neutral = (old * new_sd + new * old_sd) / (old_sd + new_sd)
    variance = dependence * (old_sd + new_sd) ** 2 / 4
    ratios: Floats = (neutral - values[:-1]).cumsum() * (2 * (new - old) / variance)
    return ratios


def _weekly_step_ratios(fit: Fit, number: int) -> Floats:
    """For 0, …, N days before: does the level step between two weeks by the change's size?

    Volatility drifts, so a sudden step is evidence of the date beyond the regimes' means. News
    makes steps too, so they are taken to follow Student's t with 4 degrees of freedom.
    """
    sums = fit.features.sums[:, LEVEL]
    steps = np.zeros(len(sums))
    steps[_WEEK:-_WEEK] = (sums[2 * _WEEK :] - 2 * sums[_WEEK:-_WEEK] + sums[: -2 * _WEEK]) / _WEEK
    spread = max(2 * float(steps @ steps) / len(steps), 1e-10)
    missed = steps - fit.shifts[number, LEVEL]
    ratios: Floats = 5 * np.log((spread + steps * steps) / (spread + missed * missed))
    return ratios


def _shape_ratios(fit: Fit, number: int, start: int, cut: int, stop: int) -> Floats:
    """Of the days projected on the features that moved, each weighted by its evidence."""
    z, noise = fit.z[number], fit.noise
    strongest = float(z.max())
    floor = min(max(_SHAPE_MOVED, _LEAST_FRACTION * strongest), 0.9 * strongest)
    evidence = np.maximum(z - floor, 0)
    weights = evidence * np.sign(fit.shifts[number]) / np.sqrt(fit.variances[number])
    values = fit.features.values[start:stop]
    dependence = 1 + evidence @ (noise.persistent[number] / noise.daily) / evidence.sum()
    return step_ratios(values @ weights.astype(values.dtype), cut - start, dependence)
