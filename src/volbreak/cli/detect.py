"""``volbreak detect`` and ``volbreak tables``, which store nothing."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from volbreak.cli import EXIT_REFUSED_INPUT
from volbreak.cli.flags import (
    grid_flags,
    home_flag,
    reading_flags,
    symbols_flag,
    table_flags,
    test_flags,
)
from volbreak.cli.output import print_json, print_table
from volbreak.errors import RefusedFileError, SourceError, UntestableError
from volbreak.stats.methods import METHODS
from volbreak.wording.phrases import listing, printable

if TYPE_CHECKING:
    from volbreak.api import Results
    from volbreak.report.results import ResultTables


_WHAT_CHANGED = ("change_date", "date_low", "date_high", "kind", "volatility_ratio")
_WINDOW = ("window_start", "window_end", "window_ratio")

_TEST_FLAGS = ("alpha", "min_days", "since", "until")
_NOT_THE_PAPERS = ("method", "groups", "events", "relative", "calibration")


@click.command("detect")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option(
    "--json",
    "as_json",
    is_flag=True,
    help="Write an object a stock: its row of stock_summary, with its change_points inside.",
)
@click.option(
    "--table",
    "shown",
    type=click.Choice(
        [
            "market_events",
            "feed_changes",
            "regimes",
            "excluded_days",
            "forecasts",
            "forecast_summary",
        ]
    ),
    help="Show this table instead; with --json, an object a row.",
)
@table_flags
@reading_flags
@grid_flags
@test_flags
def detect_command(paths: tuple[str, ...], as_json: bool, shown: str | None, **flags: Any) -> None:
    """Test files directly, storing nothing.

    The answers are those of `volbreak run`, without a home or Prefect. All rows are held in
    memory, so for a whole market use `run`.
    """
    results, has_refusals = results_of_paths(paths, flags)
    if shown:
        rows = getattr(results, shown)
        (print_json if as_json else print_table)(rows.columns, rows.iter_rows())
    elif as_json:
        _print_json(results)
    else:
        _print_tables(results)
    if has_refusals:
        raise SystemExit(EXIT_REFUSED_INPUT)


def _print_json(results: "Results") -> None:
    changes = results.change_points.rows_by_key("symbol", named=True)
    rows = ((*row, changes.get(row[0], [])) for row in results.stock_summary.iter_rows())
    print_json([*results.stock_summary.columns, "change_points"], rows)


def _print_tables(results: "Results") -> None:
    p_values = METHODS[results.settings.method].p_values
    course = ["course"] if results.change_points["course"].count() else []
    shown = [
        results.stock_summary.select(
            "symbol", "status", "n_days", *p_values, "change_date", "n_changes"
        ),
        results.change_points.select(
            "symbol", *_WHAT_CHANGED, *p_values, *_WINDOW, *course, "scope", "suspect"
        ),
        results.market_events.select(
            "group_name", *_WHAT_CHANGED, "search_p", *_WINDOW, "course", "n_stocks", "suspect"
        ),
    ]
    for number, table in enumerate(table for table in shown if table.height):
        if number:
            print()
        print_table(table.columns, table.iter_rows())


@click.command("tables")
@click.argument("paths", metavar="[PATH]...", nargs=-1)
@symbols_flag("The stocks.  [default: all]")
@click.option("--markdown", "format_name", flag_value="markdown", help="Write Markdown.")
@click.option("--latex", "format_name", flag_value="latex", help="Write LaTeX, for booktabs.")
@home_flag
@reading_flags
@grid_flags
@test_flags
def tables_command(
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
    from volbreak.api import find_changes, open_tables
    from volbreak.utils.progress import say

    given = {name: value for name, value in flags.items() if value is not None}
    if paths and home:
        raise click.UsageError("Give a PATH or --home, not both.")
    if paths:
        with warnings.catch_warnings(action="ignore"):  # they repeat the notes
            results = find_changes(paths, **given)
        for note in results.notes:
            say(printable(note))
        with open_tables(results) as tables:
            _print(tables, symbols, results.settings.model_dump(), format_name)
        return
    if for_files := [name for name in given if name not in _TEST_FLAGS]:
        raise click.UsageError(f"--{for_files[0].replace('_', '-')} needs a PATH to read.")
    with open_tables(home) as published:
        _print(published, symbols, published.settings | given, format_name)


tables_command.params = [flag for flag in tables_command.params if flag.name not in _NOT_THE_PAPERS]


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


def results_of_paths(paths: Sequence[str], flags: Mapping[str, Any]) -> tuple["Results", bool]:
    """The results, and whether any input was refused. Notes go to standard error."""
    from volbreak.api import results_of
    from volbreak.pipeline.in_memory import finder_for, options_and_settings, read_into_memory
    from volbreak.utils.progress import say

    options, settings = options_and_settings(flags)
    refusals: list[RefusedFileError] = []
    sources = finder_for(options, settings).find_some(paths, refusals)
    files = read_into_memory(sources, options, settings, refusals.append)
    if failures := [one for one in refusals if isinstance(one, SourceError) and not files.readings]:
        raise failures[0]
    for refusal in refusals:
        say(printable(f"Refused {refusal}"))
    results = results_of(files)
    for note in results.notes:
        say(printable(note))
    if left_out := listing(dict(results.excluded_days["reason"].value_counts().iter_rows())):
        say(f"Stock-days left out: {left_out}")
    return results, bool(refusals)
