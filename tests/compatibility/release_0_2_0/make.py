"""Writes home.tar.xz and surface.txt. Run it with the release's Python, as README.md says."""

import os
import subprocess
import sys
from pathlib import Path

import exchange_calendars
import numpy as np
import polars as pl

HERE = Path(__file__).resolve().parent
sys.path[:0] = [str(HERE.parent), str(HERE.parents[1])]

from pinning import pinned  # noqa: E402

from support.listener import Listener  # noqa: E402

PLACE = Path("/tmp/volbreak-0.2.0")
HOME, LANDING = PLACE / "home", PLACE / "home" / "landing"
SCHEDULE = exchange_calendars.get_calendar("XNYS", "2019-01-02", "2020-01-31").schedule
SCHEDULE = SCHEDULE[SCHEDULE["close"] - SCHEDULE["open"] == np.timedelta64(390, "m")]
N_DAYS, N_INTERVALS = len(SCHEDULE), 26
GROUPS = {
    "banks": ["ACME", "BOLT", "CORE", "DUNE", "EAST", "FORT"],
    "mines": ["GOLD", "HILL", "IRON", "JADE", "KILN", "LEAD"],
}
SYMBOLS = [symbol for symbols in GROUPS.values() for symbol in symbols]
SETTINGS = """method = "scan"
minutes = 15
min_days = 30
confirm_sessions = 3
groups = "groups.csv"
settle_seconds = 0
notify = "json://${WEBHOOK}/digest"
"""


def market():
    """Bars of twelve random walks, stamped at their start, with the changes of README.md."""
    rng = np.random.default_rng(2)
    returns = rng.normal(0, 0.002, (len(SYMBOLS), N_DAYS, N_INTERVALS))
    returns[:, 60:] *= 1.8
    returns[6:, 105:, :2] *= 3
    returns[SYMBOLS.index("ACME"), 160:] *= 3
    returns[SYMBOLS.index("BOLT"), 210:] /= 3
    prices = (100 * np.exp(np.insert(returns, 0, 0, axis=2).cumsum(axis=2))).round(2)
    opens = SCHEDULE["open"].dt.tz_localize(None).to_numpy()
    starts = opens[:, None] + np.arange(N_INTERVALS) * np.timedelta64(15, "m")
    return pl.DataFrame(
        {
            "symbol": np.repeat(SYMBOLS, N_DAYS * N_INTERVALS),
            "time": np.tile(starts.ravel(), len(SYMBOLS)),
            "open": prices[..., :-1].ravel(),
            "close": prices[..., 1:].ravel(),
            "day": np.tile(np.repeat(np.arange(N_DAYS), N_INTERVALS), len(SYMBOLS)),
        }
    ).with_columns(pl.col("time").dt.replace_time_zone("UTC"))


def write_home():
    rows, listener = market(), Listener()

    def save(first, stop, path):
        days = rows.filter(pl.col("day").is_between(first, stop - 1)).drop("day")
        days.write_csv(path, datetime_format="%Y-%m-%dT%H:%MZ")

    def run(*paths, status=0):
        line = [sys.executable, "-m", "volbreak", "run", *paths, "--home", str(HOME)]
        done = subprocess.run(line, check=False, env=os.environ | {"WEBHOOK": listener.host})
        assert done.returncode == status

    LANDING.mkdir(parents=True)
    (HOME / "volbreak.toml").write_text(SETTINGS)
    members = [f"{symbol},{group}\n" for group, symbols in GROUPS.items() for symbol in symbols]
    (HOME / "groups.csv").write_text("symbol,group\n" + "".join(members))
    save(0, 155, LANDING / "market.csv")
    run()
    for first, stop in [(155, 200), (200, 205), (205, N_DAYS - 6)]:
        save(first, stop, LANDING / f"market_{first}.csv")
        run()
    assert len(listener.take()) == 1

    listener.status = 500
    save(N_DAYS - 6, N_DAYS - 1, LANDING / "market_last.csv")
    (PLACE / "refused.csv").write_text("Service unavailable. Try again later.\n")
    run(str(LANDING), str(PLACE / "refused.csv"), status=3)

    (PLACE / "next_day").mkdir()
    save(N_DAYS - 1, N_DAYS, PLACE / "next_day" / "market_next.csv")


if __name__ == "__main__":
    with pinned("0.2.0", PLACE, HERE):
        write_home()
