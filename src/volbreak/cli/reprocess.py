"""``volbreak reprocess``."""

import datetime as dt
from pathlib import Path
from typing import Any

import click

from volbreak.cli.flags import (
    DATE,
    grid_flags,
    home_flag,
    reading_flags,
    run_flags,
    symbols_flag,
    test_flags,
)
from volbreak.cli.launch import conclude, existing_home, flow_arguments, prefect_ready
from volbreak.cli.saving import save_flag, save_or_remind


@click.command("reprocess")
@click.option("--start", type=DATE, help="The first date to rebuild.  [default: the earliest]")
@click.option("--end", type=DATE, help="The last date to rebuild.  [default: the latest]")
@symbols_flag("The stocks to rebuild.  [default: all]")
@click.option(
    "--allow-shrink",
    is_flag=True,
    help="Allow a large removal. With dates or stocks, remove all that a table lacks of them.",
)
@save_flag
@home_flag
@reading_flags
@grid_flags
@test_flags
@run_flags
def command(
    start: dt.date | None,
    end: dt.date | None,
    symbols: list[str] | None,
    allow_shrink: bool,
    save: bool,
    home: Path | None,
    **flags: Any,
) -> None:
    """Rebuild a range of dates with today's files and settings.

    Files that are still there are read again; for the others the stored rows are used. No grid
    outside the range changes. Without a range or symbols everything is rebuilt, and only then
    can --calendar or --minutes be changed.

    \b
      volbreak reprocess --start 2020-03-01 --end 2020-03-31 --symbols AAPL,GS
      volbreak reprocess --minutes 15
    """
    if flags["symbol"] is not None:
        raise click.UsageError(
            "--symbol would give every file that symbol. To choose stocks, use --symbols. To "
            "rename one file's stock, use `volbreak run FILE --symbol NAME`."
        )
    arguments = flow_arguments(existing_home(home).root, flags)
    with prefect_ready():
        from volbreak.flows.pipeline import reprocess

        summary = reprocess(
            start=start, end=end, symbols=symbols, allow_shrink=allow_shrink, **arguments
        )
    save_or_remind(arguments, summary, save)
    conclude(summary)
