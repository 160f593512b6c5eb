"""A test of a change on a known date, against the same difference at the history's other dates.

Volatility drifts, so any two periods differ by more than their daily noise allows. If the date had
nothing to do with the prices, though, its difference is as likely to hold any rank among those of
all dates. That rank is the p-value. docs/compare.md has the details.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volbreak.stats.arrays import Floats, Integers
from volbreak.stats.days import interval_sizes

LEVEL = 0
"""The row of the level in `Design.differences`. Row 1 + i is that of window i."""

_ALPHA = 0.05
_FEWEST_DATES = 100
# Keeps a ratio finite where the price does not move. It is a fraction of an even share.
_LEAST_SHARE = 0.001
# The widths that a search tries: these numbers of intervals, and of minutes.
_NARROW = (1, 2, 3)
_MINUTES = (5, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240, 360)
# A date near the history's end has neighbours on one side only, so it outranks them more easily.
# Counting them twice still rejects 6% or 7% of such dates.
_ONE_SIDED_WEIGHT = 3
_NOISE_LAG = 2
# In a history as long as this many sides, a window's spread counts as much as its daily noise.
_SIDES_FOR_HALF_TRUST = 30


@dataclass(frozen=True)
class Estimate:
    """The ratio of one row of the differences. Too short a history gives no interval and no p."""

    row: int
    ratio: float
    low: float | None = None
    high: float | None = None
    p: float | None = None


def usual_side(n_sessions: int) -> int:
    """The sessions a side. More have less noise, but leave fewer dates untouched by a change."""
    return 120 if n_sessions >= 750 else 60


def longest_side(n_sessions: int) -> int:
    """The most sessions a side for which a history of this length gives a p-value."""
    return min((n_sessions + 1 - _FEWEST_DATES) // 2, (n_sessions + 1) // 3)


def windows_to_search(n_intervals: int, minutes: int) -> list[range]:
    """Windows of two intervals up to half the day. The wider they are, the further apart."""
    widths = {*_NARROW, *(length // minutes for length in _MINUTES)}
    return [
        range(start, start + width)
        for width in sorted(widths)
        if 1 < width <= n_intervals / 2
        for start in sorted({*range(0, n_intervals - width, width // 4 or 1), n_intervals - width})
    ]


@dataclass(frozen=True, eq=False)
class Design:
    """What is compared: ``n_before`` sessions with the ``n_after`` that begin at number ``date``.

    The history has ``n_sessions``, counted from 0. ``windows`` begins with each single interval.
    """

    n_sessions: int
    date: int
    n_before: int
    n_after: int
    windows: list[range]

    @property
    def column(self) -> int:
        """The date's column in the differences."""
        return self.date - self.n_before

    @property
    def sessions_needed(self) -> int:
        """The length of history that gives a p-value."""
        return self.n_before + self.n_after + self._fewest_dates - 1

    def differences(
        self,
        sessions: Integers,
        prices: Floats,
        highs: Floats | None = None,
        lows: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """One stock's log ratios of after over before, and its windows' log shares before the date.

        ``prices`` are those of the numbered ``sessions``. The ratios have a row for the level and
        each window, and a column for each date. They are NaN where the stock lacks more than half
        of the sessions on one side.
        """
        moves = np.abs(np.diff(np.log(prices)))
        volatility = np.linalg.norm(moves, axis=1)
        if highs is not None:
            moves = interval_sizes(prices, highs, lows)
        moved = volatility > 0
        sessions, moves, volatility = sessions[moved] + 1, moves[moved], volatility[moved]
        # Running sums of the days, of their levels, and of the roots of their intervals' shares.
        sums = np.zeros((2 + moves.shape[1], self.n_sessions + 1))
        sums[0, sessions], sums[1, sessions] = 1, np.log(volatility)
        sums[2:, sessions] = moves.T / np.linalg.norm(moves, axis=1)
        sums.cumsum(axis=1, out=sums)
        before = self._measures(sums, self.n_before)
        after = before if self.n_after == self.n_before else self._measures(sums, self.n_after)
        return after[:, self.n_before :] - before[:, : -self.n_after], before[1:, self.column]

    def _measures(self, sums: Floats, length: int) -> Floats:
        """The log volatility and the windows' log shares, of every run of ``length`` sessions."""
        totals = sums[:, length:] - sums[:, :-length]
        n_days = np.where(2 * totals[0] >= length, totals[0], np.nan)
        variances = np.square(totals[1:])
        variances[0] = 0
        variances[1:] += _LEAST_SHARE * variances[1:].mean(axis=0)
        variances.cumsum(axis=0, out=variances)
        variances /= np.where(np.isnan(n_days), np.nan, variances[-1])
        starts, stops = self._edges
        measures = np.empty((1 + len(starts), len(n_days)))
        measures[LEVEL] = totals[1] / n_days
        np.log(variances[stops] - variances[starts], out=measures[1:])
        return measures

    def estimate(self, differences: Floats, rows: range) -> Estimate:
        """The estimate of one row, or of the strongest of several, allowing for that choice."""
        is_known = ~np.isnan(differences[LEVEL])
        values = differences[rows.start : rows.stop]
        values = values if is_known.all() else values[:, is_known]
        lags = np.flatnonzero(is_known) - self.column
        own = int(lags.searchsorted(0))
        near = np.flatnonzero((-self.n_after < lags) & (lags < self.n_before) & (lags != 0))
        weights = np.ones(len(lags))
        weights[near[(-lags[near] < lags[0]) | (-lags[near] > lags[-1])]] = _ONE_SIDED_WEIGHT
        weights /= weights.sum()
        noise = self._noise(values, weights)
        scores = np.abs(values) / noise[:, None]
        if len(lags) < self._fewest_dates:
            best = int(self._fits(values[:, own], noise).argmax()) if len(rows) > 1 else 0
            return Estimate(rows[best], math.exp(values[best, own]))

        strongest = scores.max(axis=0)
        is_as_large = strongest >= strongest[own]
        # A change shows in part at the dates around it too.
        parts = self._parts_seen(lags[near], values[:, own] / 2, is_linear=rows[0] == LEVEL)

        best = int(scores[:, own].argmax())
        if len(rows) > 1:
            unexplained = np.abs(values[:, near] - parts * values[:, [own]]) / noise[:, None]
            strongest[near] = np.minimum(strongest[near], unexplained.max(axis=0))
            if (is_clear := scores[:, own] > _upper_quantile(strongest, weights)).any():
                best = int(np.where(is_clear, self._fits(values[:, own], noise), -1).argmax())
        found = float(values[best, own])

        # How far below and above the estimate a true change would leave each date's difference
        # as large as this one's.
        rest, part = values[best].copy(), np.zeros(len(lags))
        rest[near] -= parts[best] * found
        part[near] = parts[best]
        below = np.abs(rest) / (1 - part * np.sign(rest))
        above = np.abs(rest) / (1 + part * np.sign(rest))
        if len(rows) > 1:
            below, above = np.maximum([below, above], noise[best] * strongest)
        towards_none = below if found > 0 else above
        towards_none[is_as_large] = np.maximum(towards_none[is_as_large], abs(found))
        below[own] = above[own] = np.inf

        low, high = found - _upper_quantile(below, weights), found + _upper_quantile(above, weights)
        p = min(float(weights[towards_none >= abs(found)].sum()), 1.0)
        return Estimate(rows[best], math.exp(found), math.exp(low), math.exp(high), p)

    def _noise(self, values: Floats, weights: Floats) -> Floats:
        """Each row's usual size, which puts the windows of a search on one scale.

        A row's spread over the dates holds its drift and its seasons, but in a short history it is
        mostly the change itself. Its movement over two days holds none of these.
        """
        before, after = 1 / self.n_before, 1 / self.n_after
        moves = values[:, _NOISE_LAG:] - values[:, :-_NOISE_LAG]
        # The variance of a difference, if days were independent.
        daily = np.einsum("ij,ij->i", moves, moves) / max(moves.shape[1], 1) / _NOISE_LAG
        daily *= (before + after) / (before**2 + after**2 + (before + after) ** 2)
        spread = np.square(values) @ weights
        n_sides = 2 * values.shape[1] / (self.n_before + self.n_after)
        trust = n_sides / (n_sides + _SIDES_FOR_HALF_TRUST)
        noise: Floats = np.sqrt(trust * spread + (1 - trust) * daily) + 1e-9
        return noise

    def _fits(self, ratios: Floats, noise: Floats) -> Floats:
        """How well a change of each window alone explains the log ratios of the single intervals.

        One interval that triples raises the share of every window around it, as clearly as its
        own. It also lowers all other shares, which the median takes out.
        """
        starts, stops = self._edges
        singles = slice(stops.max())
        scores = (ratios[singles] - np.median(ratios[singles])) / noise[singles]
        sums = np.concatenate([[0], scores.cumsum()])
        fits: Floats = np.abs(sums[stops] - sums[starts]) / np.sqrt(stops - starts)
        return fits

    def _parts_seen(self, lags: Integers, steps: Floats, is_linear: bool) -> Floats:
        """The part of each step in log volatility that shows in the differences ``lags`` later."""
        # The share of the days after the step, on the side that straddles it.
        late = np.where(lags < 0, 1 + lags / self.n_after, lags / self.n_before)
        if is_linear:
            mixed = np.tile(late, (len(steps), 1))
        else:  # a share comes from the mean of the days, not of their logarithms
            steps = np.where(steps == 0, 1e-9, steps)[:, None]
            mixed = np.log1p(late * np.expm1(steps)) / steps
        return np.where(lags < 0, mixed, 1 - mixed)

    @property
    def _fewest_dates(self) -> int:
        return max(_FEWEST_DATES, self.n_before, self.n_after)

    @cached_property
    def _edges(self) -> Integers:
        return np.array([(window.start, window.stop) for window in self.windows]).T


def _upper_quantile(values: Floats, weights: Floats) -> float:
    """The largest of the values that, with those above it, has a weight of ``_ALPHA``."""
    order = values.argsort()[::-1]
    return float(values[order[weights[order].cumsum().searchsorted(_ALPHA)]])
