"""The flags that several commands share. One that is not given is None, and changes nothing."""

import csv
import datetime as dt
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

import click

from volbreak.stats.methods import METHODS

Command = TypeVar("Command", bound=Callable[..., Any])
Flag = Callable[[Any], Any]


class _Date(click.ParamType[dt.date]):
    name = "yyyy-mm-dd"

    def convert(self, value: Any, param: click.Parameter | None, ctx: Any) -> dt.date:
        try:
            return dt.date.fromisoformat(str(value))
        except ValueError:
            self.fail(f"{value!r} is not a date written as YYYY-MM-DD.", param, ctx)


DATE = _Date()


class _Folder(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: Any) -> Any:
        if not str(value).strip():
            self.fail("it is empty, as from a shell variable that is not set.", param, ctx)
        return super().convert(value, param, ctx)


home_flag = click.option(
    "--home",
    type=_Folder(file_okay=False, path_type=Path),
    help="The folder with the settings and results.  [default: $VOLBREAK_HOME, else ./data]",
)


shrink_flag = click.option(
    "--allow-shrink",
    is_flag=True,
    help="Remove the stock-days that a source has taken back, however many they are.",
)


def _together(*flags: Flag) -> Callable[[Command], Command]:
    def add(command: Command) -> Command:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return add


grid_flags = _together(
    click.option("--calendar", metavar="NAME", help="The exchange's calendar.  [default: XNYS]"),
    click.option("--minutes", type=int, help="The length of a grid interval.  [default: 5]"),
    click.option(
        "--session-minutes",
        type=int,
        help="The length of a regular session, where an exchange has changed its hours.  "
        "[default: that of most of the data]",
    ),
    click.option(
        "--session-hours",
        metavar="HOURS",
        help="The session's hours in place of the calendar's, such as 09:00-11:30,12:30-15:30 "
        "or '17:00-17:00 America/New_York'.",
    ),
    click.option(
        "--auction-minutes",
        type=int,
        help="Count prices up to this long after the close as the closing auction.  [default: 0]",
    ),
    click.option(
        "--symbol-map",
        type=click.Path(exists=True, dir_okay=False, resolve_path=True),
        help="A CSV of ticker, symbol, first_date and last_date, for renames and reused tickers.",
    ),
)

test_flags = _together(
    click.option(
        "--method",
        type=click.Choice(list(METHODS)),
        help="The search: paper reproduces the paper, scan finds changes to act on.  "
        "[default: paper]",
    ),
    click.option(
        "--volatility-from",
        type=click.Choice(["auto", "closes", "ranges"]),
        help="What the scan measures an interval by; auto takes the range from high to low where "
        "it can be trusted.  [default: auto]",
    ),
    click.option(
        "--groups",
        type=click.Path(exists=True, dir_okay=False, resolve_path=True),
        help="A CSV of symbol and group: sectors, say, or listing venues.",
    ),
    click.option(
        "--events",
        type=click.Path(exists=True, dir_okay=False, resolve_path=True),
        help="A CSV of date, label, and optionally time and symbol, for the forecasts.",
    ),
    click.option(
        "--relative/--no-relative",
        default=None,
        help="Scan each stock relative to its group, or else to the market.",
    ),
    click.option("--alpha", type=float, help="The level of the tests.  [default: 0.05]"),
    click.option("--min-days", type=int, help="The shortest span that is tested.  [default: 60]"),
    click.option(
        "--calibration",
        type=click.Choice(["paper", "robust"]),
        help="Which p-value decides; robust allows for dependence between days.  [default: paper]",
    ),
    click.option("--since", type=DATE, help="The first day that is tested."),
    click.option("--until", type=DATE, help="The last day that is tested."),
)

worker_flags = _together(
    click.option("--workers", type=int, help="Batches worked on at once.  [default: the cores]"),
    click.option(
        "--dask", metavar="ADDRESS", help="Work on the Dask cluster there; 'local' starts one."
    ),
    click.option(
        "--wait",
        "wait_seconds",
        type=float,
        metavar="SECONDS",
        help="How long to wait for another writer in the home.  [default: 0]",
    ),
)

run_flags = _together(
    worker_flags,
    click.option("--memory-gb", type=float, help="The memory budget.  [default: 3]"),
    click.option(
        "--max-failed-share",
        type=float,
        help="The share of new stock-days that may fail their checks before a run stops. "
        "Set it to 1 to accept any.  [default: 0.5]",
    ),
)


def reading_flags(command: Command) -> Command:
    """A flag for each reading option, but for those of ``table_flags``."""
    from volbreak.readers.options import ReadingOptions

    flags = [
        click.option(f"--{name.replace('_', '-')}", type=_type(f.annotation), help=f.description)
        for name, f in ReadingOptions.model_fields.items()
        if name not in ("table", "query")
    ]
    add: Callable[[Command], Command] = _together(*flags)
    return add(command)


table_flags = _together(
    click.option(
        "--from-table",
        "table",
        metavar="NAME",
        help="Read this table or view of the database that PATH names: a DuckDB or SQLite file, "
        "or postgresql://user@host/name.",
    ),
    click.option("--from-query", "query", metavar="SQL", help="Read the rows of this query."),
)


def _type(optional: Any) -> Any:
    kind = get_args(optional)[0]
    return click.Choice(get_args(kind)) if get_origin(kind) is Literal else kind


def symbols_flag(help_text: str, flag: str = "--symbols") -> Flag:
    """``--symbols A,B``, as a list. A symbol with a comma in it is quoted as in CSV."""

    def split(ctx: click.Context, param: click.Parameter, texts: list[str]) -> list[str] | None:
        if not texts:
            return None
        rows = csv.reader(line for text in texts for line in text.splitlines())
        symbols = [name.strip() for row in rows for name in row]
        if not any(symbols):
            raise click.BadParameter("it names no symbol.")
        return [name for name in symbols if name]

    return click.option(flag, metavar="A,B", multiple=True, callback=split, help=help_text)
