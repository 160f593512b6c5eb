"""Find the bars that a vendor made up for intervals without trades."""

import numpy as np
import polars as pl


def is_filled(rows: pl.DataFrame) -> pl.Expr:
    """Which ``rows`` have no volume and an unchanged price, on a day whose volumes are real.

    A day's volumes are real if most of its bars in which the price moves have some. An index or a
    currency has none, and keeps its bars. The rows are in order of ``day`` and time.
    """
    no_volume = (rows["volume_level"] == 0).fill_null(False).to_numpy()
    if not no_volume.any():
        return pl.lit(False)
    day, price = pl.col("day"), pl.col("price")
    unchanged = day.ne_missing(day.shift()) | (price == price.shift())
    if "open" in rows.columns:
        unchanged &= (pl.col("open") == price).fill_null(True)
    moves = ~rows.select(unchanged).to_series().to_numpy()
    days = rows["day"].to_numpy()
    is_real = np.bincount(days, moves & ~no_volume) > np.bincount(days, moves & no_volume)
    return pl.lit(pl.Series(no_volume & ~moves & is_real[days]))
