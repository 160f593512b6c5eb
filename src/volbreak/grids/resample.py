"""Resample cleaned rows to K + 1 prices a stock-day, and measure what the checks look at."""

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from volbreak.calendars.calendar import NS_PER_MINUTE
from volbreak.grids.clean import SESSION_BOUNDS, Cleaned


def resample(cleaned: Cleaned, minutes: int, n_intervals: int) -> pl.DataFrame:
    """A row for each stock-day with rows in its session: its ``prices`` and their measures."""
    last_prices = _last_prices(cleaned.rows, cleaned.days, minutes, n_intervals)
    days = cleaned.days.hstack(_filled_and_measured(last_prices, minutes))
    return days.filter("has_session_rows").drop("has_session_rows", *SESSION_BOUNDS)


def _last_prices(
    rows: pl.DataFrame, days: pl.DataFrame, minutes: int, n_intervals: int
) -> NDArray[np.float64]:
    """A row a day: its first price, then the last of each interval, NaN where there is none."""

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
    closes = rows.select(cell=cell, price="price").filter(
        pl.col("cell").ne_missing(pl.col("cell").shift(-1))
    )
    opens = rows.select(
        "day", price=pl.coalesce("open", "price") if "open" in rows.columns else "price"
    ).filter(pl.col("day").ne_missing(pl.col("day").shift()))

    prices = np.full((days.height, n_intervals + 1), np.nan)
    prices.reshape(-1)[closes["cell"].to_numpy()] = closes["price"].to_numpy()
    prices[opens["day"].to_numpy(), 0] = opens["price"].to_numpy()
    return prices


def _filled_and_measured(prices: NDArray[np.float64], minutes: int) -> pl.DataFrame:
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
