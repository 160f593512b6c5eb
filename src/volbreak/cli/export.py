"""``volbreak export``."""

from pathlib import Path

import click

from volbreak.cli.flags import home_flag
from volbreak.cli.launch import existing_home
from volbreak.cli.stopping import stoppable
from volbreak.wording.phrases import printable


@click.command("export")
@click.argument("target", required=False)
@home_flag
def command(target: str | None, home: Path | None) -> None:
    """Write the result tables to a folder, a bucket or a database.

    A folder or a bucket gets TABLE.parquet. A DuckDB file or PostgreSQL gets the tables in the
    schema volbreak. Nothing else there is touched. Without TARGET, those of the setting `export`
    are written, as they are after every run.

    \b
      volbreak export s3://research/volbreak
      volbreak export research.duckdb
      volbreak export 'postgresql://quant:${PGPASSWORD}@db/research'
    """
    from volbreak.pipeline.export.stage import export
    from volbreak.settings import load_settings

    here = existing_home(home)
    settings = load_settings(here.settings_file, {})
    if target is None and not settings.export:
        raise click.UsageError(f"Give a TARGET, or set `export` in {here.settings_file}.")
    targets, root = (settings.export, here.root) if target is None else ([target], None)
    with stoppable("Stopped."):
        for one in targets:
            click.echo(
                printable(f"Exported to {export(here, one, settings.timeout_seconds, root)}")
            )
