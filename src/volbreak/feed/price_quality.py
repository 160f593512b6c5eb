"""Spans in which the prices are coarser, noisier, smoother or patchier, all through the day."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from volbreak.feed.changes import Cause, FeedChange
from volbreak.feed.history import FeedHistory
from volbreak.feed.spans import FEWEST_DAYS, Span, has_run, reference_days, spans_above

# At this coarseness, rounding adds 2% to the day's variance and more to its quiet hours.
_COARSE = 0.35
_STEP_JUMP = 1.7
_NEARBY_DAYS = 40
_BLOCK_DAYS = 25
# A span that is calmer than its surroundings by this factor needs no other explanation.
_CALMER = 1.3
_AUTOCORRELATION_SHIFT = 0.13


def coarse_steps(history: FeedHistory) -> Iterator[FeedChange]:
    """Spans that begin or end with a jump in the price step, as at a split, and are coarse.

    The edges depend on the step against the price alone. Against a typical move, the step also
    shrinks whenever volatility rises.
    """
    coarseness = history.coarseness
    if not has_run(coarseness[:, None] >= _COARSE, FEWEST_DAYS)[0]:
        return
    # A running median removes odd days and leaves a jump where it is.
    padded = np.pad(history.facts.price_step, FEWEST_DAYS - 1, mode="reflect")
    steps = np.sort(sliding_window_view(padded, 2 * FEWEST_DAYS - 1))[:, FEWEST_DAYS - 1]
    jumps = np.flatnonzero(np.abs(np.diff(np.log(steps))) >= np.log(_STEP_JUMP)) + 1
    edges = [0, *jumps.tolist(), history.n_days]
    for start, stop in pairwise(edges):
        first = slice(start, min(start + _NEARBY_DAYS, stop))
        last = slice(max(stop - _NEARBY_DAYS, start), stop)
        sides = [
            (np.median(steps[inside]) / np.median(steps[outside]), np.median(coarseness[inside]))
            for inside, outside in (
                (first, slice(max(start - FEWEST_DAYS, 0), start)),
                (last, slice(stop, stop + FEWEST_DAYS)),
            )
            if len(steps[outside])
        ]
        coarse = [size for jump, size in sides if jump >= _STEP_JUMP and size >= _COARSE]
        if coarse and stop - start >= 2 * FEWEST_DAYS:
            size = float(max(coarse))
            finding = (
                f"The smallest price step is {size:.0%} of a typical move, so rounding matters"
            )
            yield FeedChange(start, stop, "price_step", finding, ratios=(0.95, 1.1 + size**2 / 2))


def bad_prints(history: FeedHistory) -> Iterator[FeedChange]:
    counts = history.facts.n_bad_prints
    if np.count_nonzero(counts) < FEWEST_DAYS:
        return
    has_any = counts > 0
    threshold = min(0.08 + 2 * _low_level(has_any), 0.7)
    for start, stop in spans_above(has_any, threshold, rise=4, fall=4):
        finding = "Prices often jump and return at once, and were dropped as bad prints"
        yield FeedChange(start, stop, "bad_prints", finding, ratios=(0.95, np.inf))


def noise(history: FeedHistory) -> Iterator[FeedChange]:
    """Spans in which moves are undone by the next, or carried on by it, far more than elsewhere."""
    autocorrelation, volatility = history.facts.autocorrelation, history.facts.volatility
    # Rounding makes it negative too, and more so whenever volatility falls.
    reversal = -autocorrelation - history.coarseness**2 / 12
    for start, stop in _raised(reversal, history.n_intervals):
        # New noise adds variance. The usual bid-ask bounce only stands out more on calm days.
        outside = reference_days((start, stop), [(start, stop)], history.n_days)
        if np.median(volatility[start:stop]) > 0.9 * np.median(volatility[outside]):
            finding = "Moves are often undone in the next interval, as noise in the prices is"
            yield FeedChange(start, stop, "noisy_prices", finding, ratios=(0.95, np.inf))
    for start, stop in _raised(autocorrelation, history.n_intervals):
        finding = "Moves carry on into the next interval, as those of averaged prices do"
        yield FeedChange(start, stop, "smoothed_prices", finding, ratios=(0.5, 1.05))


def _raised(values: NDArray[Any], n_intervals: int) -> Iterator[Span]:
    """The spans in which a daily autocorrelation, whose variance is about 1.5 / K, is raised."""
    evidence = 200 / n_intervals
    spans = spans_above(values, max(_low_level(values), 0) + 0.1, evidence, evidence)
    for span in spans:
        outside = values[reference_days(span, spans, len(values))]
        inside = values[slice(*span)]
        error = np.sqrt(1.5 / n_intervals * (1 / len(inside) + 1 / max(len(outside), 1)))
        if len(outside) and inside.mean() - outside.mean() > max(_AUTOCORRELATION_SHIFT, 6 * error):
            yield span


def scattered_empty(history: FeedHistory) -> Iterator[FeedChange]:
    """Spans with empty intervals at any time of day, where the days around them have none."""
    if not history.is_often_empty:
        return
    shares = _count(history.is_empty) / history.n_intervals
    for span in _patchy(history, shares):
        is_filled = (history.facts.n_filled[slice(*span)] > 0).mean() > 1 / 2
        cause: Cause = "filled_bars" if is_filled else "missing_intervals"
        what = "bars with no volume that repeat the last price" if is_filled else "no prices"
        yield FeedChange(*span, cause, f"Intervals all through the day have {what}")


def scattered_unchanged(history: FeedHistory) -> Iterator[FeedChange]:
    """Spans with more zero returns than the price step accounts for."""
    counts = _count(history.is_unchanged)
    if history.is_often_empty:
        counts -= _count(history.is_empty)
    # Rounding leaves 0.4 of the coarseness unchanged if returns are normal, and more in real ones.
    excess = counts / history.n_intervals - 0.8 * history.coarseness
    for span in _patchy(history, excess):
        finding = "The price is unchanged in many more intervals than its step accounts for"
        yield FeedChange(*span, "stale_prices", finding)


def _count(flags: NDArray[np.bool_]) -> NDArray[np.int16]:
    counts: NDArray[np.int16] = np.einsum("ij->i", flags.view(np.int8), dtype=np.int16)
    return counts


def _patchy(history: FeedHistory, shares: NDArray[Any]) -> Iterator[Span]:
    """The spans in which a daily share is a tenth or more, and jumps there from nearly nothing."""
    spans = spans_above(shares.clip(0, 0.15), 0.06, rise=0.6, fall=0.5)
    for start, stop in spans:
        inside = shares[start:stop]
        outside = shares[reference_days((start, stop), spans, len(shares))[:_NEARBY_DAYS]]
        edges = [inside[:10]] * (start > 0) + [inside[-10:]] * (stop < len(shares))
        is_abrupt = len(outside) and outside.clip(0).mean() <= 0.015
        if (
            is_abrupt
            and min(map(np.mean, edges)) >= 0.08
            and not _is_calmer(history, (start, stop))
        ):
            yield start, stop


def _low_level(values: NDArray[Any]) -> float:
    """The mean of ``values`` in a block of days that is lower than nine in ten."""
    size = min(_BLOCK_DAYS, len(values))
    means = values[: len(values) // size * size].reshape(-1, size).mean(axis=1)
    return float(np.sort(means)[len(means) // 10])


def _is_calmer(history: FeedHistory, span: Span) -> bool:
    """Whether volatility is lower within each edge of ``span`` than beyond it.

    Calm days have fewer trades and more zero returns than a crash. There the data differs because
    of the volatility, not the other way round.
    """
    (start, stop), volatility = span, history.facts.volatility
    inside = volatility[start:stop]
    sides = (
        (inside[:_NEARBY_DAYS], volatility[:start][-_NEARBY_DAYS // 2 :]),
        (inside[-_NEARBY_DAYS:], volatility[stop:][: _NEARBY_DAYS // 2]),
    )
    return all(_CALMER * np.median(a) < np.median(b) for a, b in sides if len(b))
