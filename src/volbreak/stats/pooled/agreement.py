"""Each stock's own shift at a date, and whether the stocks agree on it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from volbreak.stats.arrays import Floats
from volbreak.stats.pooled.panel import Indices, Panel

FEWEST_VOTES = 3
# A standard deviation is this many median absolute deviations, for a normal distribution.
MAD_TO_SD = 1.4826
_FEWEST_DAYS_A_SIDE = 10
_WILD_AT_SDS = 2.5
_AGREEMENT_ALPHA = 0.01
# A little less, since one of the third may fall short by chance.
A_THIRD = 0.3
# A group stands apart if a rank test says so at 0.1%. A small one cannot reach that, so it is also
# enough that the member moved further in this share of all pairs of a member and another stock.
_APART_AT_Z = 3.09
_APART_IN_PAIRS = 0.85


@dataclass(frozen=True)
class Split:
    """The days ``start:cut`` before a change and ``cut:stop`` after it."""

    start: int
    cut: int
    stop: int

    def means(self, values: Floats) -> tuple[Floats, Floats]:
        before, after = values[self.start : self.cut], values[self.cut : self.stop]
        return before.mean(axis=0), after.mean(axis=0)

    def shift(self, values: Floats) -> Floats:
        before, after = self.means(values)
        return after - before


def splits(cuts: list[int], n_days: int) -> list[Split]:
    """Each of the ``cuts``, which are in order, between its neighbours."""
    edges = [0, *cuts, n_days]
    return [Split(*edges[i : i + 3]) for i in range(len(cuts))]


def excess_shifts(panel: Panel, part: slice, common: Floats, split: Split) -> Floats:
    """Each stock's shift in ``part`` beyond that of ``common``; NaN without days on both sides."""
    excess = panel.monthly_excess(part, common)
    means = []
    for months in panel.months_of(split.start, split.cut, split.stop):
        n_days = panel.counts[:, months].sum(axis=1)
        n_days[n_days < _FEWEST_DAYS_A_SIDE] = np.nan
        means.append(excess[:, months].sum(axis=1) / n_days)
    shifts: Floats = means[1] - means[0]
    return shifts


def with_shift(stocks: Indices, shifts: Floats) -> Indices:
    return stocks[~np.isnan(shifts[stocks])]


def share_borne_out(shifts: Floats, pooled: float) -> float:
    """How much of the ``pooled`` shift the typical stock took; 0 if the stocks do not agree.

    Wild stocks are left out, so that they neither make an event nor hide one. The others agree if
    their median is at least half of the pooled shift, and a t-test rejects that they did not move.
    """
    if len(shifts) < FEWEST_VOTES or not pooled:
        return 0.0
    shares = shifts / pooled
    median = np.median(shares)
    distances = np.abs(shares - median)
    usual = shares[distances <= _WILD_AT_SDS * MAD_TO_SD * np.median(distances)]
    error = usual.std(ddof=1) / np.sqrt(len(usual))
    critical = stdtrit(len(usual) - 1, 1 - _AGREEMENT_ALPHA)
    return float(usual.mean()) if median >= 0.5 and usual.mean() > critical * error else 0.0


def is_shared_by_a_third(shifts: Floats, pooled: float) -> bool:
    """Whether a third of the stocks took half the ``pooled`` shift, and a few did not make it.

    So half of it must be left once the quarter that moved furthest count as the least of them.
    """
    if len(shifts) < FEWEST_VOTES or not pooled:
        return False
    shares = np.sort(shifts / pooled)
    limited = shares.clip(max=shares[-max(-(-len(shares) // 4), FEWEST_VOTES)])
    return bool(np.mean(shares >= 0.5) >= A_THIRD and limited.mean() >= 0.5)


def separation(members: Floats, others: Floats) -> float:
    """The two-sample t statistic of a group's shifts against the other stocks', unsigned."""
    squares = members.var() * len(members) + others.var() * len(others)
    variance = squares / (len(members) + len(others) - 2) * (1 / len(members) + 1 / len(others))
    return float(abs(members.mean() - others.mean()) / max(np.sqrt(variance), 1e-12))


def stands_apart(members: Floats, others: Floats) -> bool:
    """Whether a group's shifts are larger than the other stocks', by the Mann–Whitney statistic.

    Stocks' own changes, inside a group and outside it, can move the two medians apart by chance.
    """
    n_pairs = len(members) * len(others)
    larger = np.sort(others).searchsorted(members).sum() / n_pairs
    error = np.sqrt((len(members) + len(others) + 1) / (12 * n_pairs))
    return bool(larger >= min(0.5 + _APART_AT_Z * error, _APART_IN_PAIRS))
