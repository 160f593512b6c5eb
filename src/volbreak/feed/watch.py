"""Find the spans in which a stock's data, not its volatility, is different."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from volbreak.feed import origin
from volbreak.feed.changes import Cause, FeedChange
from volbreak.feed.history import FEWEST_DAYS, FeedHistory
from volbreak.feed.origin import with_summer_time
from volbreak.feed.prices import (
    bad_prints,
    coarse_steps,
    empty_intervals,
    noise,
    scattered_empty,
    scattered_unchanged,
    stale_opens,
    thinning,
    unchanged_intervals,
)

Finder = Callable[[FeedHistory], Iterable[FeedChange]]

# One fault has several symptoms, and gets the name of the first. Those marked True need the
# facts that only raw rows give.
_FINDERS: tuple[tuple[Finder, bool], ...] = (
    (origin.clock_shifts, True),
    (empty_intervals, True),
    (origin.shortened_ends, True),
    (coarse_steps, False),
    (unchanged_intervals, False),
    (stale_opens, False),
    (bad_prints, True),
    (scattered_empty, True),
    (scattered_unchanged, False),
    (noise, False),
    (origin.other_sources, True),
    (thinning, True),
)
_SAME_EDGE_DAYS = 10
# What a fault also shows as on some of its days, depending on their volatility.
_SIDE_EFFECTS: dict[Cause, set[Cause]] = {
    "clock": {"clock"},
    "price_step": {"stale_prices", "stale_open", "noisy_prices", "smoothed_prices"},
    "stale_prices": {"stale_open"},
    "bad_prints": {"noisy_prices", "missing_intervals"},
}


def find_feed_changes(history: FeedHistory) -> list[FeedChange]:
    """A stock's feed changes, in order. They depend on its own valid days and on nothing else."""
    if history.n_days < 2 * FEWEST_DAYS:
        return []
    changes: list[FeedChange] = []
    for finder, needs_rows in _FINDERS:
        for change in _on_days_with_rows(finder, history) if needs_rows else finder(history):
            _add(changes, change)
    return sorted(
        with_summer_time(history, changes), key=lambda change: (change.start, change.cause)
    )


def _on_days_with_rows(finder: Finder, history: FeedHistory) -> Iterator[FeedChange]:
    """An upgraded home with keep_raw = false knows nothing of the rows of its earlier days."""
    is_unknown = np.isnan(history.facts.source)
    if not is_unknown.any():
        yield from finder(history)
    elif len(known := np.flatnonzero(~is_unknown)) >= 2 * FEWEST_DAYS:
        for change in finder(history.take(known)):
            # Where one that was under way on the first known day began, nothing says.
            if change.start or not known[0]:
                start, stop = int(known[change.start]), int(known[change.stop - 1]) + 1
                yield replace(change, start=start, stop=stop)


def _add(changes: list[FeedChange], new: FeedChange) -> None:
    """Add ``new``, or only its effects if it is another symptom of a known change."""
    for position, known in enumerate(changes):
        overlap = min(new.stop, known.stop) - max(new.start, known.start)
        apart = max(abs(new.start - known.start), abs(new.stop - known.stop))
        is_side_effect = (
            new.cause in _SIDE_EFFECTS.get(known.cause, ())
            and min(new.start - known.start, known.stop - new.stop) >= -_SAME_EDGE_DAYS
        )
        if new.is_gradual and not known.is_harmless and 2 * overlap > new.stop - new.start:
            return
        if overlap > 0 and (apart <= _SAME_EDGE_DAYS or is_side_effect):
            if known.cause == "bad_prints":  # those that were dropped may show only part of it
                known = replace(
                    known, start=min(new.start, known.start), stop=max(new.stop, known.stop)
                )
            changes[position] = replace(
                known,
                intervals=known.intervals and known.intervals | new.intervals,
                ratios=(min(known.ratios[0], new.ratios[0]), max(known.ratios[1], new.ratios[1])),
            )
            return
    changes.append(new)
