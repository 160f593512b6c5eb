"""How a kind of day differs from the forecast of an ordinary one, learnt from its earlier days."""

from typing import NamedTuple

import numpy as np

from volbreak.stats.arrays import Flags, Floats, Integers
from volbreak.stats.forecasting import FLOOR, PRIOR_DAYS, VARIANCE_CAP, WIDTHS, smoothed

_HALF_LIFE_SESSIONS = 1000
# A difference of fewer standard errors than these is shrunk to nothing.
_CURVE_Z, _LEVEL_Z = 2.5, 2.0
# The relative variance of a day's realized variance about its forecast, until days show it.
_LEVEL_NOISE = 0.3


class Ratios(NamedTuple):
    """A row a day, against a forecast: the ``curve`` of K volatilities, and the day's variance."""

    curve: Floats
    level: Floats

    def take(self, rows: Integers) -> "Ratios":
        return Ratios(self.curve[rows], self.level[rows])

    def over(self, other: "Ratios") -> "Ratios":
        curve = self.curve / other.curve
        return Ratios(curve / curve.mean(axis=1, keepdims=True), self.level / other.level)

    def shifted(self, by: Integers) -> "Ratios":
        """With each curve later by some intervals. Its ends fill the space."""
        columns = np.arange(self.curve.shape[1]) - by[:, None]
        columns = columns.clip(0, self.curve.shape[1] - 1)
        return Ratios(np.take_along_axis(self.curve, columns, axis=1), self.level)

    def applied_to(self, variances: Floats) -> Floats:
        """The curve moves variance within the day, and the level alone changes their sum."""
        moved = variances * self.curve**2
        scaled: Floats = moved * (self.level * variances.sum(axis=1) / moved.sum(axis=1))[:, None]
        return scaled


class Learnt(NamedTuple):
    """A kind's ``factors`` at first, and after each of the sessions on which it was seen."""

    seen_on: Integers
    factors: Ratios

    def before(self, sessions: Integers) -> Ratios:
        return self.factors.take(self.seen_on.searchsorted(sessions))


def surprises(sizes: Floats, variances: Floats) -> Ratios:
    """Days' return ``sizes`` against their forecast. An interval that a day lacks is NaN."""
    sizes = np.where(_is_cut_off(sizes), np.nan, sizes)
    curve = sizes / np.sqrt(variances)
    curve /= np.nanmean(curve, axis=1, keepdims=True)
    level = np.nansum(sizes**2, axis=1) / np.where(np.isnan(sizes), 0, variances).sum(axis=1)
    curve = np.nan_to_num(curve, nan=1.0)
    return Ratios(curve, np.minimum(level, VARIANCE_CAP))


def _is_cut_off(sizes: Floats) -> Flags:
    """The intervals before a day's first move and after its last, if they are not just a few."""
    is_still, fewest = ~(sizes > 0), max(sizes.shape[1] // 20, 2)
    early, late = (np.logical_and.accumulate(is_still[:, ::way], axis=1) for way in (1, -1))
    is_cut: Flags = (early & early[:, [fewest - 1]]) | (late & late[:, [fewest - 1]])[:, ::-1]
    return is_cut & ~is_still.all(axis=1, keepdims=True)


def learn(seen: Ratios, seen_on: Integers) -> Learnt:
    """From the days of one kind, and the ascending numbers of their sessions."""
    weights = np.exp2((seen_on - seen_on[:1]) / _HALF_LIFE_SESSIONS)[:, None]
    totals = weights.cumsum(axis=0)
    n_days = totals**2 / (weights**2).cumsum(axis=0)

    def mean_and_noise(values: Floats) -> tuple[Floats, Floats]:
        """The running mean, and the days' variance about it relative to its square."""
        mean, square = ((weights * v).cumsum(axis=0) / totals for v in (values, values**2))
        return mean, square / np.maximum(mean, FLOOR) ** 2 - (mean > FLOOR)

    def squared_error(noise: Floats, prior: Floats | float) -> Floats:
        error: Floats = (n_days * noise + PRIOR_DAYS * prior) / (n_days - 1 + PRIOR_DAYS) / n_days
        return error

    # Fitted from coarse to fine. Stocks move together, so the noise is measured between days.
    mean, curve = mean_and_noise(seen.curve)[0], np.ones_like(seen.curve)
    for width in WIDTHS:
        noise = mean_and_noise(smoothed(seen.curve, width)[0])[1]
        typical = noise.mean(axis=1, keepdims=True) * n_days / np.maximum(n_days - 1, FLOOR)
        difference = smoothed(mean / curve - 1, width)[0]
        kept = _garrote(difference, squared_error(noise, typical), _CURVE_Z)
        curve *= np.maximum(1 + difference * kept * (n_days - 1) / (n_days + 1), FLOOR)

    mean, noise = mean_and_noise(seen.level[:, None])
    kept = _garrote(np.log(mean), squared_error(noise, _LEVEL_NOISE), _LEVEL_Z)
    level = 1 + (mean - 1) * kept * (n_days > 1)
    return Learnt(seen_on, Ratios(np.vstack([np.ones(curve.shape[1]), curve]), np.append(1, level)))


def _garrote(difference: Floats, squared_error: Floats, z: float) -> Floats:
    """The part of each difference to keep, by Breiman's (1995) non-negative garrote."""
    kept: Floats = np.maximum(1 - z * z * squared_error / (difference**2 + 1e-12), 0)
    return kept
