"""``volbreak simulate``."""

import datetime as dt
import shlex
from pathlib import Path
from typing import Literal

import click

from volbreak.cli.flags import DATE
from volbreak.errors import SettingsError
from volbreak.wording.phrases import count


@click.command("simulate", context_settings={"show_default": True})
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--stocks", type=click.IntRange(1), default=20, help="How many stocks.")
@click.option("--start", type=DATE, default="2018-01-01", help="The first date.")
@click.option("--end", type=DATE, default="2021-12-31", help="The last date.")
@click.option("--seed", type=click.IntRange(0), default=0, help="The same seed, the same market.")
@click.option(
    "--format", "ending", type=click.Choice(["parquet", "csv"]), default="parquet", help="Of files."
)
@click.option(
    "--common-factor",
    is_flag=True,
    help="Let the stocks move together, in three groups, with events of the market and a group.",
)
def command(
    folder: Path,
    stocks: int,
    start: dt.date,
    end: dt.date,
    seed: int,
    ending: Literal["parquet", "csv"],
    common_factor: bool,
) -> None:
    """Write a simulated market with planted changes.

    FOLDER gets prices/, with a file of 5-minute prices for each stock, and truth.csv, with the
    planted changes. Stocks list and delist, some changes come in clusters, some stocks have none,
    and a few days are faulty. With --common-factor it also gets groups.csv, and
    market_events.csv with the planted events, which take the place of the clusters.
    """
    from volbreak.simulation.market import EVENTS, GROUPS, PRICES, TRUTH, Market, write_market

    for name in (f"{PRICES}/*", TRUTH, *((GROUPS, EVENTS) if common_factor else ())):
        if any(folder.glob(name)):
            raise SettingsError(f"{folder} already has {name.rstrip('*')}. Name a new folder.")
    market = Market(stocks, start, end, seed, common_factor=common_factor)
    n_rows = write_market(market, folder, ending=ending)
    click.echo(f"Simulated {count(stocks, 'stock')}, {count(n_rows, 'row')}.")
    click.echo(f"The planted changes are in {folder / TRUTH}. To look for them:")
    flags = ["--method", "scan", "--groups", str(folder / GROUPS)] if common_factor else []
    click.echo("  " + shlex.join(["volbreak", "run", str(folder / PRICES), *flags]))
