"""The index and the page of a stock, as HTML."""

import hashlib
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from volbreak.publish.missing_data import missing_sentence
from volbreak.readers.events import Mark
from volbreak.report.canvas import NARROW, WIDE
from volbreak.report.change_charts import change_charts
from volbreak.report.charts import (
    curves_chart,
    cusum_chart,
    forecast_chart,
    histogram_chart,
    marks_within,
    record_chart,
    volatility_chart,
)
from volbreak.report.markup import inline, render, responsive, short
from volbreak.report.results import Publication, Row
from volbreak.report.stock import (
    COURSES,
    History,
    StockResults,
    day_after,
    findings,
    load_months,
    session_clock,
)
from volbreak.stats.methods import METHODS
from volbreak.wording.sentences import change_sentence, event_sentence

STOCKS = "stocks"  # the folder of their pages
_N_RECENT, _N_MAIN_EVENTS = 4, 3
_USUAL_FAILED_SHARE = 0.1  # of regular sessions; more counts as a fault in the data
_DIGITS = 4
_CHANGE_FIELDS = (
    *("next_date", "change_date", "kind", "volatility_ratio", "typical_ratio", "scope", "course"),
    *("event", "window_start", "window_end", "window_ratio"),
    *("course_start", "course_end", "course_ratio", "later_dates"),
    *("other_window_start", "other_window_end", "other_window_ratio", "suspect"),
)
_PLAIN = re.compile(r"[A-Z0-9]{1,20}([.-][A-Z0-9]{1,10})?")
_WINDOWS_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|COM\d|LPT\d)(\..*)?")


def index_page(
    results: Publication, stocks: Sequence[Row], links: Mapping[str, str], marks: Sequence[Mark]
) -> str:
    """The page's HTML. ``links`` lead to the stocks that have a page."""
    changes, change_log, events = results.changes(), results.change_log(), results.market_events()
    tested = [stock for stock in stocks if stock["status"] == "ok"]
    found, shared = findings(changes), run_info(results)
    recent = sorted(found, key=lambda change: change["change_date"])[-_N_RECENT:]
    return render(
        "index.html",
        market=results.market,
        n_robust=sum(stock["robust_p"] < results.settings["alpha"] for stock in tested),
        n_suspect=sum(bool(change["suspect"]) for change in found),
        n_found=len(found),
        news=[vars(item) for item in results.news()],
        recent=[_described(change, shared, None) for change in reversed(recent)],
        change_log=change_log,
        log_counts=Counter(entry["event"] for entry in change_log),
        links=links,
        table=_stock_table(stocks, found, links, shared),
        home=shlex.quote(str(results.home.root)),
        **_market(results, events, shared),
        **_histogram(load_months(results, changes), marks),
        **_quality(results, stocks),
        **shared,
    )


def stock_page(stock: StockResults, run_info: Row) -> str:
    """The page's HTML. ``run_info`` is what every page says about the run."""
    charts, days, relative = {}, stock.days, run_info["settings"]["relative"]
    if stock.outlook():
        charts["day"] = responsive(*(forecast_chart(stock, w) for w in (WIDE, NARROW)))
    if len(past := stock.past_forecasts) > 1:
        charts["record"] = responsive(*(record_chart(past, width) for width in (WIDE, NARROW)))
    if history := stock.history():
        chart = volatility_chart(history, stock.changes, stock.feed_changes, WIDE)
        charts["volatility"] = responsive(chart)
    if days and stock.cusum and not relative:  # the paths are of the prices as they are
        charts["cusum"] = inline(cusum_chart(stock, days, stock.cusum, NARROW))
    if days:
        charts["curves"] = responsive(curves_chart(stock, days, WIDE))
    changes = [_described(change, run_info, history) for change in findings(stock.changes)]
    if days and history:
        for change in changes:
            row, clock = change["row"], stock.clock
            change["charts"] = change_charts(row, stock.changes, history, clock, relative=relative)
    n_in_band = sum(d["volatility_low"] <= d["realized"] <= d["volatility_high"] for d in past)
    values = {"charts": charts, "changes": changes, "n_in_band": n_in_band}
    n_by_course = Counter(change["row"].get("course") for change in changes)
    return render("stock.html", stock=stock, n_by_course=n_by_course, **values, **run_info)


def run_info(results: Publication) -> Row:
    """What every page says about the run, or links to."""
    return {
        "run": results.run,
        "settings": results.settings,
        "method": METHODS[results.settings["method"]],
        "is_simulated": results.is_simulated,
        "has_market": results.has_market(),
        "market_findings": findings(results.market_events()),
        "stopped": {row["symbol"]: row for row in results.stopped()},
    }


def _described(finding: Row, run_info: Row, history: History | None) -> Row:
    """A stock's finding or the market's for a page, with the 95% interval of its first day."""
    if "group_name" in finding:
        sentence = event_sentence(finding)
    else:
        sentence = change_sentence(finding, relative=run_info["settings"]["relative"])
    dates = history.dates if history else None
    interval = [
        finding["next_date"] if end == finding["change_date"] else day_after(end, dates)
        for end in (finding["date_low"], finding["date_high"])
    ]
    number = _event_number(finding, run_info["market_findings"])
    return {
        "row": finding,
        "sentence": sentence,
        "interval": interval,
        "event": None if number is None else run_info["market_findings"][number],
        "charts": [],
    }


def _event_number(change: Row, events: Sequence[Row]) -> int | None:
    """Which of the market's findings a change belongs to. Before 0.4, the nearest of its scope."""
    date = change.get("market_event_date") or change["change_date"]
    distances = [
        (abs(row["change_date"] - date), number)
        for number, event in enumerate(events)
        if event["group_name"] == change.get("scope")
        for row in (event, *event["later"])
    ]
    return min(distances)[1] if distances else None


def _market(results: Publication, events: Sequence[Row], run_info: Row) -> Row:
    history = History.of_market(results.market_days())
    clock = session_clock(results.settings, results.last_date)
    # The pooled days show neither a group's events nor those that passed the typical stock by.
    drawn = [e for e in events if e["group_name"] == "market" and not e.get("is_cluster")]
    described = [_described(event, run_info, history) for event in run_info["market_findings"]]
    for event in described:
        row = event["row"]
        event["brief"] = event_sentence(row | ({} if row.get("is_cluster") else {"n_stocks": 0}))
        if row["group_name"] == "market" and not row.get("is_cluster"):
            event["charts"] = change_charts(row, drawn, history, clock)
    chart = responsive(volatility_chart(history, drawn, [], WIDE)) if history.dates.size else None
    return {
        "market_chart": chart,
        "market_events": described,
        "main_events": _main_events(described),
        "event_rows": events,
    }


def _main_events(events: Sequence[Row]) -> list[Row]:
    """Those for the first screen, in their order: the market's before groups', the surest first."""
    rows = [event["row"] for event in events]
    rows.sort(
        key=lambda row: (bool(row["suspect"]), row["group_name"] != "market", row["search_p"])
    )
    return [event for event in events if event["row"] in rows[:_N_MAIN_EVENTS]]


def _histogram(months: Sequence[Row], marks: Sequence[Mark]) -> Row:
    has_changes = any(month["n_first_changes"] for month in months)
    marked = marks_within(months, marks)
    charts = (histogram_chart(months, marks, width) for width in (WIDE, NARROW))
    return {
        "histogram": responsive(*charts) if has_changes else None,
        "busiest": max(months, key=lambda month: month["n_first_changes"]) if has_changes else None,
        "events": marked,
        "n_events_outside": len(marks) - len(marked),
    }


def _quality(results: Publication, stocks: Sequence[Row]) -> Row:
    n_valid, left_out = sum(stock["n_days"] for stock in stocks), results.n_days_left_out()
    n_failed = sum(n for reason, n in left_out.items() if reason != "short_session")
    share_failed = n_failed / (n_valid + n_failed or 1)
    return {
        "share_failed": share_failed if share_failed > _USUAL_FAILED_SHARE else None,
        "data_docs": _data_docs(results),
        "missing": [row | {"sentence": missing_sentence(row)} for row in results.missing()],
        "feed_changes": results.feed_incidents(),
        "n_valid_days": n_valid,
        "left_out": left_out,
        "rows": results.row_counts(),
        "refused": results.refused_files(),
        "untested": [
            {name: stock[name] for name in ("symbol", "status", "status_detail")}
            for stock in stocks
            if stock["status"] != "ok"
        ],
        "long_gaps": [stock["symbol"] for stock in stocks if stock["long_gap"]],
    }


def _data_docs(results: Publication) -> list[str]:
    """Links to the index of Great Expectations' Data Docs and to the latest validation, if kept."""
    home = results.home
    validations = sorted(home.data_docs.glob("validations/*/*/*/*.html"), key=lambda p: p.parts[-2])
    is_kept = results.settings.get("data_docs") and validations
    pages = [home.data_docs / "index.html", validations[-1]] if is_kept else []
    return [f"../{page.relative_to(home.root).as_posix()}" for page in pages]


def _stock_table(
    stocks: Sequence[Row], found: Sequence[Row], links: Mapping[str, str], run_info: Row
) -> Row:
    """What table.js lists: the ``stocks`` with their ``changes``, and the market's ``events``.

    A change is a list of the ``fields``. A stock's first is its strongest of the first course.
    """
    p_values, events = run_info["method"].p_values, run_info["market_findings"]
    fields = (*p_values, *_CHANGE_FIELDS)

    def listed(change: Row) -> list[Any]:
        later = [row["next_date"] for row in change["later"]] or None
        extra = {"event": _event_number(change, events), "later_dates": later}
        values = [short(extra.get(name, change.get(name)), _DIGITS) for name in fields]
        while values[-1] is None:  # most changes lack the last fields
            values.pop()
        return values

    by_symbol = defaultdict(list)
    for change in sorted(found, key=_strength):
        by_symbol[change["symbol"]].append(listed(change))
    rows = []
    for stock in stocks:
        symbol = stock["symbol"]
        # A stock without a change shows the p-values of its whole history.
        names = ("symbol", "status", "n_days", *(() if by_symbol[symbol] else p_values))
        page = {"link": links[symbol]} if symbol in links else {"argument": _argument(symbol)}
        row = {name: short(stock.get(name), _DIGITS) for name in names}
        rows.append(row | page | {"changes": by_symbol[symbol]})
    scopes = {change["scope"] for change in found}
    groups = sorted(scopes - {None, "market", "own"})
    return {
        "fields": fields,
        "stocks": rows,
        "events": [listed(event | {"scope": event["group_name"]}) for event in events],
        "scopes": [scope for scope in ("market", *groups, "own") if scope in scopes],
        "courses": [name for name in COURSES if any(c.get("course") == name for c in found)],
    }


def _strength(finding: Row) -> tuple[int, int]:
    depth = min(row["depth"] for row in (finding, *finding["later"]))
    return COURSES.index(finding.get("course") or "step"), depth


def page_link(symbol: str) -> str:
    """Where a stock's page is, seen from the index. A symbol can be any text."""
    return f"{STOCKS}/{page_name(symbol)}"


def page_name(symbol: str) -> str:
    """``AAPL.html``, or for ``BRK/B`` its letters and a digest.

    Plain names have neither small letters nor an underscore, so no two symbols share a file even
    where case is ignored.
    """
    if _PLAIN.fullmatch(symbol) and not _WINDOWS_DEVICE.fullmatch(symbol):
        return f"{symbol}.html"
    letters = "-".join(re.findall(r"[A-Za-z0-9]+", symbol))[:32]
    return f"{letters}_{hashlib.sha256(symbol.encode()).hexdigest()[:16]}.html"


def _argument(symbol: str) -> str:
    """What follows ``--symbols`` in a POSIX shell: quoted as in CSV, then for the shell."""
    if re.search(r'[,"]', symbol):
        symbol = '"' + symbol.replace('"', '""') + '"'
    return shlex.quote(symbol)
