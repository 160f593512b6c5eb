"""``volbreak demo``."""

import datetime as dt
import shlex
from pathlib import Path

import click

from volbreak.cli.launch import conclude, prefect_ready
from volbreak.errors import SettingsError
from volbreak.home import Home
from volbreak.phrases import labelled

_N_STOCKS = 40
_FIRST_DAY, _LAST_DAY = dt.date(2016, 1, 1), dt.date(2021, 12, 31)
_SIMULATED = "simulated"


@click.command("demo")
@click.option(
    "--home",
    type=click.Path(file_okay=False, path_type=Path),
    help="A folder for the demo alone.  [default: demo/ inside the usual home]",
)
def command(home: Path | None) -> None:
    """Run the pipeline on a simulated market.

    Simulates 40 stocks over six years into a home of its own, finds their changes, compares
    them with the ones that were planted, and writes the report. It needs no server, account or
    network.
    """
    here = Home.at(home or Home.at().root / "demo")
    folder = here.root / _SIMULATED
    if here.warehouse.exists() and not folder.exists():
        raise SettingsError(
            f"{here.root} holds other prices, which simulated ones must not join. "
            "Give the demo a new folder with --home."
        )
    with prefect_ready():
        from volbreak.flows.pipeline import run_pipeline
        from volbreak.report.writing import write_report
        from volbreak.simulation.files import PRICES, read_truth, write_market
        from volbreak.simulation.market import Market
        from volbreak.simulation.scoring import score
        from volbreak.warehouse.connection import open_to_read

        write_market(Market(_N_STOCKS, _FIRST_DAY, _LAST_DAY), folder)
        conclude(run_pipeline(str(here.root), [str(folder / PRICES)]))
    with open_to_read(here.results) as db:
        lines = score(read_truth(folder), db.frame("FROM change_points")).lines()
    lines.append(("Try", f"volbreak sql strongest_changes --home {shlex.quote(str(here.root))}"))
    lines.append(("Report", str(write_report(here, top=_N_STOCKS))))
    click.echo(labelled(lines))
