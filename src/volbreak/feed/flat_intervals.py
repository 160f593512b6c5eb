"""Spans in which the same intervals are empty, or unchanged, day after day."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from volbreak.calendars.calendar import Clock
from volbreak.feed.changes import LONGEST_AUCTION, MAY_BE_AUCTION, Cause, FeedChange
from volbreak.feed.history import FeedHistory
from volbreak.feed.origin import clock_change, curve_is_shifted
from volbreak.feed.spans import FEWEST_DAYS, Span, has_run, reference_days, spans_above
from volbreak.wording.phrases import time_of_day

Flags = NDArray[np.bool_]

# The log-likelihood ratio that a span needs: chance gives it in about one place in 10^9.
_EVIDENCE = 20
_NEARLY_ALWAYS, _OFTEN = 0.8, 0.15
_SAME_EDGE_DAYS = 10
_NEARBY_DAYS = 60
# Zero returns come by chance, so they must last longer than empty intervals.
_FEWEST_UNCHANGED_DAYS = 8
# A calm spell gives a run of unchanged opens, and there are no other intervals to show it.
_FEWEST_STALE_OPENS = 20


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
        for side in (is_empty[:start][-_NEARBY_DAYS:], is_empty[stop:][:_NEARBY_DAYS])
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
