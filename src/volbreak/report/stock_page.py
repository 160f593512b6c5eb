"""The page of one stock."""

from itertools import pairwise

from volbreak.report import stock_charts
from volbreak.report.canvas import NARROW, WIDE, regime_colours
from volbreak.report.markup import inline, render, responsive
from volbreak.report.stock import Row, Stock
from volbreak.report.wording import sentence


def stock_page(stock: Stock, run_info: Row) -> str:
    """The page's HTML. ``run_info`` is what every page says about the run."""
    charts, days = {}, stock.days
    if days or stock.regimes:
        charts["volatility"] = responsive(stock_charts.volatility_chart(stock, WIDE))
    if stock.regimes:
        charts["profiles"] = inline(stock_charts.profile_chart(stock, NARROW))
    if days and stock.cusum:
        charts["cusum"] = inline(stock_charts.cusum_chart(stock, days, stock.cusum, NARROW))
    if days:
        charts["curves"] = responsive(stock_charts.curves_chart(stock, days, WIDE))
    sentences = [
        sentence(change, before, after, stock.clock)
        for change, (before, after) in zip(stock.changes, pairwise(stock.regimes), strict=True)
    ]
    colours = regime_colours(len(stock.regimes))
    return render(
        "stock.html", stock=stock, charts=charts, sentences=sentences, colours=colours, **run_info
    )
