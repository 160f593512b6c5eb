"""``volbreak export``."""

from pathlib import Path

import click

from volbreak.cli.flags import home_flag
from volbreak.cli.launch import existing_home
from volbreak.cli.stopping import stoppable
from volbreak.errors import VolbreakError
from volbreak.wording.phrases import printable


@click.command("export")
@click.argument("target", required=False)
@click.option("--replace", is_flag=True, help="Replace the results that another home exported.")
@home_flag
def command(target: str | None, replace: bool, home: Path | None) -> None:
    """Write the result tables to a folder, a bucket or a database.

    A folder or a bucket gets TABLE.parquet. A DuckDB file or PostgreSQL gets the tables in the
    schema volbreak, or that of the setting export_schema. Nothing else there is touched. Without
    TARGET, those of the setting `export` are written, as they are after every run.

    \b
      volbreak export s3://research/volbreak
      volbreak export research.duckdb
      volbreak export 'postgresql://quant:${PGPASSWORD}@db/research'
    """
    from volbreak.pipeline.export.stage import export_to, export_to_all
    from volbreak.settings import load_settings

    here = existing_home(home)
    settings = load_settings(here.settings_file, {})
    if target is None and not settings.export:
        raise click.UsageError(f"Give a TARGET, or set `export` in {here.settings_file}.")
    with stoppable("Stopped."):
        if target is None:
            exported, failures = export_to_all(here, settings, replace)
        else:
            exported, failures = [export_to(here, target, settings, may_replace=replace)], []
    for name in exported:
        click.echo(printable(f"Exported to {name}"))
    if failures:
        raise VolbreakError(" ".join(failures))
