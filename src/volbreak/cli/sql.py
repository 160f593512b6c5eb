"""``volbreak sql``."""

import sys
from pathlib import Path

import click

from volbreak.cli.flags import home_flag
from volbreak.cli.output import print_csv, print_json, print_table
from volbreak.home import Home


@click.command("sql")
@click.argument("query", required=False)
@click.option("--csv", "as_csv", is_flag=True, help="Write CSV that is safe in a spreadsheet.")
@click.option("--json", "as_json", is_flag=True, help="Write an array of objects.")
@click.option(
    "--warehouse",
    is_flag=True,
    help="Query the warehouse, which also has raw_prices and price_grid. Not during a run.",
)
@home_flag
def command(
    query: str | None, as_csv: bool, as_json: bool, warehouse: bool, home: Path | None
) -> None:
    """Query the results with read-only SQL.

    QUERY is DuckDB SQL, the name of a ready-made query, or - for standard input. Without one,
    the ready-made queries are listed.

    \b
      volbreak sql "SELECT symbol, change_date, kind FROM change_points"
      volbreak sql strongest_changes --csv > changes.csv
    """
    from volbreak.warehouse.connection import packaged_sql
    from volbreak.warehouse.query import ask

    if as_csv and as_json:
        raise click.UsageError("Give --csv or --json, not both.")
    show = print_csv if as_csv else print_json if as_json else print_table
    ready_made = packaged_sql("queries")
    if query is None:
        questions = [(name, sql.splitlines()[0].lstrip("- ")) for name, sql in ready_made.items()]
        show(["query", "answers"], questions)
        return
    sql = sys.stdin.read() if query == "-" else ready_made.get(query, query)
    with ask(Home.at(home).warehouse if warehouse else Home.at(home).results, sql) as answer:
        show(answer.columns, answer.rows)
