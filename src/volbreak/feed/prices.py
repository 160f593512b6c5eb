"""Spans in which the prices are coarser, noisier, smoother, patchier, or flat at the same times."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from volbreak.calendars.calendar import Clock
from volbreak.feed.changes import LONGEST_AUCTION, MAY_BE_AUCTION, Cause, FeedChange
from volbreak.feed.history import (
    FEWEST_DAYS,
    FeedHistory,
    Span,
    has_run,
    reference_days,
    spans_above,
)
from volbreak.feed.origin import clock_change, curve_is_shifted
from volbreak.wording.phrases import time_of_day

# At this coarseness, rounding adds 2% to the day's variance and more to its quiet hours.
_COARSE = 0.35
_STEP_JUMP = 1.7
_NEARBY_DAYS = 40
_BLOCK_DAYS = 25
# A span that is calmer than its surroundings by this factor needs no other explanation.
_CALMER = 1.3
_AUTOCORRELATION_SHIFT = 0.13
# The share of empty intervals by which a span is thinner, and its days' summed excess over that.
_THINNER, _THINNING_EVIDENCE = 0.25, 4

Flags = NDArray[np.bool_]

# The log-likelihood ratio that a span needs: chance gives it in about one place in 10^9.
_EVIDENCE = 20
_NEARLY_ALWAYS, _OFTEN = 0.8, 0.15
_SAME_EDGE_DAYS = 10
_NEARBY_FLAT_DAYS = 60
# Zero returns come by chance, so they must last longer than empty intervals.
_FEWEST_UNCHANGED_DAYS = 8
# A calm spell gives a run of unchanged opens, and there are no other intervals to show it.
_FEWEST_STALE_OPENS = 20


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


def thinning(history: FeedHistory) -> Iterator[FeedChange]:
    """Spans with far more empty intervals than the stock's fullest days, even if slowly gained."""
    if not history.is_often_empty:
        return
    shares = _count(history.is_empty) / history.n_intervals
    fullest = _low_level(shares)
    for span in spans_above(shares, fullest + _THINNER, rise=_THINNING_EVIDENCE, fall=2):
        if not _is_calmer(history, span):
            finding = (
                f"Only {1 - shares[slice(*span)].mean():.0%} of intervals have a price, against "
                f"{1 - fullest:.0%} at best, as when trading thins or a feed has fewer venues"
            )
            yield FeedChange(*span, "missing_intervals", finding, is_gradual=True)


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


def empty_intervals(history: FeedHistory) -> Iterator[FeedChange]:
    if not history.is_often_empty:
        return
    is_empty = history.is_empty
    blocks = _blocks(is_empty, _nearly_always(is_empty, FEWEST_DAYS))
    for span, intervals in _blocks(is_empty, _often(is_empty), is_rare_outside=True):
        # A fault of some days has runs of such days, and one of every day has sharper edges.
        unexplained = np.zeros(history.n_days, dtype=bool)
        unexplained[slice(*span)] = is_empty[slice(*span), intervals].mean(axis=1) > 1 / 2
        related = [block for block in blocks if np.isin(block[1], intervals).any()]
        for other, _ in related:
            unexplained[slice(*other)] = False
        if unexplained.sum() >= 2 * FEWEST_DAYS:
            within = {other for other, _ in related if span[0] <= other[0] and other[1] <= span[1]}
            blocks = [*(block for block in blocks if block[0] not in within), (span, intervals)]
    for span, intervals in blocks:
        yield _described(history, span, intervals)


def unchanged_intervals(history: FeedHistory) -> Iterator[FeedChange]:
    flags = history.is_unchanged
    for span, intervals in _blocks(flags, _nearly_always(flags, _FEWEST_UNCHANGED_DAYS)):
        yield _described(history, span, intervals)


def stale_opens(history: FeedHistory) -> Iterator[FeedChange]:
    """Spans in which each day opens at the last price of the day before."""
    flags = history.opens_unchanged
    for span, _ in _blocks(flags, _nearly_always(flags, _FEWEST_STALE_OPENS)):
        finding = "Each day opens at the last price of the day before"
        yield FeedChange(*span, "stale_open", finding, frozenset({0}))


def _nearly_always(flags: Flags, fewest_days: int) -> dict[int, list[Span]]:
    """For each interval, the spans in which it is flagged for longer than chance would have it."""
    has_long_run = has_run(flags, fewest_days)
    if not has_long_run.any():
        return {}
    by_chance = _EVIDENCE / -np.log(flags.mean(axis=0).clip(1e-9, 0.9))
    n_days = np.maximum(fewest_days, np.minimum(by_chance, len(flags) / 4))
    # Runs are cheap to find, and rule out most intervals of a thin or low-priced stock.
    for length in fewest_days * np.array([1.5, 2, 3, 4, 6]):
        if (has_long_run & (n_days >= length)).any():
            has_long_run &= (n_days < length) | has_run(flags, int(length))
    rises, fall = n_days * (1 - _NEARLY_ALWAYS), FEWEST_DAYS * _NEARLY_ALWAYS
    return {
        int(k): spans_above(flags[:, k], _NEARLY_ALWAYS, float(rises[k]), fall)
        for k in np.flatnonzero(has_long_run)
    }


def _often(flags: Flags) -> dict[int, list[Span]]:
    """For each interval that is far more often flagged than most, the spans in which it is."""
    counts = np.bincount(np.flatnonzero(flags) % flags.shape[1], minlength=flags.shape[1])
    chosen = np.flatnonzero(counts >= 3 * np.sort(counts)[len(counts) * 2 // 5] + 8)
    return {int(k): spans_above(flags[:, k], _OFTEN, rise=6, fall=4) for k in chosen}


def _blocks(
    flags: Flags, candidates: dict[int, list[Span]], is_rare_outside: bool = False
) -> list[tuple[Span, NDArray[np.intp]]]:
    """Gather the candidates into spans and their intervals, keeping those that are no accident."""
    found: list[tuple[Span, NDArray[np.intp]]] = []
    longest_first = sorted((a - b, k, (a, b)) for k, spans in candidates.items() for a, b in spans)
    for _, interval, span in longest_first:
        if any(interval in known and _is_same(span, other) for other, known in found):
            continue
        outside = flags[reference_days(span, candidates[interval], len(flags))]
        inside = flags[slice(*span)]
        rates, expected = inside.mean(axis=0), _expected_rates(inside, outside)
        is_odd = rates >= 0.85 * rates[interval]
        if is_rare_outside:
            is_odd &= (expected <= 0.05) & (rates >= 0.25) & (expected[interval] <= 0.02)
        else:
            is_odd &= (expected <= 0.7) & (rates >= 0.9)
        evidence = len(inside) * _divergence(rates[is_odd], expected[is_odd]).sum()
        if is_odd[interval] and evidence >= _EVIDENCE:
            span = span if is_rare_outside else _trimmed(flags[:, is_odd], span)
            found.append((span, np.flatnonzero(is_odd)))
    return found


def _is_same(span: Span, other: Span) -> bool:
    return max(abs(span[0] - other[0]), abs(span[1] - other[1])) <= _SAME_EDGE_DAYS


def _expected_rates(inside: Flags, outside: Flags) -> NDArray[np.float64]:
    """Each interval's rate outside the span, raised by as much as most intervals rose inside it.

    When volatility falls or trading thins, all intervals are flat more often. That is no fault.
    """
    rates: NDArray[np.float64] = (outside.sum(axis=0) + 0.5) / (len(outside) + 1)
    if len(rates) == 1:
        return rates
    usual = np.clip([np.quantile(r, 0.4) for r in (inside.mean(axis=0), rates)], 0.01, 0.99)
    odds_inside, odds_outside = usual / (1 - usual)
    odds: NDArray[np.float64] = rates / (1 - rates) * max(1, odds_inside / odds_outside)
    return odds / (1 + odds)


def _divergence(rates: NDArray[np.float64], expected: NDArray[np.float64]) -> NDArray[np.float64]:
    rates = rates.clip(max=1 - 1e-9)
    return rates * np.log(rates / expected) + (1 - rates) * np.log((1 - rates) / (1 - expected))


def _trimmed(flags: Flags, span: Span) -> Span:
    """``span`` without the days at its edges on which only a few of its intervals are flagged."""
    full = span[0] + np.flatnonzero(flags[slice(*span)].mean(axis=1) >= _NEARLY_ALWAYS)
    if not len(full):
        return span
    start = int(full[0]) if span[0] else 0
    return start, int(full[-1]) + 1 if span[1] < len(flags) else len(flags)


def _described(history: FeedHistory, span: Span, intervals: NDArray[np.intp]) -> FeedChange:
    days, facts, clock = slice(*span), history.facts, history.clock
    windows = np.split(intervals, np.flatnonzero(np.diff(intervals) > 1) + 1)
    times = [
        f"from {time_of_day(clock.start_of(w[0]))} to {time_of_day(clock.end_of(w[-1]))}"
        for w in windows
    ]
    when = " and ".join(times) if len(times) <= 3 else f"in {len(intervals)} intervals of the day"
    # Where the rows are gone, an unchanged interval may as well have been empty.
    had_rows = ~history.is_empty[days, intervals] & ~np.isnan(facts.source[days, None])

    cause: Cause
    fix = None
    if (facts.n_filled[days] > 0).mean() > 1 / 2:
        cause, finding = "filled_bars", f"The bars {when} have no volume and repeat the last price"
    elif len(windows) > history.n_intervals / 4:
        cause, finding = "bar_length", f"The bars are longer than the {clock.minutes}-minute grid"
    elif (had_rows & history.is_unchanged[days, intervals]).mean() > 1 / 2:
        cause, finding = "stale_prices", f"The price does not change {when}"
    else:
        is_last = intervals[-1] == history.n_intervals - 1
        cause = (
            "late_start" if intervals[0] == 0 else "early_end" if is_last else "missing_intervals"
        )
        finding = f"There are no prices {when}"
        shift = {"late_start": len(intervals), "early_end": -len(intervals)}.get(cause)
        is_one_end = len(windows) == 1 and history.is_unchanged[days, intervals].mean() > 0.9
        if shift and is_one_end and curve_is_shifted(history, span, shift):
            return clock_change(history, *span, shift * clock.minutes)
    if len(others := np.setdiff1d(_emptier(history, span), intervals)) > len(intervals):
        finding += f". On many of these days, {len(others)} more intervals have no prices"
        cause = "missing_intervals" if cause in ("late_start", "early_end") else cause
    elif cause != "bar_length" and all(_fits_auction(window, clock) for window in windows):
        fix = MAY_BE_AUCTION
    # The next interval takes up the move that these have missed.
    flat = np.union1d(intervals, others)
    distorted = np.union1d(flat, np.minimum(flat + 1, history.n_intervals - 1))
    return FeedChange(*span, cause, finding, frozenset(distorted.tolist()), fix=fix)


def _emptier(history: FeedHistory, span: Span) -> NDArray[np.intp]:
    """The intervals that are often empty in ``span``, and rarely on one side of it."""
    (start, stop), is_empty = span, history.is_empty
    sides = [
        side
        for side in (is_empty[:start][-_NEARBY_FLAT_DAYS:], is_empty[stop:][:_NEARBY_FLAT_DAYS])
        if len(side)
    ]
    rates = is_empty[start:stop].mean(axis=0)
    usual = np.min([side.mean(axis=0) for side in sides or [is_empty]], axis=0)
    is_emptier = (rates >= _OFTEN) & (rates >= 4 * usual)
    evidence = (stop - start) * _divergence(rates.clip(_OFTEN), usual.clip(0.01, 0.99))
    return np.flatnonzero(is_emptier & (evidence >= _EVIDENCE / 4))


def _fits_auction(window: NDArray[np.intp], clock: Clock) -> bool:
    """Whether these intervals lie within a few minutes of the open, a break or the close."""
    start, end = window[0] * clock.minutes, (window[-1] + 1) * clock.minutes
    bounds = (0, clock.morning, clock.length)
    return any(max(end, bound) - min(start, bound) <= LONGEST_AUCTION for bound in bounds)
