"""The page of the whole market."""

import shlex
from collections import Counter
from collections.abc import Mapping, Sequence

from volbreak.report.canvas import NARROW, WIDE
from volbreak.report.events import Event
from volbreak.report.market_chart import events_within, histogram_chart
from volbreak.report.markup import render, responsive
from volbreak.report.names import symbols_argument
from volbreak.report.stock import Row
from volbreak.report.wording import p_value
from volbreak.warehouse.reporting import Results


def index_page(
    results: Results,
    stocks: Sequence[Row],
    links: Mapping[str, str],
    events: Sequence[Event],
    run_info: Row,
) -> str:
    """The page's HTML. ``links`` lead to the stocks that have a page."""
    months, news = results.months(), results.news()
    tested = [stock for stock in stocks if stock["status"] == "ok"]
    has_changes = results.market["n_rejected"] > 0
    marked = events_within(months, events)
    histograms = (histogram_chart(months, events, width) for width in (WIDE, NARROW))
    return render(
        "index.html",
        market=results.market,
        n_robust=sum(stock["robust_p"] < results.settings["alpha"] for stock in tested),
        histogram=responsive(*histograms) if has_changes else None,
        busiest=max(months, key=lambda month: month["n_first_changes"]) if has_changes else None,
        events=marked,
        n_events_outside=len(events) - len(marked),
        is_first=results.is_first,
        news=news,
        news_counts=Counter(entry["event"] for entry in news),
        n_valid_days=sum(stock["n_days"] for stock in stocks),
        left_out=results.n_days_left_out(),
        rows=results.row_counts(),
        refused=results.refused_files(),
        untested=Counter(stock["status"] for stock in stocks if stock["status"] != "ok"),
        n_long_gaps=sum(stock["long_gap"] for stock in stocks),
        links=links,
        table=[_table_row(stock, links.get(stock["symbol"])) for stock in stocks],
        home=shlex.quote(str(results.home.root)),
        **run_info,
    )


def _table_row(stock: Row, link: str | None) -> Row:
    """A stock as table.js takes it. Each cell is its text, then the value that it sorts by."""
    symbol, n_days = stock["symbol"], stock["n_days"]
    blank = ("", None)
    finding = [(f"not tested: {stock['status'].replace('_', ' ')}", None), *[blank] * 6]
    if stock["status"] == "ok":
        date, ratio = str(stock["change_date"]), stock["volatility_ratio"]
        first_change = [(date, date), (stock["kind"],) * 2, (f"×{ratio or 0:.2f}", ratio)]
        finding = [
            *(first_change if stock["rejected"] else [("no change", None), blank, blank]),
            (str(stock["n_changes"]), stock["n_changes"]),
            (p_value(stock["global_p"], stock["global_log10_p"]), stock["global_log10_p"]),
            (p_value(stock["robust_p"]), stock["robust_p"]),
            (p_value(stock["q_value"]), stock["q_value"]),
        ]
    target = {"link": link} if link else {"argument": symbols_argument(symbol)}
    return {**target, "cells": [(symbol, symbol), *finding, (f"{n_days:,}", n_days)]}
