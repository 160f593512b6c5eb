"""Each stock's change at the date, and that of the stocks together."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from volbreak.comparison.question import FEWEST_ASKED, Question
from volbreak.errors import UntestableError, VolbreakError
from volbreak.grids.resample import grid_arrays
from volbreak.report.results import ResultTables, Row
from volbreak.stats.arrays import Floats
from volbreak.stats.extremes import trusted_extremes
from volbreak.stats.known_date import LEVEL, Estimate, longest_side
from volbreak.wording.phrases import count, date_range, some_of

_COLUMNS = pl.Schema(
    {
        **dict.fromkeys(("symbol", "measure"), pl.String),
        **dict.fromkeys(("window_start", "window_end"), pl.Time),
        **dict.fromkeys(("ratio", "ratio_low", "ratio_high", "p"), pl.Float64),
    }
)
_STOCKS_READ_AT_ONCE = 100
_MOST_FEED_NOTES = 5


@dataclass(frozen=True, eq=False)
class Answer:
    """``table`` is what `volbreak.compare` returns. The rest describes the stocks together.

    ``curves`` has their intervals' shares before and after. ``differences`` are less the controls'.
    """

    question: Question
    table: pl.DataFrame
    notes: list[str]
    symbols: list[str]
    controls: list[str]
    curves: Floats
    differences: Floats
    window: range
    is_simulated: bool

    @property
    def n_dates(self) -> int:
        """How many dates the p-values come from."""
        return int(np.isfinite(self.differences[LEVEL]).sum())

    def interval_ratios(self) -> list[Estimate]:
        rows = range(1, 1 + self.curves.shape[1])
        return [self.question.design.estimate(self.differences, range(r, r + 1)) for r in rows]


class _Mean:
    """The mean of stocks' differences, at each date over the stocks that have one there."""

    def __init__(self) -> None:
        self.symbols: list[str] = []
        self._sums: Floats | float = 0.0
        self._counts: Floats | float = 0.0

    def add(self, symbol: str, differences: Floats) -> None:
        is_known = np.isfinite(differences[LEVEL])
        self.symbols.append(symbol)
        self._sums += differences if is_known.all() else np.where(is_known, differences, 0)
        self._counts += is_known.astype(float)

    def value(self, asked: list[Row]) -> Floats:
        if not self.symbols:
            raise UntestableError(
                "Too few days: the sessions on one side of the date are mostly without valid days "
                f"of {some_of([stock['symbol'] for stock in asked])}. Give other stocks or fewer "
                "--sessions, or see in excluded_days why days are left out."
            )
        mean: Floats = self._sums / np.where(self._counts, self._counts, np.nan)
        return mean


def answer(tables: ResultTables, question: Question) -> Answer:
    design, n_intervals = question.design, question.n_intervals
    controls, together = _Mean(), _Mean()
    for symbol, differences, _ in _differences(tables, question, question.controls):
        controls.add(symbol, differences)
    control = controls.value(question.controls) if question.controls else 0.0

    rows, log_curves = [], np.zeros((2, n_intervals))
    for symbol, differences, before in _differences(tables, question, question.stocks):
        together.add(symbol, differences)
        log_curves += before[:n_intervals]
        log_curves[1] += differences[1 : 1 + n_intervals, design.column]
        estimates = _estimates(question, differences - control)
        rows += _rows(question, symbol, estimates)
    pooled = together.value(question.stocks) - control
    if len(together.symbols) > 1:
        estimates = _estimates(question, pooled)
    table = pl.DataFrame([*_rows(question, None, estimates), *rows], _COLUMNS, orient="row")

    compared = {*together.symbols, *controls.symbols}
    return Answer(
        question,
        table,
        [*_notes_on_days(question, table, compared), *_notes_on_feed(tables, question, compared)],
        together.symbols,
        controls.symbols,
        np.exp(log_curves / len(together.symbols)),
        pooled,
        design.windows[estimates[1].row - 1],
        tables.is_simulated,
    )


def _differences(
    tables: ResultTables, question: Question, stocks: list[Row]
) -> Iterator[tuple[str, Floats, Floats]]:
    """The `Design.differences` of those stocks that have enough days around the date."""
    dates, design = question.dates, question.design
    stocks = [s for s in stocks if s["first_date"] < question.date <= s["last_date"]]
    for start in range(0, len(stocks), _STOCKS_READ_AT_ONCE):
        batch = stocks[start : start + _STOCKS_READ_AT_ONCE]
        grids = tables.read_grids([stock["symbol"] for stock in batch])
        grids = grids.filter(pl.col("date").is_in(pl.Series(dates).implode())).sort("date")
        by_symbol = grids.partition_by("symbol", as_dict=True)
        for stock in batch:
            if (days := by_symbol.get((stock["symbol"],))) is None:
                continue
            prices, highs, lows = grid_arrays(days)
            if prices.shape[1] != question.n_intervals + 1:
                raise VolbreakError(
                    f"The stored prices are on another grid than {tables.name}. Publish them with "
                    "`volbreak run`."
                )
            trusted = trusted_extremes(prices, highs, lows, tables.settings["volatility_from"])
            sessions = dates.searchsorted(days["date"])
            differences, before = design.differences(sessions, prices, *trusted)
            if np.isfinite(differences[LEVEL, design.column]):
                yield stock["symbol"], differences, before


def _estimates(question: Question, differences: Floats) -> list[Estimate]:
    """Of the level, and of the window."""
    n_rows = len(differences)
    windows = range(n_rows - 1 if question.is_window_given else 1, n_rows)
    return [question.design.estimate(differences, rows) for rows in (range(LEVEL, 1), windows)]


def _rows(question: Question, symbol: str | None, estimates: list[Estimate]) -> list[list[object]]:
    window = question.design.windows[estimates[1].row - 1]
    measures = ("level", None, None), ("window", *question.clock.window(window.start, window.stop))
    return [
        [symbol, *measure, found.ratio, found.low, found.high, found.p]
        for measure, found in zip(measures, estimates, strict=True)
    ]


def _notes_on_days(question: Question, table: pl.DataFrame, compared: set[str]) -> Iterator[str]:
    asked = {stock["symbol"] for stock in (*question.stocks, *question.controls)}
    if left_out := sorted(asked - compared):
        yield (
            "Left out, for lack of valid days in more than half of the sessions on one side: "
            f"{some_of(left_out)}."
        )
    if too_short := table.filter(pl.col("p").is_null(), measure="level")["symbol"].to_list():
        whose = "" if None in too_short else f" of {some_of(too_short)}"
        design = question.design
        side = longest_side(design.n_sessions)
        is_shorter = FEWEST_ASKED <= side < max(design.n_before, design.n_after)
        yield (
            f"The history{whose} is too short to tell a change from the usual drift, so there is "
            f"no p-value. That takes {count(design.sessions_needed, 'session')}. Load more days"
            + (f", or compare {side} sessions a side or fewer." if is_shorter else ".")
        )


def _notes_on_feed(tables: ResultTables, question: Question, compared: set[str]) -> Iterator[str]:
    first, last = question.span
    by_span: dict[tuple[str, dt.date, dt.date], list[str]] = {}
    for feed in tables.feed_changes():
        start, end = max(feed["first_date"], first), min(feed["last_date"], last)
        if start <= end and feed["symbol"] in compared:
            by_span.setdefault((feed["cause"], start, end), []).append(feed["symbol"])
    commonest_first = sorted(by_span.items(), key=lambda item: -len(item[1]))
    for (cause, start, end), symbols in commonest_first[:_MOST_FEED_NOTES]:
        yield (
            f"A feed change ({cause}) of {some_of(symbols)} covers {date_range(start, end)}, among "
            "the sessions compared. A difference may come from the data: see feed_changes."
        )
    if (n_more := len(by_span) - _MOST_FEED_NOTES) > 0:
        yield f"feed_changes has {count(n_more, 'more feed change')} among these sessions."
