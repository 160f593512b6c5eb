"""Rows of the result tables as the findings that the news follows."""

import math
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from volbreak.news.tracking import Finding, Subject

Row = Mapping[str, Any]


def of_change(row: Row, calibration: str) -> Finding:
    """A row of ``change_points``."""
    if row["search_p"] is not None:
        log10_p = _log10(row["search_p"])
    else:
        log10_p = _log10(row["robust_p"]) if calibration == "robust" else row["global_log10_p"]
    return _dated("change", row["symbol"], row, log10_p, row["scope"] not in (None, "own"))


def of_market_event(row: Row) -> Finding:
    return _dated("market_event", row["group_name"], row, _log10(row["search_p"]), False)


def of_feed_change(row: Row) -> Finding:
    """A row of ``feed_changes``, with the ``date`` on which the feed changed and ``incident``."""
    date = row["date"]
    return Finding("feed_change", row["symbol"], row["cause"], date, date, date, row=row)


def _dated(subject: Subject, name: str, row: Row, log10_p: float, is_covered: bool) -> Finding:
    dates = row["change_date"], row["date_low"], row["date_high"]
    what = ("kind", "window_start", "window_end") if row["search_p"] is not None else ()
    finding = Finding(subject, name, None, *dates, log10_p, bool(row["suspect"]), is_covered, row)
    return replace(finding, **{column: row[column] for column in what})


def _log10(p: float) -> float:
    return math.log10(max(p, sys.float_info.min))
