"""``volbreak detect``."""

from typing import Any

import click

from volbreak.cli import EXIT_REFUSED_INPUT
from volbreak.cli.flags import grid_flags, reading_flags, test_flags
from volbreak.cli.output import print_json, print_table
from volbreak.errors import RefusedFileError
from volbreak.phrases import listing, printable

_STOCK_COLUMNS = ("symbol", "status", "n_days", "global_p", "robust_p", "change_date", "n_changes")
_CHANGE_COLUMNS = (
    "symbol",
    "change_date",
    "date_low",
    "date_high",
    "kind",
    "volatility_ratio",
    "global_p",
    "robust_p",
)


@click.command("detect")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option(
    "--json",
    "as_json",
    is_flag=True,
    help="Write an object a stock: its row of stock_summary, with its change_points inside.",
)
@reading_flags
@grid_flags
@test_flags
def command(paths: tuple[str, ...], as_json: bool, **flags: Any) -> None:
    """Test files directly, storing nothing.

    The answers are those of `volbreak run`, without a home or Prefect. All rows are held in
    memory, so for a whole market use `run`.
    """
    import polars as pl

    from volbreak.api import grids_from_files, options_and_settings
    from volbreak.pipeline.analysis.worker import StockBatch, analyse_stocks
    from volbreak.progress import say
    from volbreak.readers.discovery import find_files
    from volbreak.warehouse import results
    from volbreak.warehouse.schema import open_empty_warehouse

    options, settings = options_and_settings(flags)
    refusals: list[RefusedFileError] = []
    grids = grids_from_files(find_files(paths), options, settings, refusals.append)
    for path, reading in grids.readings.items():
        for note in reading.notes:
            say(printable(f"{path.name}: {note}"))
    for refusal in refusals:
        say(printable(f"Refused {refusal}"))
    if left_out := listing(dict(grids.days["reason"].drop_nulls().value_counts().iter_rows())):
        say(f"Stock-days left out: {left_out}")

    findings = analyse_stocks(StockBatch(grids.symbols, grids.valid(settings)), grids.context)
    with open_empty_warehouse() as db:
        results.store_findings(db, findings.symbols, findings.tables, "")
        results.refresh_q_values(db, settings.calibration)
        stocks = db.frame("FROM stock_summary ORDER BY symbol")
        changes = db.frame("FROM change_points ORDER BY symbol, change_date")
    for symbol in stocks.filter(pl.col("long_gap"))["symbol"]:
        say(printable(f"{symbol} has a long gap. If the ticker was reused, see --symbol-map."))
    if as_json:
        by_symbol = changes.rows_by_key("symbol", named=True)
        rows = ((*row, by_symbol.get(row[0], [])) for row in stocks.iter_rows())
        print_json([*stocks.columns, "change_points"], rows)
    elif stocks.height:
        print_table(_STOCK_COLUMNS, stocks.select(_STOCK_COLUMNS).iter_rows())
        if changes.height:
            print()
            print_table(_CHANGE_COLUMNS, changes.select(_CHANGE_COLUMNS).iter_rows())
    if refusals:
        raise SystemExit(EXIT_REFUSED_INPUT)
