"""A Polars or pandas frame as one more table of prices."""

import datetime as dt
import sys
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import polars as pl

from volbreak.readers.errors import UnreadableError
from volbreak.readers.formats.typed import TypedTable
from volbreak.readers.layout.header_names import HeaderNames
from volbreak.readers.layout.plan import make_plan
from volbreak.readers.options import ReadingOptions
from volbreak.readers.parts import Part

if TYPE_CHECKING:
    import pandas as pd

Frame: TypeAlias = "pl.DataFrame | pl.LazyFrame | pd.DataFrame | pd.Series[float]"


def is_frame(source: object) -> TypeGuard[Frame]:
    pandas = sys.modules.get("pandas")  # if it was never imported, this is none of its frames
    kinds = (pandas.DataFrame, pandas.Series) if pandas else ()
    return isinstance(source, (pl.DataFrame, pl.LazyFrame, *kinds))


@dataclass(frozen=True, eq=False)
class NamedFrame:
    """A frame, and the name that stands for a file's: in messages, and as the default symbol."""

    frame: "Frame | TypedTable"
    name: str = "frame"


def frame_part(source: NamedFrame, options: ReadingOptions) -> Part:
    frame, name = source.frame, source.name
    if not isinstance(frame, pl.DataFrame | pl.LazyFrame | TypedTable):
        if frame.ndim == 1 and str(frame.name).isupper():  # a Series named after its stock
            name = str(frame.name)
        frame = _from_pandas(frame)
    if isinstance(frame, TypedTable):  # a database's rows, which come as a stream
        table = frame
    else:
        table = TypedTable(frame.lazy(), "frame", is_stored=isinstance(frame, pl.DataFrame))
    path = PurePosixPath("/", name)
    return Part(table, make_plan(table, path, options), path, None)


def _from_pandas(frame: "pd.DataFrame | pd.Series[float]") -> pl.DataFrame:
    """The index becomes the first columns. Two levels of names are written as Parquet has them."""
    import pandas as pd

    if isinstance(frame, pd.Series):
        is_bars = HeaderNames([str(frame.name)]).plain == ["close"]
        frame = frame.to_frame("close" if is_bars else "price")
    names = list(map(str, frame.columns))
    columns = [(name, frame.iloc[:, place]) for place, name in enumerate(names)]
    index = [
        frame.index.get_level_values(level).to_series() for level in range(frame.index.nlevels)
    ]
    index_columns = [(_index_name(level), level) for level in index]
    columns[:0] = [(name, level) for name, level in index_columns if name and name not in names]
    if len({name for name, _ in columns}) < len(columns):
        raise UnreadableError("two of its columns have the same name. Drop or rename one.")
    return pl.DataFrame([_as_polars(column).alias(name) for name, column in columns])


def _index_name(level: "pd.Series[float]") -> str | None:
    """None for an unnamed index of numbers, which only counts the rows."""
    if level.name is not None:
        name = str(level.name)
        is_unknown_time = level.dtype.kind == "M" and not HeaderNames([name]).time_places()
        return "index" if is_unknown_time else name
    if level.dtype.kind in "iuf":
        return None
    is_ticker = level.dtype.kind == "O" and all(str(label)[:1].isalpha() for label in level[:10])
    return "symbol" if is_ticker else "index"


def _as_polars(column: "pd.Series[float]") -> pl.Series:
    """What Arrow has no type for, such as numbers among words, is read as text."""
    import pandas as pd

    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    elif isinstance(column.dtype, pd.DatetimeTZDtype):  # Polars takes no fixed offset for a zone
        offset = column.dtype.tz.utcoffset(None) or dt.timedelta()
        is_odd = offset % dt.timedelta(minutes=15)  # judged as text, where it gets a note
        column = column.astype("string") if is_odd else column.dt.tz_convert("UTC")
    elif column.dtype == object and isinstance(next(iter(column), None), dt.datetime):
        column = column.astype("string")  # Arrow would give them all the zone of the first
    try:
        return pl.Series(column, nan_to_null=True)
    except (ValueError, TypeError, NotImplementedError, OverflowError, pl.exceptions.PolarsError):
        return pl.Series(column.astype("string"))
