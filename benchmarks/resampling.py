"""From a Parquet file of 5-minute prices to 15-minute grids, against pandas."""

from pathlib import Path

import numpy as np
import pandas as pd

import volbreak
from benchmarks.markets import FIRST_DAY, LAST_DAY
from benchmarks.measure import show, side_by_side
from volbreak.simulation.market import PRICES, Market, write_market

N_STOCKS = 20


def run(folder: Path, repeats: int) -> None:
    clean = Market(N_STOCKS, FIRST_DAY, LAST_DAY, listings=False, faults=False)
    n_rows = write_market(clean, folder / "resampling", stocks_a_file=N_STOCKS)
    [path] = (folder / "resampling" / PRICES).iterdir()

    ours = volbreak.read_grids(path, minutes=15)
    theirs = _with_pandas(path).loc[list(zip(ours["symbol"], ours["date"].to_numpy(), strict=True))]
    np.testing.assert_array_equal(ours["prices"].to_numpy(), theirs)
    work = {
        "volbreak.read_grids, with cleaning and checks": lambda: volbreak.read_grids(
            path, minutes=15
        ),
        "pandas, resampling alone": lambda: _with_pandas(path),
    }
    for name, time in side_by_side(work, repeats).items():
        show(name, f"{n_rows / time / 1e6:.1f} M rows/s")


def _with_pandas(path: Path) -> pd.DataFrame:
    """Grouping by interval, which is many times faster than `resample` over the nights too."""
    rows = pd.read_parquet(path)
    clock = rows["time"].dt.tz_convert("America/New_York").dt.tz_localize(None)
    date = clock.dt.normalize()
    interval = (clock.dt.ceil("15min") - date - pd.Timedelta("9h30min")) // pd.Timedelta("15min")
    inside = interval.between(0, 26)
    last = rows["price"][inside].groupby([rows["symbol"], date, interval]).last()
    return last.unstack().ffill(axis=1)
