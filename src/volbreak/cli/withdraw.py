"""``volbreak withdraw``."""

from pathlib import Path
from typing import Any

import click

from volbreak.cli.flags import home_flag, run_flags, test_flags
from volbreak.cli.launch import conclude, existing_home, flow_arguments, prefect_ready


@click.command("withdraw")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@home_flag
@test_flags
@run_flags
def command(paths: tuple[str, ...], home: Path | None, **flags: Any) -> None:
    """Take out files that were ingested by mistake.

    PATH is a file, a folder or a glob, as the table `sources` has it; it need not exist any more.
    All rows from it are removed and the results published again. The file itself is not touched,
    and is read again only if it changes or is named in `volbreak run`.
    """
    arguments = flow_arguments(existing_home(home).root, flags)
    with prefect_ready():
        from volbreak.flows.pipeline import withdraw

        conclude(withdraw(paths=list(paths), **arguments))
