"""The public functions that take files, frames or results. They need no Prefect."""

from __future__ import annotations

import datetime as dt
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import polars as pl

from volbreak.errors import SettingsError, naming_arguments
from volbreak.grids.resample import with_arrays
from volbreak.home import Home
from volbreak.pipeline.in_memory import (
    ReadFiles,
    finder_for,
    grids_from_files,
    options_and_settings,
    read_into_memory,
    store_read_files,
)
from volbreak.readers.options import ReadingOptions
from volbreak.readers.parts import Frame, NamedFrame, is_frame
from volbreak.run.state import Run
from volbreak.settings import Settings, validate
from volbreak.sources.base import Source
from volbreak.warehouse.connection import Database
from volbreak.warehouse.schema import open_empty_warehouse
from volbreak.warehouse.tables import PUBLISHED_TABLES
from volbreak.wording.phrases import count, short_names

if TYPE_CHECKING:
    from volbreak.report.results import ResultTables

Prices: TypeAlias = "str | Path | Frame | Iterable[str | Path | Frame]"

# These follow a change from run to run, so only a home has them.
_HOME_COLUMNS = ("change_id", "first_seen")


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What `find_changes` found: the result tables as Polars frames.

    Each has the columns of the published table, less ``change_id`` and ``first_seen``.

    Attributes
    ----------
    stock_summary, change_points, regimes, regime_profiles
        Each stock's tests, its changes, and the spans between them with their intraday curves.
    forecasts, forecast_summary, events
        What is expected of the next session, by interval and as a whole; and the user's events.
    daily_volatility, excluded_days, feed_changes
        The valid days, the days left out, and the spans in which a stock's data is different.
    market_events, market_profile, market_summary, change_histogram
        The changes of the pooled market and its groups, its days, and counts over all stocks.
    grids
        The prices, highs and lows of the days that were tested, as from `read_grids`.
    notes
        What was assumed in reading the prices, and what is wrong with them.
    settings
        The settings in force.
    """

    stock_summary: pl.DataFrame
    change_points: pl.DataFrame
    regimes: pl.DataFrame
    regime_profiles: pl.DataFrame
    feed_changes: pl.DataFrame
    daily_volatility: pl.DataFrame
    excluded_days: pl.DataFrame
    market_events: pl.DataFrame
    market_profile: pl.DataFrame
    market_summary: pl.DataFrame
    change_histogram: pl.DataFrame
    grids: pl.DataFrame
    notes: tuple[str, ...]
    settings: Settings
    forecasts: pl.DataFrame = field(default_factory=pl.DataFrame)
    forecast_summary: pl.DataFrame = field(default_factory=pl.DataFrame)
    events: pl.DataFrame = field(default_factory=pl.DataFrame)
    # What `backtest` needs besides the grids.
    _days: pl.DataFrame = field(default_factory=pl.DataFrame)

    def __repr__(self) -> str:
        changes, stocks = self.change_points.height, self.stock_summary.height
        return f"<Results: {count(changes, 'change')} in {count(stocks, 'stock')}>"


@naming_arguments()
def read_grids(path: Prices, **flags: Any) -> pl.DataFrame:
    """Read prices, and return each valid stock-day as a row of K + 1 prices and K extremes.

    The rows are cleaned, resampled and checked as in a run. All are held in memory.

    Parameters
    ----------
    path : path, frame, or list of them
        Files, folders, globs, URLs or Delta tables; a database, with the flag ``table`` or
        ``query``; or Polars or pandas frames, lazy or with a time index, laid out as a file could
        be. Where two disagree about a bar, the later one wins.
    **flags
        Reading options, such as ``symbol``, ``timezone`` and ``stamp``, and settings, such as
        ``calendar``, ``minutes``, ``since`` and ``until``, named as in ``volbreak.toml``.

    Returns
    -------
    polars.DataFrame
        ``symbol``, ``date``, ``prices``, ``highs`` and ``lows``, in order of symbol and date.
        ``prices`` is an array of the open and the last price of each of the session's K intervals.
        ``highs`` and ``lows`` are arrays of each interval's extremes. A missing or bad one is null,
        and so is the array of a day that has none.

    Raises
    ------
    RefusedFileError
        If a file or frame cannot be read with certainty. The message gives the cause and the fix.
    SettingsError
        If a flag is unknown or out of range.

    Warns
    -----
    UserWarning
        For each note that ``volbreak inspect`` would print, such as a change of feed.

    Examples
    --------
    >>> grids = volbreak.read_grids("TSLA.csv", timezone="UTC", minutes=15)  # doctest: +SKIP
    >>> volbreak.segment(grids["prices"].to_numpy())  # doctest: +SKIP
    """
    options, settings = options_and_settings(flags)
    grids = grids_from_files(_sources(path, options, settings), options, settings)
    names = short_names(grids.readings)
    _warn(f"{names[p]}: {note}" for p, reading in grids.readings.items() for note in reading.notes)
    _warn(grids.notes)
    n_intervals = grids.context.calendar.n_intervals(settings.minutes)
    return with_arrays(grids.valid(settings).drop("range_ratio"), n_intervals)


@naming_arguments()
def find_changes(prices: Prices, **flags: Any) -> Results:
    """Find the changes of any number of stocks, and return the result tables as frames.

    The answers are those of ``volbreak run`` and ``volbreak detect``. Nothing is stored, and all
    rows are held in memory.

    Parameters
    ----------
    prices : path, frame, or list of them
        As for `read_grids`.
    **flags
        Those of `read_grids`, and the settings of the tests, such as ``method``, ``alpha``,
        ``groups`` and ``relative``.

    Returns
    -------
    Results
        The tables, with dates. A stock that cannot be tested has a ``status`` that says why.

    Raises
    ------
    RefusedFileError
        If a file or frame cannot be read with certainty. The message gives the cause and the fix.
    SettingsError
        If a flag is unknown or out of range.

    Warns
    -----
    UserWarning
        For each of the result's ``notes``.

    Examples
    --------
    >>> results = volbreak.find_changes("prices/", method="scan")  # doctest: +SKIP
    >>> results.change_points.select("symbol", "change_date", "kind")  # doctest: +SKIP
    """
    options, settings = options_and_settings(flags)
    results = results_of(read_into_memory(_sources(prices, options, settings), options, settings))
    _warn(results.notes)
    return results


def compare(
    results: Results | str | Path,
    date: dt.date | str,
    *,
    window: str | tuple[str | dt.time, str | dt.time] | None = None,
    symbols: str | Iterable[str] | None = None,
    control: str | Iterable[str] | None = None,
    sessions: int | None = None,
) -> pl.DataFrame:
    """Test whether volatility changed on a date that you know, such as that of a new rule.

    The sessions before the date are compared with those from it on, for the day's level of
    volatility and for one window's share of the day's variance.

    Parameters
    ----------
    results : Results, str or pathlib.Path
        What `find_changes` returned, or the path of a home.
    date : datetime.date or str
        The first session under the new rule.
    window : str or pair of times, optional
        A part of the day on the exchange's clock, such as ``"15:50-15:55"``. Default: the one that
        moved most, with a p-value and an interval that allow for that choice.
    symbols : str or list of str, optional
        The stocks, as symbols or names of ``groups``. Default: all but the ``control``.
    control : str or list of str, optional
        Stocks that the rule did not touch, whose change over the same days is taken out: symbols,
        names of groups, or ``"rest"``.
    sessions : int, optional
        The regular sessions on each side. Near an end of the history, a side has fewer. Default:
        120, or 60 in a history of under 750 sessions.

    Returns
    -------
    polars.DataFrame
        Two rows for the stocks together, whose ``symbol`` is null, and then two for each stock.
        Where ``measure`` is ``level``, ``ratio`` is the typical day's volatility, after over
        before. Where it is ``window``, ``ratio`` is that of the share of the day's variance from
        ``window_start`` to ``window_end``. ``ratio_low`` and ``ratio_high`` are its 95% interval.
        They and ``p`` are null if the history is too short to tell.

    Raises
    ------
    SettingsError
        For a date that is no session, a window off the grid, or an unknown symbol or group.
    UntestableError
        For too few days on one side of the date.
    VolbreakError
        If the home cannot be read.

    Warns
    -----
    UserWarning
        Of a feed change among the sessions, of stocks left out, and of too short a history.

    Notes
    -----
    The null hypothesis is that the date is unrelated to the prices. The p-value is the share of
    the history's dates whose own before and after differ at least as much. So it holds although
    volatility drifts, and it cannot be smaller than one over the number of those dates.

    Examples
    --------
    >>> results = volbreak.find_changes("prices/", groups="venues.csv")  # doctest: +SKIP
    >>> volbreak.compare(
    ...     results, "2019-11-04", window="15:50-15:55", symbols="nasdaq", control="rest"
    ... )  # doctest: +SKIP
    """
    from volbreak.comparison.answer import answer
    from volbreak.comparison.question import ask

    with naming_arguments(), open_tables(results) as tables:
        found = answer(tables, ask(tables, date, window, symbols, control, sessions))
    _warn(found.notes)
    return found.table


def backtest(
    results: Results | str | Path,
    *,
    symbols: str | Iterable[str] | None = None,
    since: dt.date | str | None = None,
) -> pl.DataFrame:
    """Forecast each past day as the night before it would have, and set its returns beside that.

    Nothing in a home changes. All rows are held in memory: for a whole market, let
    ``volbreak backtest`` write them to a file.

    Parameters
    ----------
    results : Results, str or pathlib.Path
        What `find_changes` returned, or the path of a home. Its settings and events are used.
    symbols : str or list of str, optional
        The stocks. Default: all.
    since : datetime.date or str, optional
        The first day that is forecast. The days before it are still learnt from.

    Returns
    -------
    polars.DataFrame
        A row for each interval of each valid day and half day that had a forecast: ``symbol``,
        ``date``, ``interval_number``, ``interval_start``, the ``volatility`` that ``forecasts``
        would have held, the ``log_return``, and ``z``, the return over that volatility.

    Raises
    ------
    SettingsError
        For an unknown symbol, or a ``since`` that is no date.
    VolbreakError
        If the home cannot be read.

    Examples
    --------
    >>> results = volbreak.find_changes("prices/", events="events.csv")  # doctest: +SKIP
    >>> volbreak.backtest(results, since="2020-01-01")["z"].std()  # doctest: +SKIP
    """
    from volbreak.forecasts.backtest import ROWS

    first = validate(Settings, {"since": since}).since
    with open_tables(results) as tables:
        past = tables.backtest
    chosen = past.symbols([symbols] if isinstance(symbols, str) else symbols)
    stocks = filter(None, (past.stock(symbol, first) for symbol in chosen))
    return pl.concat([ROWS.to_frame(), *(rows for _, rows in stocks)])


def open_tables(results: Results | str | Path | None) -> AbstractContextManager[ResultTables]:
    """The tables of some results, of the home at a path, or of the default home."""
    from volbreak.report.results import open_frames, open_results

    if results is None or isinstance(results, str | os.PathLike):
        return open_results(Home.at(results))
    if not isinstance(results, Results):
        raise SettingsError(
            "results must be what volbreak.find_changes returns, or the path of a home, not a "
            f"{type(results).__name__}."
        )
    frames = {
        name: v for name, v in vars(results).items() if isinstance(v, pl.DataFrame) and v.width
    }
    return open_frames(
        frames, frames.pop("grids"), results._days, results.settings.model_dump(mode="json")
    )


@contextmanager
def run_in_memory(files: ReadFiles) -> Iterator[Run]:
    """A finished run, whose warehouse holds the result tables and whose summary the notes."""
    from volbreak.flows.stages import run_stages  # imports SciPy, which read_grids does without

    with open_empty_warehouse() as db:
        run = Run("detect", Home(files.context.scratch), files.context.settings, db)
        run_stages(run, lambda run: store_read_files(run, files))
        yield run


def results_of(files: ReadFiles) -> Results:
    from volbreak.forecasts.model import stored_days

    with run_in_memory(files) as run:
        tables = {
            name: run.db.frame(f"FROM {name} ORDER BY {order}").drop(_HOME_COLUMNS, strict=False)
            for name, order in PUBLISHED_TABLES.items()
            if name in Results.__dataclass_fields__
        }
        settings = run.settings
        grids = tested_grids(run.db, settings.since, settings.until)
        return Results(
            **tables,
            grids=with_arrays(grids, run.n_prices - 1),
            notes=tuple(run.summary.sentences()),
            settings=settings,
            _days=stored_days(run.db),
        )


def _sources(
    prices: Prices, options: ReadingOptions, settings: Settings
) -> list[Source | NamedFrame]:
    is_one = is_frame(prices) or isinstance(prices, str) or not isinstance(prices, Iterable)
    given: list[Any] = [prices] if is_one else list(prices)  # type: ignore[arg-type]
    sources: list[Source | NamedFrame] = []
    for number, item in enumerate(given, 1):
        if is_frame(item):
            sources.append(NamedFrame(item, "frame" if is_one else f"frame{number}"))
        elif isinstance(item, str | os.PathLike):
            sources += finder_for(options, settings).find([os.fspath(item)])
        else:
            raise SettingsError(
                f"Prices must be paths or Polars or pandas frames, not {type(item).__name__}. "
                "An array with a row a day goes straight to `detect` or `segment`."
            )
    return sources


def _warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=4)


def tested_grids(db: Database, since: dt.date | None, until: dt.date | None) -> pl.DataFrame:
    """The prices and extremes of all valid days in the tested window, in order."""
    return db.frame(
        "SELECT symbol, date, prices, highs, lows FROM price_grid "
        "WHERE date BETWEEN $since AND $until ORDER BY symbol, date",
        since=since or dt.date.min,
        until=until or dt.date.max,
    )
