"""What the first cells of a column look like, where its name does not say what it holds."""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

CLOCK = re.compile(r"(?i)(1899-12-3\d |1904-01-01 |0 days )?\d\d?:\d\d[\d:.,]* ?([ap]\.?m\.?)?")
_INSTANT = re.compile(
    r".*\d.*[\sT_]\d\d?:\d\d.*|\d{8}[ T_-]\d{4}.*"  # a date and a time of day
    r"|(1\d{9}|[4-9]\d{8})(\d{3}){0,3}(\.\d*)?|[34]\d{4}[.,]\d*[1-9]\d*"  # an epoch, or Excel's
)
_MIDNIGHT = re.compile(r".*[\sT]0?0:00(:00(\.0*)?)?(Z|[+-][\d:]+)?")
_MISSING = re.compile(r"(?i)\W*|#.*|n\W?a\W?n?|null|none")
# From one row to the next a price rarely moves more than this, and a volume rarely less.
_MAX_PRICE_MOVE = 0.1
_MIN_PRICE_MOVE = 1e-4


def are_instants(cells: list[str]) -> bool:
    """Whether the cells have both a date and a time of day."""
    cells = list(filter(None, cells))
    timed = (_INSTANT.fullmatch(cell) and not CLOCK.fullmatch(cell) for cell in cells)
    return _most(timed) and not all(map(_MIDNIGHT.fullmatch, cells))


def are_clocks(cells: list[str]) -> bool:
    return _most(map(CLOCK.fullmatch, filter(None, cells)))


def ungrouped(cell: str) -> str:
    """A number without grouping, taking its last point or comma for the decimal mark."""
    return re.sub(r"[$€£¥₹\s'’]|[.,](?=.*[.,])", "", cell).replace(",", ".")


def numbers(cells: list[str]) -> Floats:
    """The cells as numbers, roughly; NaN for what is none."""

    def number(cell: str) -> float:
        try:
            return float(ungrouped(cell))
        except ValueError:
            return np.nan

    values = np.array([number(cell) for cell in cells], dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def is_ohlc(opens: Floats, highs: Floats, lows: Floats, closes: Floats) -> bool:
    """Whether most rows' open and close lie between their low and high."""
    inside = (lows <= np.minimum(opens, closes)) & (np.maximum(opens, closes) <= highs)
    return _most(inside[~np.isnan(opens + highs + lows + closes)])


def are_words(cells: list[str]) -> bool:
    """Whether the cells hold no number, and are not all missing."""
    return bool(np.isnan(numbers(cells)).all()) and not all(map(_MISSING.fullmatch, cells))


def are_prices(cells: list[str]) -> bool:
    """Whether the cells, unless they are missing, are positive numbers that move little."""
    values = numbers(cells)
    values = values[~np.isnan(values)]
    if not len(values):
        return not are_words(cells)
    return _most(values > 0) and _usual_move(values) < _MAX_PRICE_MOVE


def are_one_stock(first: Floats, second: Floats) -> bool:
    """Whether two columns differ by little more than one of them moves from row to row."""
    both = (first > 0) & (second > 0)
    if not both.any():
        return False
    gap = np.quantile(np.abs(np.log(first[both] / second[both])), 0.75)
    return bool(gap <= 2 * max(_usual_move(second), _MIN_PRICE_MOVE))


def _usual_move(values: Floats) -> float:
    moves = np.abs(np.diff(np.log(values[values > 0])))
    return float(np.quantile(moves, 0.75)) if len(moves) else _MAX_PRICE_MOVE / 10


def _most(flags: Iterable[object]) -> bool:
    votes = list(map(bool, flags))
    return 2 * sum(votes) > len(votes)
