"""``volbreak run``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from volbreak.cli.flags import (
    grid_flags,
    home_flag,
    reading_flags,
    run_flags,
    shrink_flag,
    table_flags,
    test_flags,
)
from volbreak.cli.launch import conclude, flow_arguments, prefect_ready
from volbreak.cli.saving import save_flag, save_or_remind
from volbreak.cli.stopping import stoppable

if TYPE_CHECKING:
    from volbreak.pipeline.outcome.attempt import Outcome
    from volbreak.pipeline.outcome.summary import Summary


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
def command(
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
    from volbreak.pipeline.outcome.attempt import Outcome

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
