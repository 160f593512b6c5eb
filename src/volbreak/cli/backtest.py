"""``volbreak backtest``."""

import datetime as dt
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from volbreak.cli.flags import DATE, home_flag, symbols_flag
from volbreak.cli.output import csv_cell, print_table

if TYPE_CHECKING:
    import polars as pl


@click.command("backtest")
@symbols_flag("The stocks.  [default: all]")
@click.option("--since", type=DATE, help="The first day that is forecast.")
@click.option(
    "--output",
    "-o",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write a row for each stock-day and interval to this Parquet or CSV file.",
)
@home_flag
def backtest_command(
    symbols: list[str] | None, since: dt.date | None, output: Path | None, home: Path | None
) -> None:
    """Forecast each past day as the night before it would have, and print the losses.

    Nothing in the home changes.

    \b
      volbreak backtest --since 2020-01-01 --output forecasts.parquet
    """
    import polars as pl

    from volbreak.api import open_tables
    from volbreak.forecasts.backtest import CURVE_WINDOW, LEVEL_WINDOW, loss_sums
    from volbreak.utils.progress import progress

    if output and output.suffix.lower() not in (".parquet", ".csv"):
        raise click.UsageError("The name for --output must end in .parquet or .csv.")
    if output and not output.parent.is_dir():
        raise click.UsageError(f"The folder of {output} does not exist. Make it first.")
    with open_tables(home) as tables:
        backtest = tables.backtest
    symbols, sums = backtest.symbols(symbols), []
    with _writer(output) as write, progress("Backtesting stocks", len(symbols)) as advance:
        for symbol in symbols:
            if found := backtest.stock(symbol, since):
                sums.append(loss_sums(found[0]))
                write(found[1])
            advance(1)
    if not any(part.height for part in sums):
        click.echo("No day is scored: that needs 60 valid days before it, and none before --since.")
        return
    n_days = pl.col("n_days")
    table = pl.concat(sums).group_by("kind").sum().sort("n_days", "kind", descending=[True, False])
    table = table.select(
        pl.col("kind").alias("days"),
        n_days,
        curve_loss=(1000 * pl.col("curve") / n_days).round(1),
        level_loss=(pl.col("level_loss") / pl.col("window_level_loss")).round(2),
        in_band=(pl.col("in_band") / n_days).round(2),
    )
    print_table(table.columns, table.iter_rows())
    click.echo(
        f"\ncurve_loss  Less that of a {CURVE_WINDOW}-day window, in 1/1000. Below 0 is better."
        f"\nlevel_loss  QLIKE over that of a {LEVEL_WINDOW}-day window. Below 1 is better."
        "\nin_band     The share of days whose volatility fell in the 80% band."
    )


@contextmanager
def _writer(path: Path | None) -> Iterator[Callable[["pl.DataFrame"], None]]:
    """Appends rows to a draft, which becomes the file at ``path`` once all are written."""
    import polars as pl
    from pyarrow import parquet

    from volbreak.forecasts.backtest import ROWS
    from volbreak.utils.atomic import draft_of

    if path is None:
        yield lambda rows: None
    elif path.suffix.lower() == ".csv":
        with draft_of(path) as draft, draft.open("wb") as file:
            ROWS.to_frame().write_csv(file)
            yield lambda rows: rows.with_columns(
                symbol=pl.lit(csv_cell(rows["symbol"][0]))
            ).write_csv(file, include_header=False, time_format="%H:%M:%S")
    else:
        schema = ROWS.to_frame().to_arrow().schema
        with draft_of(path) as draft, parquet.ParquetWriter(draft, schema) as file:
            yield lambda rows: file.write_table(rows.to_arrow())
