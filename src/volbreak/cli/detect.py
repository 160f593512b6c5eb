"""``volbreak detect``."""

from typing import TYPE_CHECKING, Any

import click

from volbreak.cli import EXIT_REFUSED_INPUT
from volbreak.cli.direct import results_of_paths
from volbreak.cli.flags import grid_flags, reading_flags, table_flags, test_flags
from volbreak.cli.output import print_json, print_table

if TYPE_CHECKING:
    from volbreak.api import Results

_P_VALUES = {"paper": ("global_p", "robust_p"), "scan": ("search_p",)}
_WHAT_CHANGED = ("change_date", "date_low", "date_high", "kind", "volatility_ratio")
_WINDOW = ("window_start", "window_end", "window_ratio")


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
    type=click.Choice(["market_events", "feed_changes", "regimes", "excluded_days", "forecasts"]),
    help="Show this table instead; with --json, an object a row.",
)
@table_flags
@reading_flags
@grid_flags
@test_flags
def command(paths: tuple[str, ...], as_json: bool, shown: str | None, **flags: Any) -> None:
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
    p_values = _P_VALUES[results.settings.method]
    shown = [
        results.stock_summary.select(
            "symbol", "status", "n_days", *p_values, "change_date", "n_changes"
        ),
        results.change_points.select(
            "symbol", *_WHAT_CHANGED, *p_values, *_WINDOW, "scope", "suspect"
        ),
        results.market_events.select(
            "group_name", *_WHAT_CHANGED, "search_p", *_WINDOW, "n_stocks", "suspect"
        ),
    ]
    for number, table in enumerate(table for table in shown if table.height):
        if number:
            print()
        print_table(table.columns, table.iter_rows())
