"""The page of one stock."""

from volbreak.report import stock_charts
from volbreak.report.canvas import NARROW, WIDE
from volbreak.report.change_charts import described, pictured
from volbreak.report.markup import inline, render, responsive
from volbreak.report.stock import Row, Stock
from volbreak.wording.sentences import change_sentence


def stock_page(stock: Stock, run_info: Row) -> str:
    """The page's HTML. ``run_info`` is what every page says about the run."""
    charts, days, relative = {}, stock.days, run_info["settings"]["relative"]
    if stock.outlook():
        charts["day"] = responsive(*(stock_charts.forecast_chart(stock, w) for w in (WIDE, NARROW)))
    if stock.daily or stock.regimes:
        charts["volatility"] = responsive(stock_charts.volatility_chart(stock, WIDE))
    if days and stock.cusum and not relative:  # the paths are of the prices as they are
        charts["cusum"] = inline(stock_charts.cusum_chart(stock, days, stock.cusum, NARROW))
    if days:
        charts["curves"] = responsive(stock_charts.curves_chart(stock, days, WIDE))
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
