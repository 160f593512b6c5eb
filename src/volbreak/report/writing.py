"""Write the report's pages to the home's report folder."""

import datetime as dt
import json
import os
import shutil
import sys
from collections import Counter
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from filelock import FileLock

from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.readers.events import Mark
from volbreak.report.pages import STOCKS, index_page, page_link, run_info, stock_page
from volbreak.report.refresh import INDEX
from volbreak.report.results import Publication, Row, open_results
from volbreak.report.stock import StockResults, load_stocks, pick, with_past_forecasts
from volbreak.utils.processes import child_processes
from volbreak.utils.progress import progress, say
from volbreak.wording.phrases import count

DEFAULT_TOP = 50
_MOST_IN_THE_NEWS = 200  # after a change of settings, thousands of stocks can be
_CHOICES = ".choices.json"
_STOCKS_PER_QUERY = 50
# Fewer pages than this do not repay the start of a process.
_PAGES_PER_PROCESS = 6
_MOST_PROCESSES = 8


def write_report(
    home: Home, *, top: int, symbols: Sequence[str] = (), marks: Sequence[Mark] = ()
) -> Path:
    """Write the index, and pages for the ``top`` findings and ``symbols``; returns the index."""
    with open_results(home) as results:
        index = _write(results, results.stocks(), top, symbols, marks)
    choices = {"top": top, "symbols": list(symbols), "events": list(marks)}
    (home.report / _CHOICES).write_text(json.dumps(choices, default=str), encoding="utf-8")
    return index


def rewrite_report(home: Home) -> Path:
    """Write the report with its last choices, and pages for the stocks in the news."""
    top, symbols, marks = DEFAULT_TOP, [], []
    with suppress(OSError, ValueError, KeyError, TypeError):
        choices = json.loads((home.report / _CHOICES).read_text(encoding="utf-8"))
        top, symbols = int(choices["top"]), list(choices["symbols"])
        marks = [Mark(dt.date.fromisoformat(date), label) for date, label in choices["events"]]
    with open_results(home) as results:
        stocks = results.stocks()
        known = {stock["symbol"] for stock in stocks}
        symbols += [item.symbol for item in results.news() if item.symbol][:_MOST_IN_THE_NEWS]
        return _write(results, stocks, top, [s for s in symbols if s in known], marks)


def _write(
    results: Publication,
    stocks: Sequence[Row],
    top: int,
    symbols: Sequence[str],
    marks: Sequence[Mark],
) -> Path:
    home = results.home
    chosen = {s["symbol"]: s for s in [*stocks[:top], *pick(results, stocks, symbols)]}
    links = {symbol: page_link(symbol) for symbol in chosen}
    draft = home.report / ".draft"
    home.report.mkdir(exist_ok=True)
    with FileLock(home.report / ".lock"):
        shutil.rmtree(draft, ignore_errors=True)
        (draft / STOCKS).mkdir(parents=True)
        try:
            with closing(_pages(results, list(chosen.values()))) as pages:
                for stock, page in pages:
                    (draft / links[stock.symbol]).write_text(page, encoding="utf-8")
            index = index_page(results, stocks, links, marks)
            (draft / INDEX).write_text(index, encoding="utf-8")
            _replace_pages(draft, home.report)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    return home.report / INDEX


def _pages(
    results: Publication, summaries: Sequence[Row]
) -> Generator[tuple[StockResults, str], None, None]:
    problems: Counter[str] = Counter()
    draw = partial(stock_page, run_info=run_info(results))
    n_processes = min(os.cpu_count() or 1, len(summaries) // _PAGES_PER_PROCESS, _MOST_PROCESSES)
    with (
        ThreadPoolExecutor(max(n_processes, 1)) as threads,
        child_processes(n_processes) as call,
        progress("Drawing stocks", len(summaries)) as advance,
    ):
        for start in range(0, len(summaries), _STOCKS_PER_QUERY):
            stocks = load_stocks(results, summaries[start : start + _STOCKS_PER_QUERY])
            stocks = [with_past_forecasts(results, stock) for stock in stocks]
            problems.update(stock.why_no_days for stock in stocks if stock.why_no_days)
            pages = threads.map(partial(call, draw), stocks)
            for stock, page in zip(stocks, pages, strict=True):
                yield stock, page
                advance(1)
    for why, n_pages in problems.items():
        say(f"Note: no charts of prices on {count(n_pages, 'page')}. {why}")


def _replace_pages(draft: Path, report: Path) -> None:
    """Replace all pages, so that none is left to show older results. Other files stay."""
    (report / STOCKS).mkdir(exist_ok=True)
    for page in (report / STOCKS).glob("*.html"):
        page.unlink()
    for page in (*(draft / STOCKS).iterdir(), draft / INDEX):
        page.replace(report / page.relative_to(draft))


if __name__ == "__main__":  # as `refresh_report` starts it
    try:
        rewrite_report(Home.at(sys.argv[1]))
    except (VolbreakError, OSError) as failure:
        sys.exit(str(failure))
