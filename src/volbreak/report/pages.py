"""The index and the page of a stock, as HTML."""

import hashlib
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from volbreak.publish.missing_data import missing_sentence
from volbreak.readers.events import Mark
from volbreak.report.canvas import NARROW, WIDE
from volbreak.report.change_charts import described, pictured
from volbreak.report.charts import (
    curves_chart,
    cusum_chart,
    forecast_chart,
    histogram_chart,
    market_chart,
    marks_within,
    volatility_chart,
)
from volbreak.report.markup import inline, render, responsive, short
from volbreak.report.results import Publication, Row
from volbreak.report.stock import History, StockResults, load_months, session_clock
from volbreak.wording.sentences import change_sentence, event_sentence

STOCKS = "stocks"  # the folder of their pages
_N_RECENT = 4
_USUAL_FAILED_SHARE = 0.1  # of regular sessions; more counts as a fault in the data
_DIGITS = 4
_CHANGE_FIELDS = (
    *("next_date", "change_date", "kind", "volatility_ratio", "typical_ratio", "scope"),
    *("window_start", "window_end", "window_ratio"),
    *("other_window_start", "other_window_end", "other_window_ratio", "suspect"),
)
_PLAIN = re.compile(r"[A-Z0-9]{1,20}([.-][A-Z0-9]{1,10})?")
_WINDOWS_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|COM\d|LPT\d)(\..*)?")


def index_page(
    results: Publication, stocks: Sequence[Row], links: Mapping[str, str], marks: Sequence[Mark]
) -> str:
    """The page's HTML. ``links`` lead to the stocks that have a page."""
    changes, change_log = results.changes(), results.change_log()
    tested = [stock for stock in stocks if stock["status"] == "ok"]
    relative = results.settings["relative"]
    return render(
        "index.html",
        market=results.market,
        n_robust=sum(stock["robust_p"] < results.settings["alpha"] for stock in tested),
        n_suspect=sum(bool(change["suspect"]) for change in changes),
        news=[vars(item) for item in results.news()],
        recent=[
            change | {"sentence": change_sentence(change, relative=relative)}
            for change in reversed(changes[-_N_RECENT:])
        ],
        change_log=change_log,
        log_counts=Counter(entry["event"] for entry in change_log),
        links=links,
        table=_stock_table(stocks, changes, links, results.settings["method"]),
        home=shlex.quote(str(results.home.root)),
        **_market(results),
        **_histogram(load_months(results, changes), marks),
        **_quality(results, stocks),
        **run_info(results),
    )


def stock_page(stock: StockResults, run_info: Row) -> str:
    """The page's HTML. ``run_info`` is what every page says about the run."""
    charts, days, relative = {}, stock.days, run_info["settings"]["relative"]
    if stock.outlook():
        charts["day"] = responsive(*(forecast_chart(stock, w) for w in (WIDE, NARROW)))
    if stock.daily or stock.regimes:
        charts["volatility"] = responsive(volatility_chart(stock, WIDE))
    if days and stock.cusum and not relative:  # the paths are of the prices as they are
        charts["cusum"] = inline(cusum_chart(stock, days, stock.cusum, NARROW))
    if days:
        charts["curves"] = responsive(curves_chart(stock, days, WIDE))
    history = days.history() if days else None
    changes = [
        described(
            change,
            change_sentence(change, relative=relative),
            stock.daily[0] if stock.daily else None,
            pictured(change, stock.changes, history, stock.clock) if history else [],
        )
        for change in stock.changes
    ]
    return render("stock.html", stock=stock, charts=charts, changes=changes, **run_info)


def run_info(results: Publication) -> Row:
    """What every page says about the run."""
    return {
        "run": results.run,
        "settings": results.settings,
        "is_simulated": results.is_simulated,
        "has_market": results.has_market(),
    }


def _market(results: Publication) -> Row:
    history, events = History.of_market(results.market_days()), results.market_events()
    clock = session_clock(results.settings, results.last_date)
    # The pooled days show neither a group's events nor those that passed the typical stock by.
    drawn = [e for e in events if e["group_name"] == "market" and not e.get("is_cluster")]
    return {
        "market_chart": responsive(market_chart(history, drawn, WIDE))
        if history.dates.size
        else None,
        "market_events": [
            described(
                event,
                event_sentence(event),
                history.dates,
                pictured(event, drawn, history, clock) if event in drawn else [],
            )
            for event in events
        ],
    }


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
        "n_up_to_date": sum(stock["last_date"] == results.last_date for stock in stocks),
        "feed_changes": results.feed_incidents(),
        "n_valid_days": n_valid,
        "left_out": left_out,
        "rows": results.row_counts(),
        "refused": results.refused_files(),
        "untested": Counter(stock["status"] for stock in stocks if stock["status"] != "ok"),
        "n_long_gaps": sum(stock["long_gap"] for stock in stocks),
    }


def _data_docs(results: Publication) -> list[str]:
    """Links to the index of Great Expectations' Data Docs and to the latest validation, if kept."""
    home = results.home
    validations = sorted(home.data_docs.glob("validations/*/*/*/*.html"), key=lambda p: p.parts[-2])
    is_kept = results.settings.get("data_docs") and validations
    pages = [home.data_docs / "index.html", validations[-1]] if is_kept else []
    return [f"../{page.relative_to(home.root).as_posix()}" for page in pages]


def _stock_table(
    stocks: Sequence[Row], changes: Sequence[Row], links: Mapping[str, str], method: str
) -> Row:
    """The ``stocks``, each with its ``changes``, the main one first, as lists of the ``fields``."""
    p_values = ("search_p",) if method == "scan" else ("global_p", "robust_p")
    fields = (*p_values, *_CHANGE_FIELDS)
    by_symbol = defaultdict(list)
    for change in sorted(changes, key=lambda change: change["depth"] != 0):
        values = [short(change.get(name), _DIGITS) for name in fields]
        while values[-1] is None:  # most changes lack the last fields
            values.pop()
        by_symbol[change["symbol"]].append(values)

    rows = []
    for stock in stocks:
        symbol = stock["symbol"]
        # A stock without a change shows the p-values of its whole history.
        names = (
            "symbol",
            "status",
            "n_changes",
            "n_days",
            *(() if by_symbol[symbol] else p_values),
        )
        page = (
            {"link": links[symbol]} if symbol in links else {"argument": _symbols_argument(symbol)}
        )
        rows.append(
            {name: short(stock.get(name), _DIGITS) for name in names}
            | page
            | {"changes": by_symbol[symbol]}
        )
    scopes = {change["scope"] for change in changes}
    groups = sorted(scopes - {None, "market", "own"})
    return {
        "fields": fields,
        "stocks": rows,
        "scopes": [scope for scope in ("market", *groups, "own") if scope in scopes],
    }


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


def _symbols_argument(symbol: str) -> str:
    """What follows ``--symbols`` in a POSIX shell: quoted as in CSV, then for the shell."""
    if re.search(r'[,"]', symbol):
        symbol = '"' + symbol.replace('"', '""') + '"'
    return shlex.quote(symbol)
