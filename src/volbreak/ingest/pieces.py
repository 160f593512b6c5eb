"""Rows packed into pieces: lists of the rows of one ticker and trading date.

DuckDB writes and reads lists several times faster than a row a price, and a piece is the unit
in which rows are replaced and counted.
"""

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from volbreak.calendars.calendar import NS_PER_SECOND, Calendar

# Bounds the size of a DuckDB row group, which is counted in lists however long they are.
MAX_PIECE_ROWS = 1024

# A volume is stored in one byte, as its level: six to each doubling.
_LEVELS_PER_LOG = np.float32(6 / np.log(2))
VOLUME_OF_LEVEL = np.expm1(np.arange(256, dtype=np.float32) / _LEVELS_PER_LOG)

LISTS = pl.Schema(
    {
        "seconds": pl.List(pl.Int64),
        "nanos": pl.List(pl.Int32),
        "opens": pl.List(pl.Float64),
        "prices": pl.List(pl.Float64),
        "conditions": pl.List(pl.String),
        "corrections": pl.List(pl.Int16),
        "volume_levels": pl.List(pl.UInt8),
        "highs": pl.List(pl.Float64),
        "lows": pl.List(pl.Float64),
    }
)
_LIST_OF = {
    "open": "opens",
    "high": "highs",
    "low": "lows",
    "price": "prices",
    "condition": "conditions",
    "correction": "corrections",
    "volume_level": "volume_levels",
}


def pack(rows: pl.DataFrame, calendar: Calendar, kind: str, bar_seconds: int) -> pl.DataFrame:
    """Pieces from rows of ``symbol``, ``time`` and ``price``, and whatever else a reader gives.

    ``time`` is in nanoseconds, and at the end of a bar. Rows of one time keep their order.
    """
    if "volume" in rows.columns:
        rows = rows.with_columns(volume_level=_volume_level(rows["volume"])).drop("volume")
    rows = _in_order(rows if kind == "bars" else rows.drop("high", "low", strict=False))
    times = rows["time"].to_numpy()
    # A bar that ends at midnight belongs to the day before.
    dates = calendar.dates_of(times - 1 if kind == "bars" else times)
    pieces = _cut(rows, dates).with_columns(is_echo=False)
    if kind != "bars" and (bounds := _shared_bounds(calendar)).size:
        # Such a price closes one day and opens the next, so the earlier day gets a copy.
        on_bound = np.isin(times, bounds)
        if on_bound.any():
            copies = _cut(rows.filter(on_bound), dates[on_bound] - 1).with_columns(is_echo=True)
            pieces = pl.concat([pieces, copies])
    return pieces.with_columns(kind=pl.lit(kind), bar_seconds=pl.lit(bar_seconds, pl.Int32))


def unpack(pieces: pl.DataFrame, *keep: str) -> pl.DataFrame:
    """The rows of ``pieces``: ``time``, ``price``, what else they hold, and ``keep``."""
    used = [name for name in LISTS if pieces[name].null_count() < pieces.height]
    lengths = pieces["seconds"].list.len()
    owner = pl.Series(np.repeat(np.arange(pieces.height, dtype=np.uint32), lengths.to_numpy()))
    rows = pieces.select(*keep)[owner].with_columns(_flatten(pieces[name], owner) for name in used)
    nanos = pl.col("nanos").fill_null(0) if "nanos" in used else 0
    return (
        rows.with_columns(time=pl.col("seconds") * NS_PER_SECOND + nanos)
        .drop("seconds", "nanos", strict=False)
        .rename({many: one for one, many in _LIST_OF.items()}, strict=False)
    )


def of_piece(values: pl.Series) -> pl.Expr:
    """For each unpacked row, the entry in ``values`` of its ``piece``."""
    if values.n_unique() == 1:
        return pl.lit(values[0], values.dtype)
    return pl.lit(values).gather("piece")


def _volume_level(volumes: pl.Series) -> pl.Series:
    """Rounds up, so that only a volume of zero has level zero."""
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        levels = np.log1p(np.abs(volumes.to_numpy(), dtype=np.float32)) * _LEVELS_PER_LOG
    return pl.Series(np.ceil(levels).clip(max=255), nan_to_null=True).cast(pl.UInt8)


def _flatten(lists: pl.Series, owner: pl.Series) -> pl.Series:
    """The values of ``lists``, with a null for each row of a piece that has no such list."""
    values = lists.drop_nulls().explode()
    if not lists.has_nulls():
        return values
    present = lists.is_not_null().gather(owner)
    return values.gather(pl.select(pl.when(present).then(present.cum_sum() - 1)).to_series())


def _in_order(rows: pl.DataFrame) -> pl.DataFrame:
    """``rows`` with each symbol's together and in time order; most files come that way."""
    runs = rows["symbol"].rle().struct.unnest()
    times = rows["time"].to_numpy()
    steps_back = np.flatnonzero(times[1:] < times[:-1]) + 1
    if runs["value"].is_unique().all() and np.isin(steps_back, runs["len"].cum_sum()).all():
        return rows
    codes = rows["symbol"].cast(pl.Categorical).to_physical().to_numpy()
    order = np.lexsort((times, codes)) if steps_back.size else np.argsort(codes, kind="stable")
    return rows[order]


def _cut(rows: pl.DataFrame, dates: NDArray[np.int32]) -> pl.DataFrame:
    is_start = np.ones(rows.height + 1, dtype=bool)
    is_start[1:-1] = dates[1:] != dates[:-1]
    is_start[rows["symbol"].rle().struct.field("len").cum_sum().to_numpy()] = True
    edges = np.flatnonzero(is_start)
    for day in np.flatnonzero(np.diff(edges) > MAX_PIECE_ROWS):
        is_start[edges[day] : edges[day + 1] : MAX_PIECE_ROWS] = True
    edges = np.flatnonzero(is_start)

    times = rows["time"].to_numpy()
    seconds = times // NS_PER_SECOND
    nanos = (times - seconds * NS_PER_SECOND).astype(np.int32)
    values = {many: rows[one] for one, many in _LIST_OF.items() if one in rows.columns}
    values["seconds"] = pl.Series(seconds)
    if nanos.any():
        values["nanos"] = pl.Series(nanos)

    return pl.DataFrame(
        {
            "ticker": rows["symbol"].gather(edges[:-1]).cast(pl.String),
            "date": pl.Series(dates[edges[:-1]]).cast(pl.Date),
            "n_rows": np.diff(edges).astype(np.int32),
        }
    ).with_columns(
        (_as_lists(values[name], edges) if name in values else pl.lit(None)).cast(dtype).alias(name)
        for name, dtype in LISTS.items()
    )


def _as_lists(values: pl.Series, edges: NDArray[np.int64]) -> pl.Series:
    return pl.Series(pa.LargeListArray.from_arrays(edges, values.rechunk().to_arrow()))


def _shared_bounds(calendar: Calendar) -> NDArray[np.int64]:
    """The instants at which one session closes and the next opens, as on a 24/7 market."""
    opens = calendar.sessions["open"].to_numpy()[1:]
    bounds: NDArray[np.int64] = opens[opens == calendar.sessions["close"].to_numpy()[:-1]]
    return bounds


def with_symbols(days: pl.DataFrame, symbol_map: pl.DataFrame) -> pl.DataFrame:
    """Adds the ``symbol`` that each ``ticker`` stood for on its ``date``: itself, if unmapped."""
    if symbol_map.is_empty():
        return days.with_columns(symbol="ticker")
    mapped = (
        days.select("ticker", "date")
        .with_row_index()
        .join(symbol_map, on="ticker")
        .filter(pl.col("date").is_between("first_date", "last_date"))
        .sort("index")
    )
    symbols = days["ticker"].clone().scatter(mapped["index"], mapped["symbol"])
    return days.with_columns(symbol=symbols)
