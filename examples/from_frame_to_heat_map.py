# %% [markdown]
# # From a frame to the changes and the heat map
#
# This opens as a notebook in VS Code, Spyder, or Jupyter with Jupytext. Run as a script, it saves
# its pictures in the current folder. The prices are simulated: put a frame of your own, Polars or
# pandas, in their place.

# %%
import numpy as np
import polars as pl

import volbreak
from volbreak import figures

# %% [markdown]
# ## A frame of prices
#
# Three years of five-minute prices for one stock. From 2 March 2020 its returns are 1.6 times as
# large, and from 4 January 2021 those between 15:50 and 15:55 double again.

# %%
rng = np.random.default_rng(0)
days = np.arange("2019-01-02", "2022-01-01", dtype="datetime64[D]")
days = days[np.is_busday(days)]  # volbreak drops the holidays, with a note, and the half days
minutes = np.arange(0, 395, 5)  # after the open

size = 0.001 * (1 + 1.5 * np.exp(-minutes / 30)) * rng.lognormal(0, 0.25, (len(days), 1))
size[days >= np.datetime64("2020-03-02")] *= 1.6
size[days >= np.datetime64("2021-01-04"), minutes == 385] *= 2

times = days[:, None] + np.timedelta64(570, "m") + minutes.astype("timedelta64[m]")
prices = pl.DataFrame(
    {
        "symbol": "SIMABC",
        "time": times.ravel().astype("datetime64[us]"),
        "price": (300 * np.exp(rng.normal(0, size).cumsum())).round(2),
    }
).with_columns(pl.col("time").dt.replace_time_zone("America/New_York"))
prices.head(3)

# %% [markdown]
# ## The changes
#
# One call cleans the rows, builds the grids and searches them, for any number of stocks.
# `next_date` is the first day of the new pattern.

# %%
results = volbreak.find_changes(prices, method="scan")
columns = ["next_date", "kind", "volatility_ratio", "window_start", "window_end", "window_ratio"]
print(results.change_points.select(columns))

# %% [markdown]
# ## The pictures
#
# The daily volatility shows the first change only. The second is a red line in the heat map.

# %%
volatility = figures.volatility("SIMABC", results=results)
volatility.savefig("volatility.png")
volatility  # noqa: B018

# %%
heat_map = figures.heat_map("SIMABC", results=results)
heat_map.savefig("heat_map.png")
heat_map  # noqa: B018
