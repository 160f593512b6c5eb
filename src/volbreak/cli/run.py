"""``volbreak run``."""

from pathlib import Path
from typing import Any

import click

from volbreak.cli.flags import grid_flags, home_flag, reading_flags, run_flags, test_flags
from volbreak.cli.launch import conclude, flow_arguments, prefect_ready


@click.command("run")
@click.argument("paths", metavar="[PATH]...", nargs=-1)
@home_flag
@reading_flags
@grid_flags
@test_flags
@run_flags
def command(paths: tuple[str, ...], home: Path | None, **flags: Any) -> None:
    """Read prices, test the stocks and publish the results.

    PATH is a file, a folder or a glob. Without one, the sources in volbreak.toml and the home's
    landing/ folder are read. Only new and changed files are read, and only the stocks that they
    touch are tested again. Reading flags are stored with each file.

    \b
      volbreak run prices.parquet
      volbreak run TSLA.csv --timezone UTC --minutes 15 --until 2021-12-31
    """
    from volbreak.readers.discovery import find_files

    arguments = flow_arguments(home, flags)
    find_files(paths)  # a mistyped path should fail now, not after Prefect has started
    with prefect_ready():
        from volbreak.flows.pipeline import run_pipeline

        conclude(run_pipeline(paths=list(paths), **arguments))
