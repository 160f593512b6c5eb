"""``volbreak study``."""

from pathlib import Path
from typing import Any

import click

from volbreak.cli.flags import home_flag, worker_flags
from volbreak.cli.launch import flow_arguments, prefect_ready

_FULL = 5000
_QUICK = 250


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
def command(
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
