"""``volbreak compare``."""

import datetime as dt
from pathlib import Path
from typing import Any

import click

from volbreak.cli import EXIT_REFUSED_INPUT
from volbreak.cli.detect import results_of_paths
from volbreak.cli.flags import (
    DATE,
    grid_flags,
    home_flag,
    reading_flags,
    symbols_flag,
    table_flags,
)
from volbreak.cli.output import print_json
from volbreak.home import Home
from volbreak.utils.atomic import draft_of
from volbreak.wording.phrases import printable

_PICTURES = (".png", ".svg", ".pdf")


@click.command("compare")
@click.argument("date", metavar="DATE", type=DATE)
@click.argument("paths", metavar="[PATH...]", nargs=-1)
@click.option(
    "--window",
    metavar="HH:MM-HH:MM",
    help="A part of the day, on the exchange's clock.  [default: the one that moved most]",
)
@symbols_flag("The stocks, or the name of a group.  [default: all but the control]")
@symbols_flag(
    "Stocks whose change over the same days is taken out: symbols, a group, or rest.", "--control"
)
@click.option(
    "--sessions",
    type=int,
    help="The sessions on each side.  [default: 120, or 60 in a history of under 750]",
)
@click.option(
    "--groups",
    type=click.Path(exists=True, dir_okay=False, resolve_path=True),
    help="A CSV of symbol and group.  [default: the home's]",
)
@click.option("--json", "as_json", is_flag=True, help="Write an object a stock and measure.")
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Draw the two curves and their ratio into this PNG, SVG or PDF file.",
)
@home_flag
@click.option("--since", type=DATE, help="The first day of the files that is used.")
@click.option("--until", type=DATE, help="The last day of the files that is used.")
@table_flags
@reading_flags
@grid_flags
def compare_command(
    date: dt.date,
    paths: tuple[str, ...],
    *,
    window: str | None,
    symbols: list[str] | None,
    control: list[str] | None,
    sessions: int | None,
    groups: str | None,
    as_json: bool,
    plot: Path | None,
    home: Path | None,
    **flags: Any,
) -> None:
    """Test whether volatility changed on a date that you know.

    DATE is the first session under the new rule. The sessions before and after are compared, for
    the day's level and for a window of the day, and the difference is judged against that at the
    history's other dates. It uses the home, or else the files at PATH.

    \b
    volbreak compare 2019-11-04 --window 15:50-15:55 --symbols nasdaq --control rest
    """
    from volbreak.api import open_tables
    from volbreak.comparison.answer import answer
    from volbreak.comparison.question import ask
    from volbreak.comparison.sentences import lines
    from volbreak.utils.progress import say

    _check_usage(paths, home, plot, flags)
    words = [path for path in paths if path.isalnum() and not Path(path).exists()]
    if words and (symbols or control):
        raise click.UsageError(
            f"There is no file or folder {words[0]}. If it is a stock, join it to the others with "
            "a comma, as in --symbols AAPL,GS."
        )
    results, has_refusals = results_of_paths(paths, flags) if paths else (home, False)
    with open_tables(results) as tables:
        tables.settings["groups"] = groups or tables.settings.get("groups")
        found = answer(tables, ask(tables, date, window, symbols, control, sessions))
    if as_json:
        print_json(found.table.columns, found.table.iter_rows())
    else:
        click.echo("\n".join(map(printable, lines(found))))
    for note in found.notes:
        # Among the sentences, so that a saved answer keeps them.
        (say if as_json else click.echo)(printable(f"Note: {note}"))
    if plot:
        from volbreak.comparison.chart import comparison_chart

        with draft_of(plot) as draft:
            comparison_chart(found).savefig(draft, dpi=150)
    if has_refusals:
        raise SystemExit(EXIT_REFUSED_INPUT)


def _check_usage(
    paths: tuple[str, ...], home: Path | None, plot: Path | None, flags: dict[str, Any]
) -> None:
    if paths and home:
        raise click.UsageError("Give files or --home, not both.")
    if homes := [path for path in paths if "://" not in path and Home.at(path).results.exists()]:
        raise click.UsageError(f"{homes[0]} is a home. Give it as --home {homes[0]}.")
    options = {option.name: option.opts[0] for option in compare_command.params}
    given = [options[name] for name, v in flags.items() if v is not None]
    if given == ["--symbol"] and not paths:
        raise click.UsageError("--symbol names the stock of a file. To pick stocks, use --symbols.")
    if given and not paths:
        raise click.UsageError(
            f"{given[0]} is for files. A home is compared as its last run left it: give the flag "
            "to `volbreak run`, or give a PATH here."
        )
    if plot and plot.suffix.lower() not in _PICTURES:
        raise click.UsageError(f"The name for --plot must end in one of {', '.join(_PICTURES)}.")
    if plot and not plot.parent.is_dir():
        raise click.UsageError(f"The folder of {plot} does not exist. Make it first.")
