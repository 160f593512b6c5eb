"""The commands that change a home by running a flow."""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from volbreak.cli import EXIT_REFUSED_INPUT
from volbreak.cli.flags import (
    DATE,
    grid_flags,
    home_flag,
    reading_flags,
    run_flags,
    shrink_flag,
    symbols_flag,
    table_flags,
    test_flags,
    worker_flags,
)
from volbreak.cli.launch import (
    conclude,
    existing_home,
    flow_arguments,
    prefect_ready,
    save_flag,
    save_or_remind,
    stoppable,
)
from volbreak.wording.phrases import count, printable

if TYPE_CHECKING:
    from volbreak.pipeline.outcome import Outcome
    from volbreak.run.summary import Summary


@click.command("run")
@click.argument("paths", metavar="[PATH]...", nargs=-1)
@click.option(
    "--replace-results",
    is_flag=True,
    help="Publish even over results that came from another warehouse; those are kept aside.",
)
@shrink_flag
@save_flag
@home_flag
@table_flags
@reading_flags
@grid_flags
@test_flags
@run_flags
def run_command(
    paths: tuple[str, ...],
    replace_results: bool,
    allow_shrink: bool,
    save: bool,
    home: Path | None,
    **flags: Any,
) -> None:
    """Read prices, test the stocks and publish the results.

    PATH is a file, a folder, a glob, a Delta table, a URL such as s3://bars/2024, or a database.
    Without one, the sources in volbreak.toml and the home's landing/ folder are read. Only what
    is new or changed is read, and only the stocks that it touches are tested again. Reading flags
    are stored with each file.

    \b
      volbreak run prices.parquet
      volbreak run market.duckdb --from-table bars
      volbreak run TSLA.csv --timezone UTC --minutes 15 --until 2021-12-31
    """
    from volbreak.pipeline.outcome import Outcome

    outcome = Outcome("run", home, {})
    with stoppable(), outcome.reported():
        arguments = flow_arguments(home, flags)
        if replace_results:
            arguments["replace_results"] = True
        if allow_shrink:
            arguments["allow_shrink"] = True
        summary = _run(outcome, paths, arguments)
    save_or_remind(arguments, summary, save)
    conclude(summary)


def _run(outcome: "Outcome", paths: tuple[str, ...], arguments: dict[str, Any]) -> "Summary":
    from volbreak.settings import load_settings
    from volbreak.sources.discovery import check_paths

    # A mistyped path should fail now, not after Prefect has started.
    timeout = load_settings(outcome.home.settings_file, {}).timeout_seconds
    check_paths(paths, arguments.get("reading", {}), timeout)
    if outcome.home.warehouse.exists() and "replace_results" not in arguments:
        from volbreak.pipeline.idle import complete_if_idle

        if complete_if_idle(outcome, paths, arguments["settings"], arguments.get("reading", {})):
            return outcome.summary
    with prefect_ready():
        from volbreak.flows.pipeline import run_pipeline

        summary: Summary = run_pipeline(paths=list(paths), **arguments)
        return summary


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
def reprocess_command(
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
def reconcile_command(dry_run: bool, allow_shrink: bool, home: Path | None, **flags: Any) -> None:
    """Compare the home with its database and Delta tables, and read again what differs.

    This is a run that also finds what lies outside the look-back: old corrections, deletions,
    late days and backfills. Each table counts and sums its rows by stock and month, and only the
    months that have changed are fetched. With reconcile_days set, runs do it by themselves.
    """
    arguments = flow_arguments(existing_home(home).root, flags)
    if dry_run:
        from volbreak.pipeline.idle import preview_reconciliation

        lines = preview_reconciliation(arguments["home"], arguments["settings"])
        click.echo("\n".join(map(printable, lines)) or "The home agrees with its tables.")
        raise SystemExit(EXIT_REFUSED_INPUT if lines else 0)
    with prefect_ready():
        from volbreak.flows.pipeline import run_pipeline

        conclude(run_pipeline(reconcile=True, allow_shrink=allow_shrink, **arguments))


@click.command("withdraw")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option("--dry-run", is_flag=True, help="List the files and their rows, and change nothing.")
@click.option("--from-table", "table", metavar="NAME", help="Only this table of the database.")
@home_flag
@test_flags
@run_flags
def withdraw_command(
    paths: tuple[str, ...], dry_run: bool, table: str | None, home: Path | None, **flags: Any
) -> None:
    """Take out files that were ingested by mistake.

    PATH is a file, a folder or a glob, as the table `sources` has it; it need not exist any more.
    A database's path or URL stands for all that was read from it.
    In a glob, * stays within one name and ** crosses folders. All rows from the file are removed
    and the results published again. The file itself is not touched, and is read again only if it
    changes or is named in `volbreak run`.
    """
    from volbreak.ingest.withdrawal import preview_withdrawal, refuse_unset_variables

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


@click.command("rebuild")
@click.argument("paths", metavar="[PATH]...", nargs=-1)
@click.option("--allow-shrink", is_flag=True, help="Publish even if stocks lose days.")
@home_flag
@worker_flags
@click.option("--memory-gb", type=float, help="The memory budget.  [default: 3]")
def rebuild_command(
    paths: tuple[str, ...], allow_shrink: bool, home: Path | None, **flags: Any
) -> None:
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
