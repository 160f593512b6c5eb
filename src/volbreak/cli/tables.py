"""``volbreak tables``."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from volbreak.cli.flags import grid_flags, home_flag, reading_flags, symbols_flag, test_flags
from volbreak.errors import UntestableError
from volbreak.home import Home
from volbreak.wording.phrases import printable

if TYPE_CHECKING:
    from volbreak.warehouse.reporting import ResultTables

_TEST_FLAGS = ("alpha", "min_days", "since", "until")
_NOT_THE_PAPERS = ("method", "groups", "relative", "calibration")


@click.command("tables")
@click.argument("paths", metavar="[PATH]...", nargs=-1)
@symbols_flag("The stocks.  [default: all]")
@click.option("--markdown", "format_name", flag_value="markdown", help="Write Markdown.")
@click.option("--latex", "format_name", flag_value="latex", help="Write LaTeX, for booktabs.")
@home_flag
@reading_flags
@grid_flags
@test_flags
def command(
    paths: tuple[str, ...],
    symbols: list[str] | None,
    format_name: str | None,
    home: Path | None,
    **flags: Any,
) -> None:
    """Print the paper's two tables for your own stocks.

    The first has the shape, total and global tests, each with its p-value, estimator and date. The
    second has the changes that binary segmentation finds. The prices are those of the files, or
    without a PATH those of the home. The method is the paper's, whichever the home uses.
    """
    from volbreak.api import find_changes
    from volbreak.utils.progress import say
    from volbreak.warehouse.reporting import open_frames, open_results

    given = {name: value for name, value in flags.items() if value is not None}
    if paths and home:
        raise click.UsageError("Give a PATH or --home, not both.")
    if paths:
        with warnings.catch_warnings(action="ignore"):  # they repeat the notes
            results = find_changes(paths, **given)
        for note in results.notes:
            say(printable(note))
        summary, settings = {"stock_summary": results.stock_summary}, results.settings.model_dump()
        with open_frames(summary, results.grids, settings) as tables:
            _print(tables, symbols, settings, format_name)
        return
    if for_files := [name for name in given if name not in _TEST_FLAGS]:
        raise click.UsageError(f"--{for_files[0].replace('_', '-')} needs a PATH to read.")
    with open_results(Home.at(home)) as published:
        _print(published, symbols, published.settings | given, format_name)


command.params = [flag for flag in command.params if flag.name not in _NOT_THE_PAPERS]


def _print(
    tables: "ResultTables",
    symbols: list[str] | None,
    settings: dict[str, Any],
    format_name: str | None,
) -> None:
    """Each stock's tables. One that cannot be tested gets a note."""
    from volbreak.report.paper_tables import paper_tables
    from volbreak.report.stock import pick
    from volbreak.utils.progress import say

    stocks = tables.db.frame("SELECT symbol FROM stock_summary ORDER BY symbol").to_dicts()
    n_printed = 0
    for stock in pick(tables, stocks, symbols) if symbols else stocks:
        symbol = stock["symbol"]
        try:
            text = paper_tables(symbol, tables.read_grids([symbol]), settings, format_name)
        except UntestableError as error:
            say(printable(f"{symbol} was not tested. {error}"))
            continue
        if tables.feed_changes(symbol):
            say(printable(f"{symbol}: a change may be the feed's. See the table feed_changes."))
        click.echo("\n" * bool(n_printed) + text)
        n_printed += 1
    if not n_printed:
        raise UntestableError("No stock could be tested.")
