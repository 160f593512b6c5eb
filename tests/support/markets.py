"""Small simulated markets, as rows to cut up and spoil."""

import datetime as dt
from functools import cache

import polars as pl

from volbreak.simulation.market import Market

DATE = pl.col("time").dt.date()


@cache
def market_rows(n_stocks=4, start=dt.date(2019, 1, 1), end=dt.date(2020, 6, 30), faults=True):
    """``symbol``, ``time`` and ``price`` of stocks that trade throughout."""
    market = Market(n_stocks, start, end, seed=1, listings=False, faults=faults)
    return pl.concat(market.stock(number).rows for number in range(n_stocks))


def between(rows, first, last):
    return rows.filter(DATE.is_between(dt.date.fromisoformat(first), dt.date.fromisoformat(last)))


def save(rows, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        rows.write_csv(file) if path.suffix == ".csv" else rows.write_parquet(file)
    return path
