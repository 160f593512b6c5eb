"""Binary segmentation."""

import math
from contextlib import suppress
from itertools import pairwise

from volbreak.errors import UntestableError
from volbreak.stats.paper.dating import date_interval, moved
from volbreak.stats.paper.span import Span
from volbreak.stats.results import ChangePoint, Kind, Regime
from volbreak.stats.returns import typical_ratio
from volbreak.stats.windows import window_of, window_ratio


def changes_and_regimes(whole: Span, intervals: bool) -> tuple[list[ChangePoint], list[Regime]]:
    """Split a tested history until no part rejects. Both lists are in time order."""
    splits = sorted(_rejected_spans(whole), key=lambda span: span.paper.pooled_n_before)
    edges = [0, *(span.paper.pooled_n_before for span in splits), whole.history.n_days]
    regimes = [whole.history.regime(start, stop) for start, stop in pairwise(edges)]
    changes = [
        _change_point(span, before, after, intervals)
        for span, (before, after) in zip(splits, pairwise(regimes), strict=True)
    ]
    return changes, regimes


def _rejected_spans(whole: Span) -> list[Span]:
    rejected, waiting = [], [whole]
    while waiting:
        span = waiting.pop()
        if not span.rejected:
            continue
        rejected.append(span)
        for start, stop in pairwise(
            (span.paper.start, span.paper.pooled_n_before, span.paper.stop)
        ):
            if stop - start >= span.rules.min_days:
                # A part made of identical days has no change in it, and ends its branch.
                with suppress(UntestableError):
                    waiting.append(Span(span.history, start, stop, span.rules, span.depth + 1))
    return rejected


def _change_point(span: Span, before: Regime, after: Regime, intervals: bool) -> ChangePoint:
    paper, kind = span.paper, _kind(span, before, after)
    low, high = _interval(span, kind, before, after) if intervals else (None, None)
    window = window_of(before, after) if intervals and kind != "total" else None
    return ChangePoint(
        n_before=before.stop,
        depth=span.depth,
        global_p=math.exp(paper.global_log_p),
        global_log10_p=paper.global_log_p / math.log(10),
        robust_p=math.exp(span.robust.global_log_p),
        kind=kind,
        shape_n_before=paper.shape.n_before,
        total_n_before=paper.total.n_before,
        dates_disagree=span.dates_disagree if intervals else None,
        n_before_low=low,
        n_before_high=high,
        volatility_ratio=after.volatility / before.volatility,
        window_start=window.start if window else None,
        window_end=window.stop if window else None,
        window_ratio=window_ratio(window, before, after) if window else None,
        typical_ratio=typical_ratio(span.history.variances, before.start, before.stop, after.stop),
    )


def _interval(span: Span, kind: Kind, before: Regime, after: Regime) -> tuple[int, int]:
    """The interval from the two adjacent regimes. In the span that found the change, other
    changes would inflate the noise.
    """
    both = [span.history.shape, span.history.total]
    changed = both if kind == "both" else [span.paper.stronger.series]
    return date_interval(changed, before.start, after.stop, before.stop)


def _kind(span: Span, before: Regime, after: Regime) -> Kind:
    """The stronger test set the date. The other may have rejected for a change elsewhere in the
    span, so its sequence is compared afresh between the two regimes.
    """
    by_shape = span.paper.stronger is span.paper.shape
    other = span.history.total if by_shape else span.history.shape
    if moved(other, before.start, after.stop, before.stop, span.rules.alpha):
        return "both"
    return "shape" if by_shape else "total"
