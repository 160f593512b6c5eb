"""The page of one stock."""

from itertools import pairwise
from typing import cast

from volbreak.report import stock_charts
from volbreak.report.canvas import NARROW, WIDE, Chart, regime_colours
from volbreak.report.heat_maps import stock_heat_map
from volbreak.report.markup import inline, render, responsive
from volbreak.report.stock import Row, Stock
from volbreak.wording.sentences import change_sentence, regimes_sentence


def stock_page(stock: Stock, run_info: Row) -> str:
    """The page's HTML. ``run_info`` is what every page says about the run."""
    charts, days, relative = {}, stock.days, run_info["settings"]["relative"]
    if stock.daily or stock.regimes:
        charts["volatility"] = responsive(stock_charts.volatility_chart(stock, WIDE))
    if days and stock.regimes:
        charts["heat_map"] = responsive(stock_heat_map(days, stock.changes, stock.clock, WIDE))
    if stock.regimes:
        charts["profiles"] = inline(stock_charts.profile_chart(stock, NARROW))
    if stock.forecast:
        charts["forecast"] = inline(cast(Chart, stock_charts.forecast_chart(stock, NARROW)))
    if days and stock.cusum and not relative:  # the paths are of the prices as they are
        charts["cusum"] = inline(stock_charts.cusum_chart(stock, days, stock.cusum, NARROW))
    if days:
        charts["curves"] = responsive(stock_charts.curves_chart(stock, days, WIDE))
    sentences = stock_sentences(stock, relative=relative)
    colours = regime_colours(len(stock.regimes))
    return render(
        "stock.html", stock=stock, charts=charts, sentences=sentences, colours=colours, **run_info
    )


def stock_sentences(stock: Stock, *, relative: bool) -> list[str]:
    """A sentence for each change. Results of version 0.1 have no windows, only the regimes."""
    return [
        change_sentence(change, relative=relative)
        if change["method"]
        else regimes_sentence(change, *regimes, stock.clock)
        for change, regimes in zip(stock.changes, pairwise(stock.regimes), strict=True)
    ]
