"""``volbreak demo``."""

import datetime as dt
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

from volbreak.cli.launch import conclude, prefect_ready
from volbreak.errors import SettingsError
from volbreak.home import Home
from volbreak.wording.phrases import labelled

if TYPE_CHECKING:
    from volbreak.simulation.market import Market

_N_STOCKS, _N_PAGES = 40, 16
_FIRST_DAY, _LAST_DAY = dt.date(2016, 1, 1), dt.date(2021, 12, 31)
_SIMULATED = "simulated"
_SETTINGS = f'method = "scan"\ngroups = "{_SIMULATED}/groups.csv"\n'


@click.command("demo")
@click.option(
    "--home",
    type=click.Path(file_okay=False, path_type=Path),
    help="A folder for the demo alone.  [default: demo/ inside the usual home]",
)
def demo_command(home: Path | None) -> None:
    """Run the pipeline on a simulated market.

    Simulates 40 stocks that move together over six years, into a home of its own. Finds their
    changes and the market's with the scan, scores that and the paper's method against what was
    planted, and writes the report. It needs no server, account or network.
    """
    here = Home.at(home or Home.at().root / "demo")
    folder = here.root / _SIMULATED
    if here.warehouse.exists() and not folder.exists():
        raise SettingsError(
            f"{here.root} holds other prices, which simulated ones must not join. "
            "Give the demo a new folder with --home."
        )
    with prefect_ready():
        from volbreak.flows.pipeline import run_pipeline, withdraw
        from volbreak.report.writing import write_report
        from volbreak.simulation.market import GROUPS, PRICES, Market, write_market

        if here.results.exists() and not (folder / GROUPS).exists():
            # The demo of version 0.1 had other prices, whose rows would mix with these.
            withdraw([str(folder / PRICES)], str(here.root))
        market = Market(
            _N_STOCKS, _FIRST_DAY, _LAST_DAY, common_factor=True, rows="bars", courses=True
        )
        write_market(market, folder)
        if not here.settings_file.exists():  # so that later commands on this home agree
            here.settings_file.write_text(_SETTINGS, encoding="utf-8")
        settings = {"method": "scan", "groups": str(folder / GROUPS)}
        conclude(run_pipeline(str(here.root), [str(folder / PRICES)], settings))
    lines = _scores(here, market)
    flag = f"--home {shlex.quote(str(here.root))}"
    lines += [
        ("Try", f"volbreak sql market_events {flag}"),
        ("", f"volbreak report --serve {flag}"),
    ]
    lines.append(("Report", str(write_report(here, top=_N_PAGES))))
    click.echo(labelled(lines))


def _scores(home: Home, market: "Market") -> list[tuple[str, str]]:
    from volbreak.report.results import open_results
    from volbreak.simulation.market import read_truth
    from volbreak.simulation.scoring import market_lines, methods_side_by_side, paper_changes

    truth = read_truth(home.root / _SIMULATED)
    with open_results(home) as results:
        changes, events = (
            results.db.frame(f"FROM {t}") for t in ("change_points", "market_events")
        )
        grids = results.read_grids(truth["symbol"].unique().to_list())
    return [
        *methods_side_by_side(truth, {"paper": paper_changes(grids), "scan": changes}),
        *market_lines(truth, changes, market.events(), events),
    ]
