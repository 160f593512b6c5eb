"""``volbreak simulate`` and ``volbreak study``."""

import datetime as dt
import shlex
from pathlib import Path
from typing import Any, Literal

import click

from volbreak.cli.flags import DATE, home_flag, worker_flags
from volbreak.cli.launch import flow_arguments, prefect_ready
from volbreak.errors import SettingsError
from volbreak.wording.phrases import count

_FULL = 5000
_QUICK = 250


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
    "--rows",
    type=click.Choice(["bars", "bars-without-extremes", "marks"]),
    default="bars",
    help="Bars with or without highs and lows, or one price a row. The closes are the same.",
)
@click.option(
    "--common-factor",
    is_flag=True,
    help="Let the stocks move together, in three groups, with events of the market and a group.",
)
def simulate_command(
    folder: Path,
    stocks: int,
    start: dt.date,
    end: dt.date,
    seed: int,
    ending: Literal["parquet", "csv"],
    rows: Literal["bars", "bars-without-extremes", "marks"],
    common_factor: bool,
) -> None:
    """Write a simulated market with planted changes.

    FOLDER gets prices/, with a file of 5-minute bars for each stock, and truth.csv, with the
    planted changes. Stocks list and delist, some changes come in clusters, some stocks have none,
    and a few days are faulty. With --common-factor it also gets groups.csv, and
    market_events.csv with the planted events, which take the place of the clusters.
    """
    from volbreak.simulation.market import EVENTS, GROUPS, PRICES, TRUTH, Market, write_market

    for name in (f"{PRICES}/*", TRUTH, *((GROUPS, EVENTS) if common_factor else ())):
        if any(folder.glob(name)):
            raise SettingsError(f"{folder} already has {name.rstrip('*')}. Name a new folder.")
    market = Market(stocks, start, end, seed, common_factor=common_factor, rows=rows)
    n_rows = write_market(market, folder, ending=ending)
    click.echo(f"Simulated {count(stocks, 'stock')}, {count(n_rows, 'row')}.")
    click.echo(f"The planted changes are in {folder / TRUTH}. To look for them:")
    flags = ["--method", "scan", "--groups", str(folder / GROUPS)] if common_factor else []
    click.echo("  " + shlex.join(["volbreak", "run", str(folder / PRICES), *flags]))


@click.command("study")
@click.option("--quick", is_flag=True, help=f"{_QUICK} replications, which take about a minute.")
@click.option(
    "--replications",
    type=click.IntRange(min=1),
    help=f"Simulated histories for each design.  [default: {_FULL}, as in the paper]",
)
@click.option(
    "--seed",
    type=click.IntRange(0, 2**63 - 1),
    metavar="INTEGER",
    default=0,
    show_default=True,
    help="Fixes the results, whatever the number of workers.",
)
@home_flag
@worker_flags
def study_command(
    quick: bool, replications: int | None, seed: int, home: Path | None, **flags: Any
) -> None:
    """Reproduce the paper's simulation study.

    Measures the size and power of the three tests, and the spread of the three estimators, on
    simulated prices. The results replace the tables study_size, study_power and study_estimates,
    which also hold the paper's figures. Violin plots go to the home's report folder.

    \b
      volbreak study --quick
      volbreak sql "FROM study_power WHERE NOT agrees"
    """
    if quick and replications is not None:
        raise click.UsageError(
            "--quick sets the replications. Give it or --replications, not both."
        )
    arguments = flow_arguments(home, flags)
    replications = replications or (_QUICK if quick else _FULL)
    with prefect_ready(builds_grids=False):
        from volbreak.flows.study import study

        click.echo(str(study(replications=replications, seed=seed, **arguments)))
