"""``volbreak simulate``."""

import datetime as dt
import shlex
from pathlib import Path
from typing import Literal

import click

from volbreak.cli.flags import DATE
from volbreak.errors import SettingsError
from volbreak.phrases import count


@click.command("simulate", context_settings={"show_default": True})
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--stocks", type=click.IntRange(1), default=20, help="How many stocks.")
@click.option("--start", type=DATE, default="2018-01-01", help="The first date.")
@click.option("--end", type=DATE, default="2021-12-31", help="The last date.")
@click.option("--seed", type=click.IntRange(0), default=0, help="The same seed, the same market.")
@click.option(
    "--format", "ending", type=click.Choice(["parquet", "csv"]), default="parquet", help="Of files."
)
def command(
    folder: Path,
    stocks: int,
    start: dt.date,
    end: dt.date,
    seed: int,
    ending: Literal["parquet", "csv"],
) -> None:
    """Write a simulated market with planted changes.

    FOLDER gets prices/, with a file of 5-minute prices for each stock, and truth.csv, with the
    planted changes. Stocks list and delist, some changes come in clusters, some stocks have none,
    and a few days are faulty.
    """
    from volbreak.simulation.files import PRICES, TRUTH, write_market
    from volbreak.simulation.market import Market

    if any((folder / PRICES).glob("*")) or (folder / TRUTH).exists():
        raise SettingsError(f"{folder} already has {PRICES}/ or {TRUTH}. Name a new folder.")
    n_rows = write_market(Market(stocks, start, end, seed), folder, ending=ending)
    click.echo(f"Simulated {count(stocks, 'stock')}, {count(n_rows, 'row')}.")
    click.echo(f"The planted changes are in {folder / TRUTH}. To look for them:")
    click.echo(f"  volbreak run {shlex.quote(str(folder / PRICES))}")
