"""The report's charts as matplotlib figures, drawn from a home's published results.

A figure displays as the last value of a notebook's cell, and ``savefig`` writes it as PNG or SVG.
``home`` is a folder; without it, ``VOLBREAK_HOME``, else ``./data``. An unknown symbol raises
`SettingsError`, a stock with nothing to draw `UntestableError`, and a home whose results or prices
cannot be read `VolbreakError`.
"""

from pathlib import Path

from matplotlib.figure import Figure

from volbreak.errors import UntestableError, VolbreakError
from volbreak.home import Home
from volbreak.phrases import printable
from volbreak.report import loading, market_chart, stock_charts
from volbreak.report.events import read_events
from volbreak.report.stock import Days, Stock
from volbreak.warehouse.reporting import open_results

__all__ = ["curves", "cusum", "histogram", "profiles", "volatility"]

_WIDTH = 9.0  # inches


def histogram(*, events: str | Path | None = None, home: str | Path | None = None) -> Figure:
    """The market's first changes by month, as a count and as a share of the stocks then active.

    ``events`` is a CSV file of dates and labels to mark.
    """
    marks = read_events(Path(events).expanduser()) if events else []
    with open_results(Home.at(home)) as results:
        months = results.months()
        if not (months and results.market["n_tested"]):
            raise UntestableError(
                f"No stock in {results.home.results} could be tested. "
                "stock_summary.status_detail says why."
            )
        heading = _heading("First changes by month", results.is_simulated)
    return market_chart.histogram_chart(months, marks, _WIDTH, heading)


def volatility(symbol: str, *, home: str | Path | None = None) -> Figure:
    """A stock's daily volatility, its regimes' levels, and its changes with their 95% intervals."""
    stock, heading = _load(symbol, home)
    _days(stock)
    return stock_charts.volatility_chart(stock, _WIDTH, heading)


def profiles(symbol: str, *, home: str | Path | None = None) -> Figure:
    """Each regime's share of the day's variance, interval by interval, on the exchange's clock."""
    stock, heading = _load(symbol, home)
    if not stock.regimes:
        raise _untested(stock)
    return stock_charts.profile_chart(stock, _WIDTH, heading)


def cusum(symbol: str, *, home: str | Path | None = None) -> Figure:
    """The CUSUM paths of the shape and the total test on a stock's whole history."""
    stock, heading = _load(symbol, home)
    days = _days(stock)
    if not stock.cusum:
        raise _untested(stock)
    return stock_charts.cusum_chart(stock, days, stock.cusum, _WIDTH, heading)


def curves(symbol: str, *, home: str | Path | None = None) -> Figure:
    """A stock's price, and each day's cumulative return and cumulative realized volatility."""
    stock, heading = _load(symbol, home)
    return stock_charts.curves_chart(stock, _days(stock), _WIDTH, heading)


def _load(symbol: str, home: str | Path | None) -> tuple[Stock, str]:
    with open_results(Home.at(home)) as results:
        [stock] = loading.load_stocks(results, loading.pick(results, results.stocks(), [symbol]))
        return stock, _heading(printable(symbol), results.is_simulated)


def _heading(subject: str, is_simulated: bool) -> str:
    return f"{subject} (simulated)" if is_simulated else subject


def _days(stock: Stock) -> Days:
    if stock.why_no_days:
        raise VolbreakError(f"The prices of {stock.symbol} cannot be drawn. {stock.why_no_days}")
    if not stock.days:
        raise _untested(stock)
    return stock.days


def _untested(stock: Stock) -> UntestableError:
    return UntestableError(f"{stock.symbol} was not tested: {stock.summary['status_detail']}.")
