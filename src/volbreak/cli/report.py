"""``volbreak report``."""

from pathlib import Path

import click

from volbreak.cli.flags import home_flag, symbols_flag
from volbreak.home import Home


@click.command("report")
@symbols_flag("Stocks that get a page besides the strongest findings.")
@click.option(
    "--top",
    type=click.IntRange(0),
    default=50,
    show_default=True,
    metavar="N",
    help="How many stocks get a page, the strongest findings first.",
)
@click.option(
    "--events",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A CSV of dates and labels to mark on the histogram.",
)
@home_flag
def command(symbols: list[str] | None, top: int, events: Path | None, home: Path | None) -> None:
    """Write the results as web pages that open from disk.

    The index covers the market and lists every stock. The pages replace those of the last report,
    in the home's report folder, and the path of the index is printed.
    """
    from volbreak.report.events import read_events
    from volbreak.report.writing import write_report

    marks = read_events(events) if events else []
    click.echo(write_report(Home.at(home), top=top, symbols=symbols or [], events=marks))
