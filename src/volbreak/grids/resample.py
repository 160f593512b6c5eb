"""Resample cleaned rows to K + 1 prices and K extremes a stock-day, and measure the day."""

from collections.abc import Callable

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from volbreak.calendars.calendar import NS_PER_MINUTE
from volbreak.grids.clean import SESSION_BOUNDS, Cleaned
from volbreak.ingest.pieces import of_piece
from volbreak.stats.arrays import Floats
from volbreak.stats.extremes import possible_extremes, sound_extremes

EXTREMES = ("highs", "lows")

# With this many rows to an interval, their prices give extremes even without highs and lows.
_FINER_ROWS = 1.5


def resample(cleaned: Cleaned, minutes: int, n_intervals: int) -> pl.DataFrame:
    """A row for each stock-day with rows in its session: its ``prices`` and their measures.

    Its ``highs`` and ``lows`` are lists, which take no room on a day that has none.
    """
    cells = _cells(cleaned.rows, cleaned.days, minutes, n_intervals)
    last_prices = _last_prices(cleaned.rows, cells, (cleaned.days.height, n_intervals + 1))
    days = cleaned.days.hstack(_filled_and_measured(last_prices, minutes))
    days = days.with_columns(**_extremes(cleaned, cells, days))
    return days.filter("has_session_rows").drop("has_session_rows", *SESSION_BOUNDS)


def with_arrays(grids: pl.DataFrame, n_intervals: int) -> pl.DataFrame:
    """``grids`` with their lists as arrays, which `to_numpy` turns into rows with NaN for null."""
    widths = {"prices": n_intervals + 1, **dict.fromkeys(EXTREMES, n_intervals)}
    return grids.cast({name: pl.Array(pl.Float64, width) for name, width in widths.items()})


def as_matrix(lists: pl.Series, width: int | None = None) -> Floats:
    """A row for each list or array, with NaN for null. Without a ``width``, none may be null."""
    if width is None and lists.dtype == pl.List:
        return lists.explode().to_numpy().reshape(len(lists), -1)
    return (lists.cast(pl.Array(pl.Float64, width)) if width else lists).to_numpy()


def grid_arrays(grids: pl.DataFrame) -> tuple[Floats, Floats | None, Floats | None]:
    """The prices of some grids, and their highs and lows if they have any."""
    prices = as_matrix(grids["prices"])
    if "highs" not in grids.columns or not grids["highs"].count():
        return prices, None, None
    highs, lows = (as_matrix(grids[name], prices.shape[1] - 1) for name in EXTREMES)
    return prices, highs, lows


def _cells(
    rows: pl.DataFrame, days: pl.DataFrame, minutes: int, n_intervals: int
) -> NDArray[np.int64]:
    """Each row's place among the K + 1 prices of all days, laid end to end."""

    def of_day(name: str) -> pl.Expr:
        return pl.lit(days[name]).gather("day")

    time = pl.col("time")
    traded = time - of_day("open")
    if (days["break_start"] != days["break_end"]).any():
        lunch = of_day("break_end") - of_day("break_start")
        after_lunch = (lunch > 0) & (time >= of_day("break_end"))
        # A trade at the instant of the reopening belongs to the afternoon's first interval.
        morning = of_day("break_start") - of_day("open")
        traded = (
            pl.when(after_lunch)
            .then(pl.max_horizontal(traded - lunch, morning + 1))
            .otherwise(traded)
        )
    step = minutes * NS_PER_MINUTE
    # Only an overlong session runs past K, and the checks leave it out.
    interval = ((traded + (step - 1)) // step).clip(upper_bound=n_intervals)
    cell = pl.col("day").cast(pl.Int64) * (n_intervals + 1) + interval
    return rows.select(cell).to_series().to_numpy()


def _last_prices(rows: pl.DataFrame, cells: NDArray[np.int64], shape: tuple[int, int]) -> Floats:
    """A row a day: its first price, then the last of each interval, NaN where there is none."""
    closes = rows.select("price", cell=cells).filter(
        pl.col("cell").ne_missing(pl.col("cell").shift(-1))
    )
    opens = rows.select(
        "day", price=pl.coalesce("open", "price") if "open" in rows.columns else "price"
    ).filter(pl.col("day").ne_missing(pl.col("day").shift()))

    prices = np.full(shape, np.nan)
    prices.reshape(-1)[closes["cell"].to_numpy()] = closes["price"].to_numpy()
    prices[opens["day"].to_numpy(), 0] = opens["price"].to_numpy()
    return prices


def _extremes(
    cleaned: Cleaned, cells: NDArray[np.int64], days: pl.DataFrame
) -> dict[str, pl.Series | pl.Expr]:
    """The columns ``highs``, ``lows`` and ``range_ratio`` of ``days``, which have their prices."""
    rows, pieces, prices = cleaned.rows, cleaned.pieces, days["prices"].to_numpy()
    day, n_intervals = pieces["day"].to_numpy(), prices.shape[1] - 1
    n_filled = n_intervals * (1 - days["empty_share"].to_numpy())
    is_finer = np.bincount(day, pieces["kept"].to_numpy()) > _FINER_ROWS * (n_filled + 1)
    from_prices = pieces["highs"].is_null() & (
        (pieces["kind"] == "trades") | pl.Series(is_finer[day])
    )
    if rows.is_empty() or not ("high" in rows.columns or from_prices.any()):
        none = pl.lit(None, pl.List(pl.Float64))
        return {**dict.fromkeys(EXTREMES, none), "range_ratio": pl.lit(None, pl.Float32)}

    def extreme(name: str, of: Callable[..., pl.Expr]) -> Floats:
        given = pl.col(name) if name in rows.columns else None
        own = pl.when(of_piece(from_prices)).then(of(pl.col("^(open|price)$"))).otherwise(given)
        return rows.with_columns(extreme=own if from_prices.any() else given)["extreme"].to_numpy()

    highs, lows = extreme("high", pl.max_horizontal), extreme("low", pl.min_horizontal)
    if (pieces["kind"] != "bars").any():  # a price at the open belongs to the first interval
        cells = cells + (cells % prices.shape[1] == 0)
    if len(starts := np.flatnonzero(np.diff(cells, prepend=-1))) < len(cells):
        # A row whose extreme is bad still has its close.
        closes, cells = rows["price"].to_numpy(), cells[starts]
        highs, lows = possible_extremes(closes, highs, lows)
        highs = np.maximum(np.fmax.reduceat(highs, starts), np.maximum.reduceat(closes, starts))
        lows = np.minimum(np.fmin.reduceat(lows, starts), np.minimum.reduceat(closes, starts))
    grids = np.full((2, *prices.shape), np.nan)
    grids[0].reshape(-1)[cells], grids[1].reshape(-1)[cells] = highs, lows

    highs, lows, ratios = sound_extremes(prices, *grids[..., 1:])
    ratio = pl.Series(ratios, nan_to_null=True)
    return {"highs": _as_lists(highs), "lows": _as_lists(lows), "range_ratio": ratio}


def _as_lists(values: Floats) -> pl.Series:
    """Each row of ``values`` as a list with null for NaN, or null if it is all NaN."""
    is_null = np.isnan(values).all(axis=1)
    offsets = np.append(0, np.cumsum(~is_null)) * values.shape[1]
    kept = pl.Series((values[~is_null] if is_null.any() else values).ravel(), nan_to_null=True)
    return pl.Series(
        pa.LargeListArray.from_arrays(offsets, kept.to_arrow(), mask=pa.array(is_null))
    )


def _filled_and_measured(prices: Floats, minutes: int) -> pl.DataFrame:
    has_prices = ~np.isnan(prices[:, 0])
    is_empty = np.isnan(prices[:, 1:])
    # Every day then starts with a price, so that filling carries nothing overnight.
    prices[~has_prices, 0] = 1.0
    filled = pl.Series(prices.reshape(-1), nan_to_null=True).forward_fill()
    prices = filled.to_numpy().reshape(prices.shape)
    with np.errstate(over="ignore", divide="ignore"):
        ratios = prices[:, 1:] / prices[:, :-1]
        largest = np.maximum(np.log(ratios.max(axis=1)), -np.log(ratios.min(axis=1)))
    return pl.DataFrame(
        {
            "prices": filled.reshape(prices.shape),
            "has_prices": has_prices,
            "empty_intervals": _as_bits(is_empty),
            "empty_share": is_empty.mean(axis=1),
            "gap_minutes": _longest_runs(is_empty) * minutes,
            "stale_minutes": _longest_runs(ratios == 1) * minutes,
            "price_moves": largest > 0,
            "largest_return": largest,
        }
    )


def _as_bits(flags: NDArray[np.bool_]) -> pl.Series:
    """Each row of ``flags`` as bytes, or null if none of its flags is set."""
    packed = np.packbits(flags, axis=1)
    buffers = [None, pa.py_buffer(packed)]
    bits = pl.Series(pa.Array.from_buffers(pa.binary(packed.shape[1]), len(packed), buffers))
    return pl.select(pl.when(pl.Series(np.asarray(flags.any(axis=1)))).then(bits)).to_series()


def _longest_runs(flags: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The most True values in a row, for each row of ``flags``."""
    width = flags.shape[1] + 1
    padded = np.zeros(len(flags) * width + 1, dtype=bool)
    padded[1:].reshape(-1, width)[:, :-1] = flags
    starts, stops = np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2).T
    longest = np.zeros(len(flags), dtype=np.int64)
    np.maximum.at(longest, starts // width, stops - starts)
    return longest
