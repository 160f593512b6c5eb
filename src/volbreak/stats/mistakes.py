"""Arrays and frames that hold numbers, but probably not a grid of prices."""

import os
import re
import warnings

import numpy as np
from numpy.typing import ArrayLike

from volbreak.errors import UntestableError
from volbreak.stats.arrays import Floats
from volbreak.stats.days import as_grid

_SAMPLE_DAYS = 24
# A grid may call its last column close too, but it has no other column of a bar.
_PRICE_NAMES = {"close", "price", "last", "c"}
_ROW_NAMES = {
    *("time", "timestamp", "datetime", "t", "symbol", "ticker"),
    *("high", "low", "volume", "size", "h", "v"),
}
# A column of whole numbers is not prices if on most days it differs from the midday price by this
# factor. Less is enough if it also rises, or falls, every day.
_FAR = 100.0
_FAR_IN_ORDER = 1.2
# The logarithms of prices from about 4.5 to 440,000.
_LOG_PRICES = (1.5, 13.0)
# Few stocks move this little in a day. The logarithms of most do.
_CALM_DAY = 0.006


def checked_grid(prices: ArrayLike, min_days: int) -> Floats:
    """`as_grid` for a caller's own array: refuse dates, and warn of other likely mistakes."""
    columns = _columns(prices)
    _refuse_rows(prices, {word for n in columns for word in re.findall(r"\w+", str(n).lower())})
    _refuse_typed_dates(columns)
    grid = as_grid(prices, min_days)
    sample = grid[-_SAMPLE_DAYS:]
    if np.isfinite(sample).all():
        _refuse_numbered_dates(grid, sample)
        # The third frame up is the caller of `detect` or `segment`.
        if len(sample) > 1 and _looks_transposed(sample):
            warnings.warn(
                f"prices, of shape {grid.shape}, looks transposed: it moves less from row to row "
                "than along a row. Give one row a day, with prices.T if the days are the columns.",
                stacklevel=3,
            )
        if _looks_logarithmic(sample):
            warnings.warn(
                "prices looks like log prices, whose logarithm would be taken again. If so, give "
                "np.exp(prices).",
                stacklevel=3,
            )
    return grid


def _columns(frame: object) -> dict[object, object]:
    """The names and types of a Polars, pandas or Arrow frame's columns. An array has none."""
    if hasattr(frame, "collect_schema"):
        return dict(frame.collect_schema())
    names = getattr(frame, "column_names", getattr(frame, "columns", None))
    types = getattr(frame, "dtypes", getattr(getattr(frame, "schema", None), "types", None))
    return {} if names is None or types is None else dict(zip(names, types, strict=False))


def _refuse_rows(prices: object, names: set[str]) -> None:
    """Bars or trades have a row for each time, and a grid has one for each day."""
    if isinstance(prices, str | os.PathLike):
        given = "a path"
    elif names & _PRICE_NAMES and names & _ROW_NAMES:
        given = "a frame of bars or trades"
    else:
        return
    raise UntestableError(
        f"prices is {given}, where a grid with one row a day is needed. Pass it to "
        "volbreak.find_changes, or make the grid with volbreak.read_grids."
    )


def _refuse_typed_dates(columns: dict[object, object]) -> None:
    """Polars hands NumPy its dates as plain numbers, so the frame's own types are read."""
    for name, dtype in columns.items():
        if re.match("date|time|duration|period", str(dtype), re.IGNORECASE):
            raise _not_prices(f"The column {name!r} holds dates or times ({dtype})")


def _refuse_numbered_dates(grid: Floats, sample: Floats) -> None:
    """Such as 20240102, seconds since 1970 or row numbers."""
    is_whole = (sample == np.rint(sample)).all(axis=0) & (sample[0] != sample[-1])
    if not is_whole.any():
        return
    whole, middle = grid[:, is_whole], grid[:, [grid.shape[1] // 2]]
    in_order = (whole[1:] > whole[:-1]).all(axis=0) | (whole[1:] < whole[:-1]).all(axis=0)
    factors = np.where(in_order, _FAR_IN_ORDER, _FAR)
    is_far = (whole > factors * middle) | (in_order & (factors * whole < middle))
    for column in is_whole.nonzero()[0][is_far.mean(axis=0) > 0.5]:
        raise _not_prices(
            f"prices[:, {column}] holds whole numbers far from the other columns, such as "
            f"{sample[0, column]:.0f}, which look like dates or row numbers"
        )


def _not_prices(cause: str) -> UntestableError:
    return UntestableError(
        f"{cause}, not prices. Drop that column, and keep one row a day. A change's n_before - 1 "
        "is then the row of its date. For a row for each time, use volbreak.find_changes."
    )


def _looks_transposed(sample: Floats) -> bool:
    """From one day to the next a price moves by K returns and more, and along a day by one."""
    down = np.abs(sample[1:] - sample[:-1]).mean()
    along = np.abs(sample[:, 1:] - sample[:, :-1]).mean()
    return bool(0 < down < along / 2)


def _looks_logarithmic(sample: Floats) -> bool:
    """Small, not in ticks, and either in ticks once exponentiated or too calm for a stock."""
    if not _LOG_PRICES[0] < sample.min() <= sample.max() < _LOG_PRICES[1] or _in_ticks(sample):
        return False
    volatilities = np.linalg.norm(np.diff(np.log(sample)), axis=1)
    return _in_ticks(np.exp(sample)) or bool(np.median(volatilities) < _CALM_DAY)


def _in_ticks(prices: Floats) -> bool:
    """Whether all have at most five decimals, as far as single precision keeps them."""
    tolerance = np.minimum(1e-7 * prices, 2e-6)
    return bool((np.abs(prices - prices.round(5)) <= tolerance).all())
