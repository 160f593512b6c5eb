"""A comparison in words."""

from collections.abc import Iterator

import polars as pl

from volbreak.comparison.answer import Answer
from volbreak.report.results import Row
from volbreak.wording.phrases import count, long_date, p_value, some_of, time_range

_ALPHA = 0.05
_MOST_STOCKS = 20


def subject(answer: Answer) -> str:
    """``AAPL``, ``5 stocks``, or ``5 stocks against 9 controls``."""
    symbols, controls = answer.symbols, answer.controls
    stocks = symbols[0] if len(symbols) == 1 else count(len(symbols), "stock")
    others = controls[0] if len(controls) == 1 else count(len(controls), "control")
    return f"{stocks} against {others}" if controls else stocks


def lines(answer: Answer) -> Iterator[str]:
    """What was compared and what it shows, for the stocks together and then for each."""
    question, table = answer.question, answer.table
    design = question.design
    yield (
        f"{subject(answer)}: the {count(design.n_after, 'session')} from "
        f"{long_date(question.date)}, compared with the {design.n_before:,} before."
    )
    if len(answer.controls) > 1:
        yield f"The controls are {some_of(answer.controls, 10)}."
    yield ""
    level, window = table.head(2).to_dicts()
    if not question.is_window_given:
        yield f"The window that moved most is {_times(window)}. Its p-value allows for that choice."
    for row in (window, level):
        yield from _finding(row, has_control=bool(answer.controls))
    if level["p"] is not None:
        yield f"The p-values rank this date among {count(answer.n_dates, 'date')} of the history."
    if len(answer.symbols) > 1:
        yield ""
        yield from _each_stock(table.slice(2))


def _finding(row: Row, has_control: bool) -> list[str]:
    ratio = f"{_number(row['ratio'])} times"
    if row["measure"] == "level":
        claim = f"the day's volatility is {ratio} its former level"
    else:
        claim = f"{_times(row)} has {ratio} its former share of the day's variance"
    claim = f"Relative to the control, {claim}" if has_control else claim[0].upper() + claim[1:]
    if row["p"] is None:
        return [f"{claim}.", "  The history is too short to tell whether that is unusual."]
    verdict = "more than" if row["p"] < _ALPHA else "within"
    return [
        f"{claim} (95% interval {_number(row['ratio_low'])} to {_number(row['ratio_high'])}).",
        f"  That is {verdict} the usual drift: p = {p_value(row['p'])}.",
    ]


def _each_stock(table: pl.DataFrame) -> Iterator[str]:
    levels, windows = (table.filter(measure=name).to_dicts() for name in ("level", "window"))
    stocks = sorted(zip(levels, windows, strict=True), key=lambda rows: rows[1]["p"] or 1)
    yield "Each stock by itself, with no allowance for how many there are:"
    for level, window in stocks[:_MOST_STOCKS]:
        yield (
            f"  {level['symbol']}: {_times(window)} has {_briefly(window, 'share')}, "
            f"and volatility is {_briefly(level, 'level')}."
        )
    if others := [level["symbol"] for level, _ in stocks[_MOST_STOCKS:]]:
        yield f"  --json has {some_of(others)} too."


def _briefly(row: Row, noun: str) -> str:
    p = "too short to tell" if row["p"] is None else f"p = {p_value(row['p'])}"
    return f"{_number(row['ratio'])} times its former {noun} ({p})"


def _times(row: Row) -> str:
    return time_range(row["window_start"], row["window_end"])


def _number(ratio: float) -> str:
    return f"{ratio:,.{2 if ratio < 10 else 0}f}" if ratio >= 0.1 else f"{ratio:.2g}"
