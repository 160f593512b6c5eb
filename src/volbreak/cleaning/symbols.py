"""The dated symbol map, which follows renames and separates reused tickers."""

import polars as pl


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
