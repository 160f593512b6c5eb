"""One stock's rows of each per-stock table. A column that a row leaves out is null."""

import datetime as dt
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from volbreak.analysis.forecast import stock_forecasts
from volbreak.analysis.stock import Row, Stock
from volbreak.calendars.calendar import Clock, clock_of_year
from volbreak.feed.suspects import suspect_causes
from volbreak.stats.extremes import why_closes
from volbreak.stats.gaps import large_gap, overnight_gaps
from volbreak.stats.methods import METHODS

if TYPE_CHECKING:
    from volbreak.stats.results import Analysis

# The fields of the statistics' results that are columns under the same name.
_DETECTION_FIELDS = (
    *(
        f"{test}_{part}"
        for test in ("shape", "total", "global")
        for part in ("stat", "p", "log10_p")
    ),
    *("robust_p", "robust_shape_p", "robust_total_p", "long_run_variance", "dates_disagree"),
)
_CHANGE_FIELDS = (
    *("depth", "global_p", "global_log10_p", "robust_p", "kind", "volatility_ratio"),
    *("dates_disagree", "method", "search_p"),
    *("window_ratio", "typical_ratio", "other_window_ratio", "course", "course_ratio"),
)
# The date columns of a change, each with the field that counts the days up to it.
_CHANGE_DATES = {
    "change_date": "n_before",
    "date_low": "n_before_low",
    "date_high": "n_before_high",
    "shape_date": "shape_n_before",
    "total_date": "total_n_before",
    "compared_until": "compared_stop",
    "course_end": "course_end",
    "finding_date": "finding_n_before",
}
# The same, with the field that counts the days before it.
_DAYS_AFTER = {
    "next_date": "n_before",
    "compared_from": "compared_start",
    "course_start": "course_start",
    "course_peak": "course_peak",
}


def stock_summary(stock: Stock) -> Iterator[Row]:
    n_days, analysis, settings = len(stock.dates), stock.analysis, stock.settings
    gap = int(np.diff(stock.dates).max().astype(int)) if n_days > 1 else None
    history = {
        "n_days": n_days,
        "first_date": stock.day(1) if n_days else None,
        "last_date": stock.day(n_days) if n_days else None,
        "longest_gap_days": gap,
        "long_gap": gap is not None and gap > settings.long_gap_days,
    }
    if analysis:
        yield history | _tests(stock, analysis)
    else:
        too_few = "too_short" if n_days else "no_valid_days"
        status = too_few if n_days < settings.min_days else "untestable"
        yield history | {"status": status, "status_detail": stock.why_untested}


def _tests(stock: Stock, analysis: "Analysis") -> Row:
    found, settings, ratios = analysis.detection, stock.settings, stock.feed.facts.range_ratio
    may_use = METHODS[settings.method].uses_ranges and settings.volatility_from == "auto"
    is_distrusted = may_use and not stock.uses_ranges and not np.isnan(ratios).all()
    first = next((change for change in analysis.changes if change.depth == 0), None)
    return {
        "status": "ok",
        "volatility_from": "ranges" if stock.uses_ranges else "closes",
        "why_closes": why_closes(ratios) if is_distrusted else None,
        **{name: getattr(found, name) for name in _DETECTION_FIELDS},
        "shape_date": stock.day(found.shape_n_before),
        "total_date": stock.day(found.total_n_before),
        "pooled_date": stock.day(found.pooled_n_before),
        "search_p": analysis.search_p,
        "rejected": first is not None,
        "change_date": first and stock.day(first.n_before),
        "n_changes": len(analysis.changes),
    }


def change_points(stock: Stock) -> Iterator[Row]:
    def day(count: int | None, later: int) -> dt.date | None:
        return None if count is None else stock.day(count + later)

    changes = stock.analysis.changes if stock.analysis else ()
    suspects = suspect_causes(stock.feed, stock.feed_changes, changes)
    gaps = overnight_gaps(stock.feed.prices) if changes else np.empty(0)
    for change, suspect in zip(changes, suspects, strict=True):
        low, high = change.n_before_low or change.n_before, change.n_before_high or change.n_before
        gap = large_gap(gaps, low, high)
        clock = clock_of_year(stock.calendar, stock.settings.minutes, stock.day(change.n_before))
        yield {
            **{name: getattr(change, name) for name in _CHANGE_FIELDS},
            **{name: day(getattr(change, field), 0) for name, field in _CHANGE_DATES.items()},
            **{name: day(getattr(change, field), 1) for name, field in _DAYS_AFTER.items()},
            **_window("", clock, change.window_start, change.window_end),
            **_window("other_", clock, change.other_window_start, change.other_window_end),
            "suspect": suspect,
            "gap_date": day(gap, 1),
            "gap_return": None if gap is None else float(gaps[gap]),
        }


def _window(prefix: str, clock: Clock, start: int | None, stop: int | None) -> Row:
    names = ("window_start", "window_end", "first_interval", "last_interval")
    values = *clock.window(start, stop), None if start is None else start + 1, stop
    return {prefix + name: value for name, value in zip(names, values, strict=True)}


def feed_changes(stock: Stock) -> Iterator[Row]:
    for change in stock.feed_changes:
        yield {
            "first_date": stock.day(change.start + 1),
            "last_date": stock.day(change.stop),
            "cause": change.cause,
            "detail": change.detail,
        }


def regimes(stock: Stock) -> Iterator[Row]:
    for regime in stock.analysis.regimes if stock.analysis else ():
        yield {
            "first_date": stock.day(regime.start + 1),
            "last_date": stock.day(regime.stop),
            "n_days": regime.stop - regime.start,
            "volatility": regime.volatility,
            "profile": list(regime.profile),
        }


# The tables whose rows are replaced whenever their stock is tested.
STOCK_TABLES: dict[str, Callable[[Stock], Iterator[Row]]] = {
    "stock_summary": stock_summary,
    "change_points": change_points,
    "regimes": regimes,
    "feed_changes": feed_changes,
    "stock_forecasts": stock_forecasts,  # from which `forecasts` is made
}
