"""What the feed watch knows of one stock, and finding spans in its daily series.

A span is ``start:stop``, as in a slice.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volbreak.calendars.calendar import Clock
from volbreak.grids.facts import DayFacts

Span = tuple[int, int]

# Fewer days than this are an incident, not a change of feed.
FEWEST_DAYS = 5
_REFERENCE_DAYS = 120


def spans_above(values: NDArray[Any], threshold: float, rise: float, fall: float) -> list[Span]:
    """The spans over which the sum of ``values - threshold`` reaches ``rise``, in order.

    A span ends only where that sum then loses ``fall``, so a few odd days do not break it. One that
    covers nearly the whole series is no change, and is left out.
    """
    n_days = len(values)
    sums = np.zeros(n_days + 1)
    np.cumsum(values - threshold, out=sums[1:])
    spans, parts = [], [(0, n_days)]
    while parts:
        low, high = parts.pop()
        start, stop, gain = _largest_rise(sums, low, high)
        if gain < rise - 1e-9:
            continue
        dip_start, dip_stop, loss = _largest_rise(-sums, start, stop)
        if loss >= fall - 1e-9:
            parts += [(low, dip_start), (dip_stop, high)]
        else:
            spans.append((start, stop))
            parts += [(low, start), (stop, high)]
    spans = [
        (0 if start < FEWEST_DAYS else start, n_days if n_days - stop < FEWEST_DAYS else stop)
        for start, stop in sorted(spans)
    ]
    return [span for span in spans if span != (0, n_days)]


def _largest_rise(sums: NDArray[np.float64], low: int, high: int) -> tuple[int, int, float]:
    part = sums[low : high + 1]
    rises = part - np.minimum.accumulate(part)
    stop = int(rises.argmax())
    return low + int(part[: stop + 1].argmin()), low + stop, float(rises[stop])


def reference_days(span: Span, spans: list[Span], n_days: int) -> NDArray[np.intp]:
    """The days nearest to ``span`` that lie in none of ``spans``: those to compare it with."""
    is_free = np.ones(n_days, dtype=bool)
    for start, stop in spans:
        is_free[start:stop] = False
    free = np.flatnonzero(is_free)
    distance = np.maximum(span[0] - free, free - span[1] + 1)
    return free[np.argsort(distance, kind="stable")[:_REFERENCE_DAYS]]


def has_run(flags: NDArray[np.bool_], length: int) -> NDArray[np.bool_]:
    """For each column of ``flags``, whether it is true on ``length`` days in a row."""
    covered = 1
    while covered < length:
        step = min(covered, length - covered)
        flags = flags[step:] & flags[:-step]
        covered += step
    # Far faster than a reduction down the columns, in the usual case of no run at all.
    return np.bincount(np.flatnonzero(flags) % flags.shape[1], minlength=flags.shape[1]) > 0


@dataclass(frozen=True)
class Steady:
    """A span in which a fact has one ``value`` on most days."""

    start: int
    stop: int
    value: float


def steady_spans(values: NDArray[Any]) -> list[Steady]:
    """Cut the series wherever its usual value changes. Empty if it never does. NaN is unknown."""
    if np.count_nonzero(values > np.fmin.reduce(values)) < FEWEST_DAYS:
        return []
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(values))
    runs = starts[lengths >= FEWEST_DAYS]
    if len(runs) < 2 or (values[runs] == values[runs[0]]).all():
        return []
    cuts, levels = [0], [values[runs[0]]]
    for before, after in pairwise(runs):
        if values[before] != values[after]:
            between = values[before:after]
            lead = (between == values[before]).cumsum() - (between == values[after]).cumsum()
            cuts.append(int(before + lead.argmax() + 1))
            levels.append(values[after])
    stops = [*cuts[1:], len(values)]
    return list(map(Steady, cuts, stops, map(float, levels)))


def departures(values: NDArray[Any], usual: float | None = None) -> Iterator[tuple[Steady, float]]:
    """Each steady span whose value is not the usual one, with that value.

    The usual value is ``usual`` if some span has it, else the first span's. A span counts only if
    it is clearly apart: each of the two values is the rule on its side, and rare on the other.
    """
    spans = steady_spans(values)
    if not spans:
        return
    if usual is None or all(span.value != usual for span in spans):
        usual = spans[0].value
    outside = np.concatenate([values[s.start : s.stop] for s in spans if s.value == usual])
    for span in spans:
        inside = values[span.start : span.stop]
        n_own, n_usual = (inside == span.value).sum(), (inside == usual).sum()
        share_outside = ((outside == span.value).sum() + 0.5) / (len(outside) + 1)
        is_rule = n_own > len(inside) / 2 and (outside == usual).mean() > 1 / 2
        is_apart = n_usual <= 0.05 * len(inside) and n_own * -np.log(share_outside) > 20
        if span.value != usual and is_rule and is_apart:
            yield span, usual


@dataclass(frozen=True, eq=False)
class FeedHistory:
    """A stock's valid days in order: their (N, K + 1) prices, and their facts."""

    prices: NDArray[np.float64]
    facts: DayFacts
    clock: Clock

    @property
    def n_days(self) -> int:
        return len(self.prices)

    @property
    def n_intervals(self) -> int:
        return int(self.prices.shape[1] - 1)

    @cached_property
    def _repeats(self) -> NDArray[np.bool_]:
        prices, repeats = self.prices.ravel(), np.zeros(self.prices.shape, dtype=bool)
        np.equal(prices[1:], prices[:-1], out=repeats.ravel()[1:])
        return repeats

    @property
    def opens_unchanged(self) -> NDArray[np.bool_]:
        """For each day, as a column, whether it opens at the last price of the day before."""
        return np.ascontiguousarray(self._repeats[:, :1])

    @cached_property
    def is_unchanged(self) -> NDArray[np.bool_]:
        """For each day and interval, whether its return is zero, as an empty interval's is."""
        return np.ascontiguousarray(self._repeats[:, 1:])

    @cached_property
    def is_empty(self) -> NDArray[np.bool_]:
        return self.facts.is_empty(self.n_intervals)

    @cached_property
    def is_often_empty(self) -> bool:
        """Whether empty intervals ever come close together. Most stocks need no closer look."""
        bits = self.facts.empty_intervals
        days = np.flatnonzero(bits.ravel() != 0) // bits.shape[1]
        return bool((days[FEWEST_DAYS - 1 :] - days[: 1 - FEWEST_DAYS] < 4 * FEWEST_DAYS).any())

    @cached_property
    def coarseness(self) -> NDArray[np.float64]:
        """Each day's price step over its root mean square return."""
        return self.facts.price_step / self.facts.volatility * float(np.sqrt(self.n_intervals))

    def take(self, days: NDArray[np.intp]) -> "FeedHistory":
        return FeedHistory(self.prices[days], self.facts.take(days), self.clock)
