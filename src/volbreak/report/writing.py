"""Write the report's pages to the home's report folder."""

import shutil
from collections import Counter
from collections.abc import Generator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from filelock import FileLock

from volbreak.home import Home
from volbreak.phrases import count
from volbreak.progress import progress, say
from volbreak.report.events import Event
from volbreak.report.index_page import index_page
from volbreak.report.loading import load_stocks, pick
from volbreak.report.names import page_name
from volbreak.report.render_pool import render_pool
from volbreak.report.stock import Row, Stock
from volbreak.report.stock_page import stock_page
from volbreak.warehouse.reporting import Results, open_results

_INDEX, _STOCKS = "index.html", "stocks"
_STOCKS_PER_QUERY = 50


def write_report(
    home: Home, *, top: int, symbols: Sequence[str] = (), events: Sequence[Event] = ()
) -> Path:
    """Write the index, and pages for the ``top`` findings and ``symbols``; returns the index."""
    with open_results(home) as results:
        stocks = results.stocks()
        chosen = {s["symbol"]: s for s in [*stocks[:top], *pick(results, stocks, symbols)]}
        links = {symbol: f"{_STOCKS}/{page_name(symbol)}" for symbol in chosen}
        run_info = {
            "run": results.run,
            "settings": results.settings,
            "is_simulated": results.is_simulated,
        }
        draft = home.report / ".draft"
        home.report.mkdir(exist_ok=True)
        with FileLock(home.report / ".lock"):
            shutil.rmtree(draft, ignore_errors=True)
            (draft / _STOCKS).mkdir(parents=True)
            try:
                with closing(_pages(results, list(chosen.values()), run_info)) as pages:
                    for stock, page in pages:
                        (draft / links[stock.symbol]).write_text(page, encoding="utf-8")
                index = index_page(results, stocks, links, events, run_info)
                (draft / _INDEX).write_text(index, encoding="utf-8")
                _replace_pages(draft, home.report)
            finally:
                shutil.rmtree(draft, ignore_errors=True)
    return home.report / _INDEX


def _pages(
    results: Results, summaries: Sequence[Row], run_info: Row
) -> Generator[tuple[Stock, str], None, None]:
    problems: Counter[str] = Counter()
    with render_pool(len(summaries)) as pool, progress("Drawing stocks", len(summaries)) as advance:
        for start in range(0, len(summaries), _STOCKS_PER_QUERY):
            stocks = load_stocks(results, summaries[start : start + _STOCKS_PER_QUERY])
            problems.update(stock.why_no_days for stock in stocks if stock.why_no_days)
            pages = pool.map(partial(stock_page, run_info=run_info), stocks)
            for stock, page in zip(stocks, pages, strict=True):
                yield stock, page
                advance(1)
    for why, n_pages in problems.items():
        say(f"Note: no charts of prices on {count(n_pages, 'page')}. {why}")


def _replace_pages(draft: Path, report: Path) -> None:
    """Replace all pages, so that none is left to show older results. Other files stay."""
    (report / _STOCKS).mkdir(exist_ok=True)
    for page in (report / _STOCKS).glob("*.html"):
        page.unlink()
    for page in (*(draft / _STOCKS).iterdir(), draft / _INDEX):
        page.replace(report / page.relative_to(draft))
