"""The report's charts as matplotlib figures, drawn from a home's published results.

A figure displays as the last value of a notebook's cell, and ``savefig`` writes it as PNG or SVG.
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
    """Draw the market's first changes by month.

    A stock's first change is the one that the test of its whole history finds. This is the
    histogram with which Kokoszka et al. (arXiv 2404.11813) end.

    Parameters
    ----------
    events : str or pathlib.Path, optional
        A CSV file of dates and labels to mark.
    home : str or pathlib.Path, optional
        The home whose published results are drawn. Default: ``VOLBREAK_HOME``, else ``./data``.

    Returns
    -------
    matplotlib.figure.Figure
        Two panels: the count of stocks, and their share of the stocks then active.

    Raises
    ------
    SettingsError
        If the file of events cannot be read.
    UntestableError
        If no stock could be tested.
    VolbreakError
        If the results cannot be read.

    Examples
    --------
    >>> figures.histogram(home="data/demo").savefig("histogram.svg")  # doctest: +SKIP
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
    """Draw a stock's daily volatility, with its regimes and changes.

    A day's volatility is the root of its realized variance, from open to close. Each regime's
    level is a line, and each change has a bar for the 95% interval of its date.

    Parameters
    ----------
    symbol : str
        The stock, as ``stock_summary`` spells it.
    home : str or pathlib.Path, optional
        The home whose published results are drawn. Default: ``VOLBREAK_HOME``, else ``./data``.

    Returns
    -------
    matplotlib.figure.Figure
        One panel, on a logarithmic scale.

    Raises
    ------
    SettingsError
        If there is no such stock.
    UntestableError
        If the stock has no valid day.
    VolbreakError
        If the results or the prices cannot be read.

    Examples
    --------
    >>> figures.volatility("SIMAAC", home="data/demo").savefig("volatility.png")  # doctest: +SKIP
    """
    stock, heading = _load(symbol, home)
    _days(stock)
    return stock_charts.volatility_chart(stock, _WIDTH, heading)


def profiles(symbol: str, *, home: str | Path | None = None) -> Figure:
    """Draw the intraday profile of each of a stock's regimes.

    A profile is each interval's mean share of the day's variance, on the exchange's clock.

    Parameters
    ----------
    symbol : str
        The stock, as ``stock_summary`` spells it.
    home : str or pathlib.Path, optional
        The home whose published results are drawn. Default: ``VOLBREAK_HOME``, else ``./data``.

    Returns
    -------
    matplotlib.figure.Figure
        One panel with a line for each regime, on a logarithmic scale.

    Raises
    ------
    SettingsError
        If there is no such stock.
    UntestableError
        If the stock was not tested.
    VolbreakError
        If the results cannot be read.

    Examples
    --------
    >>> figures.profiles("SIMAAC", home="data/demo").savefig("profiles.png")  # doctest: +SKIP
    """
    stock, heading = _load(symbol, home)
    if not stock.regimes:
        raise _untested(stock)
    return stock_charts.profile_chart(stock, _WIDTH, heading)


def cusum(symbol: str, *, home: str | Path | None = None) -> Figure:
    """Draw the CUSUM paths of the paper's tests on a stock's whole history.

    A path is the squared norm of the cumulative sum of deviations from the mean, over N. Its
    mean is the test's statistic, and its peak is the test's estimate of the change date.

    Parameters
    ----------
    symbol : str
        The stock, as ``stock_summary`` spells it.
    home : str or pathlib.Path, optional
        The home whose published results are drawn. Default: ``VOLBREAK_HOME``, else ``./data``.

    Returns
    -------
    matplotlib.figure.Figure
        Two panels: the shape test and the total test.

    Raises
    ------
    SettingsError
        If there is no such stock.
    UntestableError
        If the stock was not tested.
    VolbreakError
        If the results or the prices cannot be read.

    Examples
    --------
    >>> figures.cusum("SIMAAC", home="data/demo").savefig("cusum.png")  # doctest: +SKIP
    """
    stock, heading = _load(symbol, home)
    days = _days(stock)
    if not stock.cusum:
        raise _untested(stock)
    return stock_charts.cusum_chart(stock, days, stock.cusum, _WIDTH, heading)


def curves(symbol: str, *, home: str | Path | None = None) -> Figure:
    """Draw a stock's price and its daily curves, side by side.

    Over more than 250 days, each day's first, lowest, highest and last values are drawn.

    Parameters
    ----------
    symbol : str
        The stock, as ``stock_summary`` spells it.
    home : str or pathlib.Path, optional
        The home whose published results are drawn. Default: ``VOLBREAK_HOME``, else ``./data``.

    Returns
    -------
    matplotlib.figure.Figure
        Three panels: the price, the cumulative return and the cumulative realized variance.

    Raises
    ------
    SettingsError
        If there is no such stock.
    UntestableError
        If the stock has no valid day.
    VolbreakError
        If the results or the prices cannot be read.

    Examples
    --------
    >>> figures.curves("SIMAAC", home="data/demo").savefig("curves.png")  # doctest: +SKIP
    """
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
