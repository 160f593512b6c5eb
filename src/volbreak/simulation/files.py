"""A simulated market as raw files, which go through the ordinary ingest, and its truth."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Literal

import polars as pl

from volbreak.simulation.market import Market, symbol_of
from volbreak.utils.progress import progress

PRICES = "prices"
TRUTH = "truth.csv"
GROUPS = "groups.csv"
EVENTS = "market_events.csv"


def write_market(
    market: Market,
    folder: Path,
    *,
    ending: Literal["parquet", "csv"] = "parquet",
    stocks_a_file: int = 1,
) -> int:
    """Write the raw files to ``folder / PRICES`` and ``folder / TRUTH``; returns the row count.

    A market with a common factor also gets ``folder / GROUPS`` and ``folder / EVENTS``.
    """
    (folder / PRICES).mkdir(parents=True, exist_ok=True)

    def write(first: int) -> tuple[int, pl.DataFrame]:
        stocks = [
            market.stock(n) for n in range(first, min(first + stocks_a_file, market.n_stocks))
        ]
        rows = pl.concat([stock.rows for stock in stocks])
        with (folder / PRICES / f"{symbol_of(first)}.{ending}").open("wb") as file:
            if ending == "csv":
                rows.write_csv(file, datetime_format="%Y-%m-%dT%H:%M:%SZ", float_precision=2)
            else:
                rows.write_parquet(file)
        return rows.height, pl.concat([stock.truth for stock in stocks])

    n_rows, truths = 0, []
    with (
        progress("Simulating stocks", market.n_stocks) as advance,
        ThreadPoolExecutor(os.cpu_count()) as pool,
    ):
        for height, truth in pool.map(write, range(0, market.n_stocks, stocks_a_file)):
            n_rows += height
            truths.append(truth)
            advance(truth["symbol"].n_unique())
    pl.concat(truths).write_csv(folder / TRUTH)
    if market.common_factor:
        market.groups().write_csv(folder / GROUPS)
        market.events().write_csv(folder / EVENTS, time_format="%H:%M")
    return n_rows


def read_truth(folder: Path) -> pl.DataFrame:
    schema = {"change_date": pl.Date, "kind": pl.String, "in_cluster": pl.Boolean}
    return pl.read_csv((folder / TRUTH).read_bytes(), schema_overrides=schema)
