"""``volbreak news``."""

import datetime as dt
from dataclasses import astuple, fields
from pathlib import Path

import click

from volbreak.cli.flags import DATE, home_flag
from volbreak.cli.output import print_json
from volbreak.home import Home
from volbreak.wording.phrases import printable


@click.command("news")
@click.option(
    "--since",
    type=DATE,
    help="The first session of data whose news is shown.  [default: the latest that had any]",
)
@click.option("--json", "as_json", is_flag=True, help="Write an object an item: its row of news.")
@home_flag
def command(since: dt.date | None, as_json: bool, home: Path | None) -> None:
    """Show what was confirmed or retracted, the strongest first.

    A change is confirmed once it has stood for confirm_sessions sessions of data. Each line starts
    with the session on which that happened.
    """
    from volbreak.warehouse.connection import open_to_read
    from volbreak.warehouse.news import NewsItem, read_news
    from volbreak.warehouse.schema import stored_version

    results = Home.at(home).results
    with open_to_read(results) as db:
        stored_version(db, results)
        items = read_news(db, since=since)
    if as_json:
        print_json([field.name for field in fields(NewsItem)], map(astuple, items))
    elif items:
        click.echo("\n".join(f"{item.as_of}  {printable(item.sentence)}" for item in items))
    else:
        click.echo(f"No news since {since}." if since else "No news yet.")
