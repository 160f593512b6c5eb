"""``volbreak sql`` and ``volbreak export``."""

import sys
from pathlib import Path

import click

from volbreak.cli.flags import home_flag
from volbreak.cli.launch import existing_home, stoppable
from volbreak.cli.output import print_csv, print_json, print_table
from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.wording.phrases import printable


@click.command("sql")
@click.argument("query", required=False)
@click.option("--csv", "as_csv", is_flag=True, help="Write CSV that is safe in a spreadsheet.")
@click.option("--json", "as_json", is_flag=True, help="Write an array of objects.")
@click.option(
    "--parquet",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the answer to this Parquet file, with its types.",
)
@click.option(
    "--warehouse",
    is_flag=True,
    help="Query the warehouse, which also has raw_prices and price_grid. Not during a run.",
)
@home_flag
def sql_command(
    query: str | None,
    as_csv: bool,
    as_json: bool,
    parquet: Path | None,
    warehouse: bool,
    home: Path | None,
) -> None:
    """Query the results with read-only SQL.

    QUERY is DuckDB SQL, the name of a ready-made query, or - for standard input. Without one,
    the ready-made queries are listed.

    \b
      volbreak sql "SELECT symbol, change_date, kind FROM change_points"
      volbreak sql strongest_changes --csv > changes.csv
      volbreak sql "FROM regimes" --parquet regimes.parquet
    """
    from volbreak.warehouse.connection import packaged_sql
    from volbreak.warehouse.query import ask, cancel_queries, write_parquet

    if as_csv + as_json + (parquet is not None) > 1:
        raise click.UsageError("Give only one of --csv, --json and --parquet.")
    if parquet is not None and query is None:
        raise click.UsageError("--parquet needs a QUERY.")
    show = print_csv if as_csv else print_json if as_json else print_table
    ready_made = packaged_sql("queries")
    if query is None:
        questions = [(name, sql.splitlines()[0].lstrip("- ")) for name, sql in ready_made.items()]
        show(["query", "answers"], questions)
        return
    sql = sys.stdin.read() if query == "-" else ready_made.get(query, query)
    database = Home.at(home).warehouse if warehouse else Home.at(home).results
    with stoppable("Stopped.", cancel=cancel_queries):
        if parquet is not None:
            write_parquet(database, sql, parquet)
            return
        with ask(database, sql) as answer:
            show(answer.columns, answer.rows)


@click.command("export")
@click.argument("target", required=False)
@click.option("--replace", is_flag=True, help="Replace the results that another home exported.")
@home_flag
def export_command(target: str | None, replace: bool, home: Path | None) -> None:
    """Write the result tables to a folder, a bucket or a database.

    A folder or a bucket gets TABLE.parquet. A DuckDB file or PostgreSQL gets the tables in the
    schema volbreak, or that of the setting export_schema. Nothing else there is touched. Without
    TARGET, those of the setting `export` are written, as they are after every run.

    \b
      volbreak export s3://research/volbreak
      volbreak export research.duckdb
      volbreak export 'postgresql://quant:${PGPASSWORD}@db/research'
    """
    from volbreak.export.stage import export_to, export_to_all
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
