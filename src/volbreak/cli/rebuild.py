"""``volbreak rebuild``."""

from pathlib import Path
from typing import Any

import click

from volbreak.cli.flags import home_flag, worker_flags
from volbreak.cli.launch import conclude, existing_home, flow_arguments, prefect_ready


@click.command("rebuild")
@click.argument("paths", metavar="[PATH]...", nargs=-1)
@click.option("--allow-shrink", is_flag=True, help="Publish even if stocks lose days.")
@home_flag
@worker_flags
@click.option("--memory-gb", type=float, help="The memory budget.  [default: 3]")
def command(paths: tuple[str, ...], allow_shrink: bool, home: Path | None, **flags: Any) -> None:
    """Make a damaged or lost warehouse again.

    The files that the published table `sources` lists are read again, with their stored options
    and the settings of the last results. Withdrawn files stay out, and the history of runs,
    changes and news is carried over. The old warehouse is kept beside the new one.

    Files that have moved are looked for in landing/, the configured sources and each PATH. If the
    results would shrink, nothing is changed without --allow-shrink.
    """
    from volbreak.sources.discovery import find_files

    arguments = flow_arguments(existing_home(home).root, flags)
    find_files(paths)  # a mistyped path should fail now, not after Prefect has started
    with prefect_ready():
        from volbreak.flows.rebuild import rebuild

        conclude(rebuild(paths=list(paths), allow_shrink=allow_shrink, **arguments))
