"""Writes home.tar.xz and surface.txt. Run it with the release's Python, as README.md says."""

import subprocess
import sys
from pathlib import Path

import duckdb
import exchange_calendars
import numpy as np
import polars as pl

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))

from pinning import pinned  # noqa: E402

PLACE = Path("/tmp/volbreak-0.3.0")
HOME, LANDING = PLACE / "home", PLACE / "home" / "landing"
SCHEDULE = exchange_calendars.get_calendar("XNYS", "2019-01-02", "2019-08-01").schedule
SCHEDULE = SCHEDULE[SCHEDULE["close"] - SCHEDULE["open"] == np.timedelta64(390, "m")]
N_DAYS, N_INTERVALS = len(SCHEDULE), 26
IN_FILES, IN_DELTA = ["ACME", "BOLT"], ["CORE"]
IN_TABLE = ["DUNE", "EAST", "FORT", "GOLD"]
SYMBOLS = IN_FILES + IN_DELTA + IN_TABLE
UNDOCUMENTED = ("python volbreak.RefusedFileError.about", "table tracked_changes")
SETTINGS = """method = "scan"
minutes = 15
min_days = 30
confirm_sessions = 3
max_age_sessions = 100000
settle_seconds = 0
export = ["../exported", "../research.duckdb"]

[[sources]]
path = "vendor.duckdb"
table = "bars"

[[sources]]
path = "lake"
"""


def market():
    """Bars of seven random walks, stamped at their start, with the changes of README.md."""
    rng = np.random.default_rng(3)
    returns = rng.normal(0, 0.002, (len(SYMBOLS), N_DAYS, N_INTERVALS))
    returns[SYMBOLS.index("ACME"), 45:] *= 3
    returns[SYMBOLS.index("DUNE"), 100:] *= 3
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
    ).with_columns(pl.col("time").dt.cast_time_unit("us").dt.replace_time_zone("UTC"))


def write_home():
    rows = market()

    def part(symbols, first, stop):
        is_picked = pl.col("symbol").is_in(symbols) & pl.col("day").is_between(first, stop - 1)
        return rows.filter(is_picked).drop("day")

    def save(bars, path):
        bars.write_csv(path, datetime_format="%Y-%m-%dT%H:%MZ")

    def night(first, stop, file, kept_from=0):
        save(part(IN_FILES, first, stop), LANDING / file)
        part(IN_DELTA, first, stop).write_delta(HOME / "lake", mode="append")
        (HOME / "vendor.duckdb").unlink(missing_ok=True)
        with duckdb.connect(HOME / "vendor.duckdb") as vendor:
            vendor.from_arrow(part(IN_TABLE, kept_from, stop).to_arrow()).create("bars")
        run()

    def run():
        subprocess.run([sys.executable, "-m", "volbreak", "run", "--home", HOME], check=True)

    LANDING.mkdir(parents=True)
    (HOME / "volbreak.toml").write_text(SETTINGS)
    night(0, 95, "market.csv")
    night(95, N_DAYS - 6, "market_95.csv")
    night(N_DAYS - 6, N_DAYS - 2, "market_late.csv")
    night(N_DAYS - 2, N_DAYS - 1, "market_last.csv", kept_from=N_DAYS - 21)
    save(part(["ACME"], N_DAYS - 2, N_DAYS - 1), LANDING / "market_last.csv")
    run()

    with duckdb.connect(PLACE / "research.duckdb") as research:
        research.execute("CREATE VIEW theirs AS SELECT max(run_id) AS run_id FROM volbreak.runs")
    (PLACE / "next_day").mkdir()
    for name, symbols in [("files", IN_FILES), ("delta", IN_DELTA), ("table", IN_TABLE)]:
        part(symbols, N_DAYS - 1, N_DAYS).write_parquet(PLACE / "next_day" / f"{name}.parquet")
    part(["BOLT"], N_DAYS - 2, N_DAYS - 1).write_parquet(PLACE / "removed.parquet")
    rows.drop("day").write_parquet(PLACE / "everything.parquet")


if __name__ == "__main__":
    with pinned("0.3.0", PLACE, HERE, UNDOCUMENTED):
        write_home()
