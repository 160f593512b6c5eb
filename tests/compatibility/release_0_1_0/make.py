"""Writes home.tar.xz and surface.txt. Run it with the release's Python, as README.md says."""

import subprocess
import sys
from pathlib import Path

import exchange_calendars
import numpy as np
import polars as pl

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))

from pinning import pinned  # noqa: E402

# A home records the absolute paths of its files.
PLACE = Path("/tmp/volbreak-0.1.0")
HOME, LANDING = PLACE / "home", PLACE / "home" / "landing"
SCHEDULE = exchange_calendars.get_calendar("XNYS", "2019-01-02", "2019-08-01").schedule
LAST_DAY = len(SCHEDULE) - 1
DAY, TIME = pl.col("day"), pl.col("time")
SETTINGS = """min_days = 30
settle_seconds = 0
symbol_map = "symbols.csv"

[checks]
max_jump = 0.2
"""


def bars(symbol, seed, louder_from=None, minutes=15):
    """Bars of a random walk, stamped at their start. Volatility doubles on day ``louder_from``."""
    rng, days = np.random.default_rng(seed), []
    for day, (opens, closes) in enumerate(zip(SCHEDULE["open"], SCHEDULE["close"], strict=True)):
        starts = pl.datetime_range(opens, closes, f"{minutes}m", closed="left", eager=True)
        size = 0.004 if louder_from and day >= louder_from else 0.002
        prices = (50 * np.exp(rng.normal(0, size, len(starts) + 1).cumsum())).round(2)
        columns = {"time": starts, "open": prices[:-1], "close": prices[1:]}
        days.append(pl.DataFrame(columns).with_columns(day=day, symbol=pl.lit(symbol)))
    return pl.concat(days).with_columns(TIME.dt.convert_time_zone("America/New_York"))


def save(rows, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows.drop("day").with_columns(TIME.dt.replace_time_zone(None)).write_csv(path)
    return path


def command(*arguments, status=0):
    line = [sys.executable, "-m", "volbreak", *map(str, arguments), "--home", str(HOME)]
    assert subprocess.run(line, check=False).returncode == status


def write_home():
    row = pl.int_range(pl.len())
    renamed = pl.when(DAY < 40).then(pl.lit("OLDB")).otherwise("symbol")
    spoiled = pl.when(row == 100).then(0).when(row == 300).then(65).otherwise("close")
    bolt = bars("BOLT", 2).with_columns(symbol=renamed, close=spoiled).filter(DAY != 20)
    market = pl.concat([bars("ACME", 1, louder_from=60), bolt])
    core = bars("CORE", 3, louder_from=100).drop("symbol")
    core = core.with_columns(TIME.dt.offset_by("15m").dt.convert_time_zone("UTC"))
    trades = (
        bars("TICK", 4, minutes=1)
        .filter(DAY < 2)
        .select(
            "day",
            "symbol",
            TIME + pl.duration(microseconds=1 + row * 104_729 % 50_000_000),
            price="close",
            condition=pl.when(row % 50 == 7).then(pl.lit("Z")).otherwise(pl.lit("@")),
            correction=(row % 90 == 11).cast(pl.Int8),
        )
    )

    LANDING.mkdir(parents=True)
    (HOME / "volbreak.toml").write_text(SETTINGS)
    (HOME / "symbols.csv").write_text("ticker,symbol,first_date,last_date\nOLDB,BOLT,,\n")
    save(core.filter(DAY < LAST_DAY), LANDING / "CORE.csv")
    command("run", LANDING / "CORE.csv", "--timezone", "UTC", "--stamp", "end", "--minutes", 15)

    save(market.filter(DAY < 90), LANDING / "market.csv")
    save(bars("OOPS", 5, louder_from=70), LANDING / "mistake.csv")
    command("run")
    command("withdraw", LANDING / "mistake.csv")

    outside = save(trades, PLACE / "trades.csv")
    refused = PLACE / "refused.csv"
    refused.write_text("Service unavailable. Try again later.\n")
    save(market.filter(DAY < LAST_DAY), LANDING / "market.csv")
    command("run", outside, refused, LANDING / "market.csv", status=3)

    save(market.filter(DAY == LAST_DAY), PLACE / "next_day" / "market_2019-08-01.csv")
    save(core, PLACE / "next_day" / "CORE.csv")


if __name__ == "__main__":
    with pinned("0.1.0", PLACE, HERE):
        write_home()
