"""The checks of a caller's own arrays, which may hold numbers and yet not be what is asked for."""

import os
import re
import warnings

import numpy as np
from numpy.typing import ArrayLike

from volbreak.errors import UntestableError
from volbreak.stats.arrays import Floats
from volbreak.stats.days import as_floats, as_grid
from volbreak.stats.extremes import sound_extremes, why_closes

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
# No price moves by this share of itself in most intervals. Volumes move by 15% to 60%.
_LARGEST_USUAL_MOVE = 0.05


def checked_grid(prices: ArrayLike, min_days: int) -> Floats:
    """`as_grid` for a caller's own array: refuse dates, and warn of other likely mistakes."""
    columns = _columns(prices)
    _refuse_rows(prices, {word for n in columns for word in re.findall(r"\w+", str(n).lower())})
    _refuse_typed_dates(columns)
    grid = as_grid(prices, min_days)
    sample = grid[-_SAMPLE_DAYS:]
    if np.isfinite(sample).all():
        # The third frame up is the caller of `detect` or `segment`.
        if _looks_like_volumes(sample):
            warnings.warn(
                "prices looks like volumes or counts: it changes by more than 5% in most "
                "intervals, and those changes would be taken for returns. To find the changes "
                "in such curves, use volbreak.scan(values).",
                stacklevel=3,
            )
            return grid
        _refuse_numbered_dates(grid, sample)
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


def checked_extremes(
    grid: Floats, highs: ArrayLike | None, lows: ArrayLike | None
) -> tuple[Floats, Floats] | tuple[None, None]:
    """A caller's extremes with NaN for the bad ones; or None, with a warning if they are unfit."""
    if highs is None and lows is None:
        return None, None
    if highs is None or lows is None:
        raise UntestableError("A range needs both highs and lows. Give both, or neither.")
    given = {"highs": as_floats(highs, "highs"), "lows": as_floats(lows, "lows")}
    if all(np.isnan(values[:1]).all() and np.isnan(values).all() for values in given.values()):
        return None, None
    for name, values in given.items():
        if values.shape != grid[:, 1:].shape:
            raise UntestableError(
                f"{name} has shape {values.shape}, where these prices need {grid[:, 1:].shape}. "
                "Give one row a day and one column for each interval, with none for the open."
            )
    sound_highs, sound_lows, ratios = sound_extremes(grid, *given.values())
    if (fault := why_closes(ratios)) is None:
        return sound_highs, sound_lows
    warnings.warn(f"Only the closes are used, since {fault}.", stacklevel=3)
    return None, None


def checked_curves(values: ArrayLike, min_days: int) -> Floats:
    """A caller's (N, K) non-negative values, of which no row is all zero."""
    _refuse_typed_dates(_columns(values))
    curves = as_floats(values, "values")
    if curves.ndim != 2 or curves.shape[1] < 2:
        raise UntestableError(
            f"values has shape {curves.shape}. Give one row a day, each with two or more intervals."
        )
    if len(curves) < min_days:
        raise UntestableError(f"Too few days: {len(curves)}, where the scan needs {min_days}.")
    for day, column in np.argwhere(~(np.isfinite(curves) & (curves >= 0)))[:1]:
        raise UntestableError(
            f"values[{day}, {column}] is {curves[day, column]}, and every value must be finite and "
            "not negative. Fill it, with 0 if nothing happened then, or leave that day out."
        )
    for day in np.flatnonzero(~curves.any(axis=1))[:1]:
        raise UntestableError(f"values[{day}] is all zero, so it has no pattern. Leave it out.")
    return curves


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


def _looks_like_volumes(sample: Floats) -> bool:
    before, after = sample[:, :-1], sample[:, 1:]
    is_large = np.abs(after - before) > _LARGEST_USUAL_MOVE * before
    return bool(is_large.mean() > 0.5 and sample.min() >= 0)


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
