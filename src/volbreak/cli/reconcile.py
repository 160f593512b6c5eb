"""``volbreak reconcile``."""

from pathlib import Path
from typing import Any

import click

from volbreak.cli import EXIT_REFUSED_INPUT
from volbreak.cli.flags import home_flag, run_flags, shrink_flag, test_flags
from volbreak.cli.launch import conclude, existing_home, flow_arguments, prefect_ready
from volbreak.wording.phrases import printable


@click.command("reconcile")
@click.option(
    "--dry-run",
    is_flag=True,
    help="List what differs, change nothing, and exit with status 3 if anything does.",
)
@shrink_flag
@home_flag
@test_flags
@run_flags
def command(dry_run: bool, allow_shrink: bool, home: Path | None, **flags: Any) -> None:
    """Compare the home with its database and Delta tables, and read again what differs.

    This is a run that also finds what lies outside the look-back: old corrections, deletions,
    late days and backfills. Each table counts and sums its rows by stock and month, and only the
    months that have changed are fetched. With reconcile_days set, runs do it by themselves.
    """
    arguments = flow_arguments(existing_home(home).root, flags)
    if dry_run:
        from volbreak.pipeline.ingest.stage import preview_reconciliation

        lines = preview_reconciliation(arguments["home"], arguments["settings"])
        click.echo("\n".join(map(printable, lines)) or "The home agrees with its tables.")
        raise SystemExit(EXIT_REFUSED_INPUT if lines else 0)
    with prefect_ready():
        from volbreak.flows.pipeline import run_pipeline

        conclude(run_pipeline(reconcile=True, allow_shrink=allow_shrink, **arguments))
