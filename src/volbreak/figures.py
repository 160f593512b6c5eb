"""Charts as matplotlib figures, drawn from a home or from `volbreak.find_changes`.

A figure displays as the last value of a notebook's cell, and ``savefig`` writes it as PNG or SVG.
"""

import datetime as dt
import warnings
from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from volbreak.api import open_tables
from volbreak.comparison.answer import answer
from volbreak.comparison.chart import comparison_chart
from volbreak.comparison.question import ask
from volbreak.errors import SettingsError, UntestableError, VolbreakError, naming_arguments
from volbreak.readers.events import read_marks
from volbreak.report import charts, heat_maps
from volbreak.report.results import ResultTables
from volbreak.report.stock import Days, StockResults, load_months, load_stocks, pick, session_clock
from volbreak.wording.phrases import printable

if TYPE_CHECKING:
    from volbreak.api import Results

__all__ = [
    "compare",
    "curves",
    "cusum",
    "forecast",
    "heat_map",
    "histogram",
    "market_heat_map",
    "profiles",
    "volatility",
]

_WIDTH = 9.0  # inches


def histogram(
    *,
    events: str | Path | None = None,
    home: str | Path | None = None,
    results: "Results | None" = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the market's first changes by month.

    A stock's first change is the one that the test of its whole history finds. This is the
    histogram with which Kokoszka et al. (arXiv 2404.11813) end. Suspect changes are grey.

    Parameters
    ----------
    events : str or pathlib.Path, optional
        A CSV file of dates and labels to mark.
    home : str or pathlib.Path, optional
        The home whose published results are drawn. Default: ``VOLBREAK_HOME``, else ``./data``.
    results : volbreak.Results, optional
        What `volbreak.find_changes` returned, to draw in place of a home.
    ax : matplotlib.axes.Axes, optional
        Where to draw the counts alone. Default: a new figure.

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
    marks = read_marks(Path(events).expanduser()) if events else []
    with _open(home, results) as tables:
        months = load_months(tables, tables.changes())
        if not any(month["n_stocks_active"] for month in months):
            raise UntestableError(
                f"No stock in {tables.name} could be tested. stock_summary.status_detail says why."
            )
        heading = _heading("First changes by month", tables.is_simulated)
    return charts.histogram_chart(months, marks, _WIDTH, heading, ax)


def volatility(
    symbol: str,
    *,
    home: str | Path | None = None,
    results: "Results | None" = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw a stock's daily volatility, with its changes.

    A day's volatility is the root of its realized variance, from open to close. The line is the
    median between changes of the level. A step has a bar for the 95% interval of its date. A drift
    or an episode is a band, in which the line is a moving median.

    Parameters
    ----------
    symbol : str
        The stock, as ``stock_summary`` spells it.
    home : str or pathlib.Path, optional
        The home whose published results are drawn. Default: ``VOLBREAK_HOME``, else ``./data``.
    results : volbreak.Results, optional
        What `volbreak.find_changes` returned, to draw in place of a home.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Default: a new figure.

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
    stock, heading = _load(symbol, home, results)
    history = stock.history() or _days(stock).history()
    return charts.volatility_chart(history, stock.changes, stock.feed_changes, _WIDTH, heading, ax)


def profiles(
    symbol: str,
    *,
    home: str | Path | None = None,
    results: "Results | None" = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the intraday profile of each of a stock's regimes.

    A profile is each interval's mean share of the day's variance, on the exchange's clock.

    Parameters
    ----------
    symbol : str
        The stock, as ``stock_summary`` spells it.
    home : str or pathlib.Path, optional
        The home whose published results are drawn. Default: ``VOLBREAK_HOME``, else ``./data``.
    results : volbreak.Results, optional
        What `volbreak.find_changes` returned, to draw in place of a home.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Default: a new figure.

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
    stock, heading = _load(symbol, home, results)
    if not stock.regimes:
        raise _untested(stock)
    return charts.profile_chart(stock, _WIDTH, heading, ax)


def forecast(
    symbol: str,
    *,
    home: str | Path | None = None,
    results: "Results | None" = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the curve forecast for a stock's next session, with its last regime and last 20 days.

    Parameters
    ----------
    symbol : str
        The stock, as ``stock_summary`` spells it.
    home : str or pathlib.Path, optional
        The home whose published results are drawn. Default: ``VOLBREAK_HOME``, else ``./data``.
    results : volbreak.Results, optional
        What `volbreak.find_changes` returned, to draw in place of a home.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        One panel of each interval's share of the day's variance, on a logarithmic scale.

    Raises
    ------
    SettingsError
        If there is no such stock.
    UntestableError
        If the stock has no forecast.
    VolbreakError
        If the results cannot be read.

    Examples
    --------
    >>> figures.forecast("SIMAAC", home="data/demo").savefig("forecast.png")  # doctest: +SKIP
    """
    stock, heading = _load(symbol, home, results)
    if not stock.forecast:
        raise UntestableError(
            f"{stock.symbol} has no forecast. That takes a valid day in the last 20 sessions, and "
            "in a home of an earlier release, one more `volbreak run`."
        )
    return charts.forecast_chart(stock, _WIDTH, heading, ax)


def cusum(
    symbol: str, *, home: str | Path | None = None, results: "Results | None" = None
) -> Figure:
    """Draw the CUSUM paths of the paper's tests on a stock's whole history.

    A path is the squared norm of the cumulative sum of deviations from the mean, over N. Its
    mean is the test's statistic, and its peak is the test's estimate of the change date.

    Parameters
    ----------
    symbol : str
        The stock, as ``stock_summary`` spells it.
    home : str or pathlib.Path, optional
        The home whose published results are drawn. Default: ``VOLBREAK_HOME``, else ``./data``.
    results : volbreak.Results, optional
        What `volbreak.find_changes` returned, to draw in place of a home.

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
    stock, heading = _load(symbol, home, results)
    days = _days(stock)
    if not stock.cusum:
        raise _untested(stock)
    return charts.cusum_chart(stock, days, stock.cusum, _WIDTH, heading)


def curves(
    symbol: str, *, home: str | Path | None = None, results: "Results | None" = None
) -> Figure:
    """Draw a stock's price and its daily curves, side by side.

    Over more than 250 days, each day's first, lowest, highest and last values are drawn.

    Parameters
    ----------
    symbol : str
        The stock, as ``stock_summary`` spells it.
    home : str or pathlib.Path, optional
        The home whose published results are drawn. Default: ``VOLBREAK_HOME``, else ``./data``.
    results : volbreak.Results, optional
        What `volbreak.find_changes` returned, to draw in place of a home.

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
    stock, heading = _load(symbol, home, results)
    return charts.curves_chart(stock, _days(stock), _WIDTH, heading)


def heat_map(
    symbol: str,
    *,
    home: str | Path | None = None,
    results: "Results | None" = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw a stock's days against the time of day, relative to its usual profile.

    A cell is an interval's share of the day's variance, averaged over about a month of days and
    divided by its mean over the whole history. A step is a line, dashed if it is suspect, and its
    window has a box until the shape next changes. A drift or an episode has a frame.

    Parameters
    ----------
    symbol : str
        The stock, as ``stock_summary`` spells it.
    home : str or pathlib.Path, optional
        The home whose published results are drawn. Default: ``VOLBREAK_HOME``, else ``./data``.
    results : volbreak.Results, optional
        What `volbreak.find_changes` returned, to draw in place of a home.
    ax : matplotlib.axes.Axes, optional
        Where to draw the map alone. Default: a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        Two panels: a strip for the whole day's volatility, and the heat map.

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
    >>> results = volbreak.find_changes("prices.parquet", method="scan")  # doctest: +SKIP
    >>> figures.heat_map("AAPL", results=results).savefig("heat_map.png")  # doctest: +SKIP
    """
    stock, heading = _load(symbol, home, results)
    return heat_maps.stock_heat_map(_days(stock), stock.changes, stock.clock, _WIDTH, heading, ax)


def market_heat_map(
    *,
    home: str | Path | None = None,
    results: "Results | None" = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the pooled market's days against the time of day, with the market's events.

    It is `heat_map` for the table ``market_profile``. Events of one group are not marked.

    Parameters
    ----------
    home : str or pathlib.Path, optional
        The home whose published results are drawn. Default: ``VOLBREAK_HOME``, else ``./data``.
    results : volbreak.Results, optional
        What `volbreak.find_changes` returned, to draw in place of a home.
    ax : matplotlib.axes.Axes, optional
        Where to draw the map alone. Default: a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        Two panels: a strip for the typical stock's volatility, and the heat map.

    Raises
    ------
    UntestableError
        If there are too few stocks to pool.
    VolbreakError
        If the results cannot be read.

    Examples
    --------
    >>> figures.market_heat_map(home="data/demo").savefig("market.png")  # doctest: +SKIP
    """
    with _open(home, results) as tables:
        days, events = tables.market_days(), tables.market_events()
        if not days:
            raise UntestableError(
                f"There is no pooled market in {tables.name}. It takes a run of ten stocks or more."
            )
        clock = session_clock(tables.settings, tables.last_date)
        heading = _heading("The market", tables.is_simulated)
    return heat_maps.market_heat_map(days, events, clock, _WIDTH, heading, ax)


def compare(
    date: dt.date | str,
    *,
    window: str | tuple[str | dt.time, str | dt.time] | None = None,
    symbols: str | Iterable[str] | None = None,
    control: str | Iterable[str] | None = None,
    sessions: int | None = None,
    home: str | Path | None = None,
    results: "Results | None" = None,
) -> Figure:
    """Draw the stocks' curves before and from a date that you know, and their ratio.

    The band is each interval's own 95% interval, so about one interval in twenty leaves 1 outside
    it by chance. The window that `volbreak.compare` tests is shaded.

    Parameters
    ----------
    date, window, symbols, control, sessions
        As for `volbreak.compare`.
    home : str or pathlib.Path, optional
        The home whose published results are drawn. Default: ``VOLBREAK_HOME``, else ``./data``.
    results : volbreak.Results, optional
        What `volbreak.find_changes` returned, to draw in place of a home.

    Returns
    -------
    matplotlib.figure.Figure
        Two panels: the shares of the day's variance, and after over before, less the control's.

    Raises
    ------
    SettingsError, UntestableError, VolbreakError
        As `volbreak.compare` does. Its warnings are given too.

    Examples
    --------
    >>> figures.compare("2019-11-04", symbols="nasdaq", control="rest")  # doctest: +SKIP
    """
    with naming_arguments(), _open(home, results) as tables:
        found = answer(tables, ask(tables, date, window, symbols, control, sessions))
    for note in found.notes:
        warnings.warn(note, stacklevel=2)
    return comparison_chart(found)


def _open(
    home: str | Path | None, results: "Results | None"
) -> AbstractContextManager[ResultTables]:
    if results is not None and home is not None:
        raise SettingsError("Give home or results, not both.")
    return open_tables(home if results is None else results)


def _load(
    symbol: str, home: str | Path | None, results: "Results | None"
) -> tuple[StockResults, str]:
    with _open(home, results) as tables:
        [stock] = load_stocks(tables, pick(tables, tables.stocks(), [symbol]))
        return stock, _heading(printable(symbol), tables.is_simulated)


def _heading(subject: str, is_simulated: bool) -> str:
    return f"{subject} (simulated)" if is_simulated else subject


def _days(stock: StockResults) -> Days:
    if stock.why_no_days:
        raise VolbreakError(f"The prices of {stock.symbol} cannot be drawn. {stock.why_no_days}")
    if not stock.days:
        raise _untested(stock)
    return stock.days


def _untested(stock: StockResults) -> UntestableError:
    return UntestableError(f"{stock.symbol} was not tested: {stock.summary['status_detail']}.")
