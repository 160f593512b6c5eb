"""The page of the whole market."""

import shlex
from collections import Counter
from collections.abc import Mapping, Sequence

from volbreak.readers.marks import Mark
from volbreak.report.canvas import NARROW, WIDE
from volbreak.report.change_charts import described, pictured
from volbreak.report.loading import load_months, session_clock
from volbreak.report.market_chart import histogram_chart, market_chart, marks_within
from volbreak.report.markup import render, responsive
from volbreak.report.stock import History, Row
from volbreak.report.stock_table import stock_table
from volbreak.warehouse.reporting import Publication
from volbreak.wording.missing_data import missing_sentence
from volbreak.wording.sentences import change_sentence, event_sentence

_N_RECENT = 4
_USUAL_FAILED_SHARE = 0.1  # of regular sessions; more counts as a fault in the data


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
        table=stock_table(stocks, changes, links, results.settings["method"]),
        home=shlex.quote(str(results.home.root)),
        **_market(results),
        **_histogram(load_months(results, changes), marks),
        **_quality(results, stocks),
        **run_info(results),
    )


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
