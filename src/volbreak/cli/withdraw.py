"""``volbreak withdraw``."""

from pathlib import Path
from typing import Any

import click

from volbreak.cli.flags import home_flag, run_flags, test_flags
from volbreak.cli.launch import conclude, existing_home, flow_arguments, prefect_ready
from volbreak.wording.phrases import count, printable


@click.command("withdraw")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option("--dry-run", is_flag=True, help="List the files and their rows, and change nothing.")
@click.option("--from-table", "table", metavar="NAME", help="Only this table of the database.")
@home_flag
@test_flags
@run_flags
def command(
    paths: tuple[str, ...], dry_run: bool, table: str | None, home: Path | None, **flags: Any
) -> None:
    """Take out files that were ingested by mistake.

    PATH is a file, a folder or a glob, as the table `sources` has it; it need not exist any more.
    A database's path or URL stands for all that was read from it.
    In a glob, * stays within one name and ** crosses folders. All rows from the file are removed
    and the results published again. The file itself is not touched, and is read again only if it
    changes or is named in `volbreak run`.
    """
    from volbreak.pipeline.ingest.withdrawal import preview_withdrawal, refuse_unset_variables

    refuse_unset_variables(paths)
    paths = tuple(f"{path}#{table}" for path in paths) if table else paths
    here = existing_home(home)
    arguments = flow_arguments(here.root, flags)
    if dry_run:
        n_rows = preview_withdrawal(here, paths)
        for path, number in n_rows.items():
            click.echo(f"{printable(path)}: {count(number, 'row')}")
        total = f"{count(len(n_rows), 'file')} and {count(sum(n_rows.values()), 'row')}"
        click.echo(f"Would withdraw {total}. Nothing was changed.")
        return
    with prefect_ready():
        from volbreak.flows.pipeline import withdraw

        conclude(withdraw(paths=list(paths), **arguments))
