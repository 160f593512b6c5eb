"""One file to rows of symbol, time and price."""

from collections.abc import Callable
from pathlib import Path

import polars as pl

from volbreak.errors import RefusedFileError
from volbreak.market.calendar import Calendar
from volbreak.readers.options import ReadingOptions
from volbreak.readers.reading import Kind, Reading


def read_file(
    path: Path,
    options: ReadingOptions,
    calendar: Calendar,
    emit: Callable[[pl.DataFrame], object],
    *,
    minutes: int = 5,
    chunk_rows: int = 2_000_000,
) -> Reading:
    """Pass the file's rows to ``emit`` in chunks, and say how they were read."""
    try:
        if path.suffix == ".parquet":
            table = pl.read_parquet(path, glob=False)
        else:
            with path.open("rb") as file:
                separator = "\t" if b"\t" in file.readline() else ","
            table = pl.read_csv(path, separator=separator, infer_schema=False, glob=False)
        table = table.rename(str.lower).rename(
            {"timestamp": "time", "close": "price"}, strict=False
        )
        time = table["time"]
        if time.dtype == pl.String:
            time = time.str.to_datetime()
        zone = getattr(time.dtype, "time_zone", None)
        if zone is None:
            zone = options.timezone or calendar.timezone
            time = time.dt.replace_time_zone(zone)
        has_symbol = "symbol" in table
        rows = table.select(
            symbol=pl.col("symbol") if has_symbol else pl.lit(options.symbol or path.stem),
            time=time.dt.convert_time_zone("UTC").dt.cast_time_unit("ns"),
            **{name: pl.col(name).cast(pl.Float64) for name in ("price", "open") if name in table},
        )
    except pl.exceptions.PolarsError as error:
        raise RefusedFileError(path, str(error)) from error
    for chunk in rows.iter_slices(chunk_rows):
        emit(chunk)
    seconds = rows["time"].dt.epoch("s").unique().sort().diff().min()
    assert isinstance(seconds, int)
    bars = "open" in rows
    kind: Kind = "bars" if bars else "marks" if seconds >= 60 else "trades"
    return Reading(
        "generic",
        kind,
        zone,
        (options.stamp or "start") if bars else None,
        ("flag" if options.stamp else "assumed") if bars else None,
        seconds if bars else 0,
        "column" if has_symbol else "flag" if options.symbol else "path",
        rows.height,
    )
