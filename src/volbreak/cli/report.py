"""``volbreak report``."""

import signal
from contextlib import suppress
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
@click.option(
    "--serve",
    is_flag=True,
    help="Write nothing, but serve the report on this machine, with a page for every stock.",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="N",
    help="The port of --serve.  [default: 8642, or any free one if that is taken]",
)
@home_flag
def report_command(
    symbols: list[str] | None,
    top: int,
    events: Path | None,
    serve: bool,
    port: int | None,
    home: Path | None,
) -> None:
    """Write the results as web pages that open from disk.

    The index covers the market and lists every stock. The pages replace those of the last report,
    in the home's report folder, and the path of the index is printed.

    With --serve, an address on loopback is printed instead. Each page is drawn from the latest
    results when it is opened, until Ctrl-C.
    """
    from volbreak.readers.events import read_marks

    if port is not None and not serve:
        raise click.UsageError("--port needs --serve.")
    marks = read_marks(events) if events else []
    if serve:
        from volbreak.report.server import open_server

        with open_server(Home.at(home), port, marks) as server, suppress(KeyboardInterrupt):
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            click.echo(server.url)
            click.echo("Serving the report. Ctrl-C stops it.", err=True)
            server.serve_forever()
    else:
        from volbreak.report.writing import write_report

        click.echo(write_report(Home.at(home), top=top, symbols=symbols or [], marks=marks))
