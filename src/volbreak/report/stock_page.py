"""The page of one stock."""

from functools import partial
from itertools import pairwise

from volbreak.report import stock_charts
from volbreak.report.canvas import HALF, WIDE, regime_colours
from volbreak.report.markup import render, responsive
from volbreak.report.stock import Row, Stock
from volbreak.report.wording import sentence


def stock_page(stock: Stock, edition: Row) -> str:
    """The page's HTML. ``edition`` is what every page says about the run."""
    charts = {}
    if stock.days or stock.regimes:
        charts["volatility"] = responsive(partial(stock_charts.volatility_chart, stock), WIDE)
    if stock.regimes:
        charts["profiles"] = responsive(partial(stock_charts.profile_chart, stock), HALF)
    if stock.days:
        charts["curves"] = responsive(partial(stock_charts.curves_chart, stock, stock.days), WIDE)
    if stock.days and stock.cusum:
        draw = partial(stock_charts.cusum_chart, stock, stock.days, stock.cusum)
        charts["cusum"] = responsive(draw, HALF)
    sentences = [
        sentence(change, before, after, stock.clock)
        for change, (before, after) in zip(stock.changes, pairwise(stock.regimes), strict=True)
    ]
    colours = regime_colours(len(stock.regimes))
    return render(
        "stock.html", stock=stock, charts=charts, sentences=sentences, colours=colours, **edition
    )
