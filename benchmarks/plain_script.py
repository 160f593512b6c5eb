"""What a researcher might write instead: Polars and ruptures_rs, on a Parquet file for each stock.

It cleans, checks and stores nothing, and gives no p-values. `python plain_script.py FOLDER`
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl
import ruptures_rs

N_PRICES, PENALTY = 79, 5


def changes_in(file: Path) -> list[int]:
    local = pl.col("time").dt.convert_time_zone("America/New_York")
    days = (
        pl.scan_parquet(file)
        .group_by(local.dt.date(), maintain_order=True)
        .agg("price")
        .filter(pl.col("price").list.len() == N_PRICES)
        .collect()
    )
    prices = days["price"].list.to_array(N_PRICES).to_numpy()
    with np.errstate(all="ignore"):
        variance = np.cumsum(np.diff(np.log(prices)) ** 2, axis=1)
        shapes = variance / variance[:, -1:]
    shapes = shapes[np.isfinite(shapes).all(axis=1)]
    return ruptures_rs.Pelt(model="l2", min_size=60, jump=5).fit(shapes).predict(pen=PENALTY)[:-1]


if __name__ == "__main__":
    with ThreadPoolExecutor(pl.thread_pool_size()) as pool:
        print(sum(map(len, pool.map(changes_in, Path(sys.argv[1]).iterdir()))), "changes")
