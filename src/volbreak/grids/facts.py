"""The facts kept for each valid stock-day, which describe its data and not its price."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volbreak.calendars.calendar import NS_PER_MINUTE, NS_PER_SECOND
from volbreak.grids.clean import Cleaned
from volbreak.ingest.pieces import VOLUME_OF_LEVEL

# The columns of price_grid that follow from the grid alone, and those that need the raw rows.
PRICE_FACTS = pl.Schema(
    {"volatility": pl.Float64, "price_step": pl.Float32, "autocorrelation": pl.Float32}
)
ROW_FACTS = pl.Schema(
    {
        "empty_intervals": pl.Binary,
        "range_ratio": pl.Float32,
        "source": pl.String,
        **dict.fromkeys(("bar_seconds", "n_filled", "n_bad_prints"), pl.Int32),
        **dict.fromkeys(("first_minute", "last_minute", "surge_minute"), pl.Int32),
    }
)
FACTS = pl.Schema(PRICE_FACTS | ROW_FACTS)

_BLOCK_PRICES = 15_000


def with_facts(grids: pl.DataFrame, cleaned: Cleaned) -> pl.DataFrame:
    """``grids``, resampled from ``cleaned``, with all the columns of ``FACTS``."""
    row_facts = _row_facts(cleaned)[grids["day"]]
    return grids.hstack(price_facts(grids["prices"].to_numpy())).hstack(row_facts)


def price_facts(prices: NDArray[np.float64]) -> pl.DataFrame:
    """The ``PRICE_FACTS`` of each row of ``prices``."""
    # In blocks that stay in the processor's cache, which is several times faster.
    blocks = np.array_split(prices, prices.size // _BLOCK_PRICES + 1)
    columns = map(np.concatenate, zip(*map(_measure, blocks), strict=True))
    return pl.DataFrame(dict(zip(PRICE_FACTS, columns, strict=True)))


def _measure(prices: NDArray[np.float64]) -> tuple[NDArray[Any], ...]:
    returns = np.diff(np.log(prices))
    variance = np.einsum("ij,ij->i", returns, returns)
    covariance = np.einsum("ij,ij->i", returns[:, 1:], returns[:, :-1])
    autocorrelation = covariance / np.where(variance > 0, variance, 1)
    # Positive floats are in the order of their bits. Taking 1 from those makes zero the largest.
    bits = np.abs(returns, dtype=np.float32).view(np.uint32) - np.uint32(1)
    step = (bits.min(axis=1) + np.uint32(1)).view(np.float32)
    return np.sqrt(variance), step, autocorrelation.astype(np.float32)


def _row_facts(cleaned: Cleaned) -> pl.DataFrame:
    """A row a day. Its times cover the rows outside the session too, which show its clock."""
    seconds = pl.col("seconds").list
    first = (seconds.first() - pl.col("bar_seconds")) * NS_PER_SECOND - pl.col("open")
    last = seconds.last() * NS_PER_SECOND - pl.col("close")
    facts = (
        cleaned.pieces.select(
            "day",
            "bar_seconds",
            source=pl.concat_str("format", "kind", separator=" ", ignore_nulls=True),
            n_filled="filled",
            n_bad_prints="bad_print",
            first_minute=first // NS_PER_MINUTE,
            last_minute=-(-last // NS_PER_MINUTE),
        )
        .group_by(pl.col("day").set_sorted(), maintain_order=True)
        .agg(
            pl.col("source", "bar_seconds").last(),
            pl.col("n_filled", "n_bad_prints").sum(),
            pl.col("first_minute").min(),
            pl.col("last_minute").max(),
        )
    )
    facts = facts.with_columns(surge_minute=_surge_minute(cleaned, facts["bar_seconds"]))
    return facts.select(
        pl.col(name).cast(ROW_FACTS[name]) for name in facts.columns if name != "day"
    )


def _surge_minute(cleaned: Cleaned, bar_seconds: pl.Series) -> pl.Expr:
    """The start of the bar before midsession at which volume rises most: usually the open."""
    rows, days = cleaned.all_rows, cleaned.days
    if "volume_level" not in rows.columns:
        return pl.lit(None)
    day, times = rows["day"].to_numpy(), rows["time"].to_numpy()
    starts = np.searchsorted(day, np.arange(days.height, dtype=day.dtype))
    volumes = VOLUME_OF_LEVEL[rows["volume_level"].fill_null(0).to_numpy()]
    rises = np.diff(volumes, prepend=np.float32(0))
    rises[starts] = volumes[starts]
    middle = (days["open"] + (days["close"] - days["open"]) // 2).fill_null(0).to_numpy()
    lengths = np.diff(starts, append=len(day))
    rises *= times < middle.repeat(lengths)
    largest = np.maximum.reduceat(rises, starts)
    surges = np.flatnonzero(rises == largest.repeat(lengths))
    ends = pl.Series(times[surges[np.searchsorted(surges, starts)]])
    start = ends - bar_seconds.cast(pl.Int64) * NS_PER_SECOND
    return pl.when(pl.Series(largest > 0)).then((start - days["open"]) // NS_PER_MINUTE)


@dataclass(frozen=True, eq=False)
class DayFacts:
    """The ``FACTS`` of some days as arrays, described with the table ``price_grid``.

    An unknown number is NaN. ``source`` is a position in ``source_names``, and ``day``
    counts from 1970.
    """

    volatility: NDArray[np.float64]
    price_step: NDArray[np.float32]
    autocorrelation: NDArray[np.float32]
    empty_intervals: NDArray[np.uint8]
    range_ratio: NDArray[np.float32]
    source: NDArray[np.float32]
    bar_seconds: NDArray[np.float32]
    n_filled: NDArray[np.float32]
    n_bad_prints: NDArray[np.float32]
    first_minute: NDArray[np.float32]
    last_minute: NDArray[np.float32]
    surge_minute: NDArray[np.float32]
    day: NDArray[np.int32]
    source_names: list[str]

    @classmethod
    def of(cls, grids: pl.DataFrame) -> Self:
        """From rows of ``price_grid``."""
        names = grids["source"].drop_nulls().unique().sort().to_list()
        numbers = grids.select(*FACTS).drop("empty_intervals")
        numbers = numbers.with_columns(pl.col("source").cast(pl.Enum(names)).to_physical())
        numbers = numbers.with_columns(pl.exclude("volatility").cast(pl.Float32))
        arrays: dict[str, Any] = {column.name: column.to_numpy() for column in numbers}
        arrays["day"] = grids["date"].to_physical().to_numpy()
        return cls(**arrays, empty_intervals=_bytes(grids["empty_intervals"]), source_names=names)

    def take(self, days: NDArray[np.intp]) -> Self:
        """The facts of the ``days`` at these positions."""
        arrays = (getattr(self, field.name).take(days, axis=0) for field in fields(self)[:-1])
        return type(self)(*arrays, self.source_names)  # type: ignore[call-arg]

    def is_empty(self, n_intervals: int) -> NDArray[np.bool_]:
        """For each day and interval, whether it is known to have had no row."""
        return np.unpackbits(self.empty_intervals, axis=1, count=n_intervals).view(bool)


def _bytes(masks: pl.Series) -> NDArray[np.uint8]:
    present = masks.drop_nulls()
    width = len(present[0]) if len(present) else 1
    matrix = np.zeros((len(masks), width), dtype=np.uint8)
    matrix[masks.is_not_null().to_numpy()] = present.bin.reinterpret(
        dtype=pl.Array(pl.UInt8, width)
    ).to_numpy()
    return matrix
