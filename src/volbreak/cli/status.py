"""``volbreak status``."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from volbreak.cli.flags import home_flag
from volbreak.cli.output import print_table
from volbreak.home import Home
from volbreak.phrases import count, labelled, listing

if TYPE_CHECKING:
    from volbreak.warehouse.status import Published

_RUN_COLUMNS = (
    "run",
    "flow",
    "status",
    "started (UTC)",
    "seconds",
    "files",
    "refused",
    "days",
    "stocks",
)
_COUNTS = ("n_files_read", "n_files_refused", "n_days_built", "n_stocks_tested")
_MAX_REFUSALS = 20


@click.command("status")
@click.option("--runs", type=click.IntRange(1), default=5, show_default=True, help="Runs to show.")
@home_flag
def command(runs: int, home: Path | None) -> None:
    """Show the last runs, freshness, and what was left out."""
    from volbreak.pipeline.run.lock import lock_holder
    from volbreak.warehouse.status import read_status

    here = Home.at(home)
    status = read_status(here, runs)
    lines = [("Home", str(here.root))]
    if status.is_busy:
        lines.append(("Busy", f"being written by {lock_holder(here)}"))
    lines += _results(status.published) if status.published else [("Published", "nothing yet")]
    if status.runs and status.runs[0]["error"]:
        lines.append(("Failed", f"run {status.runs[0]['run_id']}: {status.runs[0]['error']}"))
    lines += [("Refused", f"{p}: {error}") for p, error in status.refused[:_MAX_REFUSALS]]
    if len(status.refused) > _MAX_REFUSALS:
        lines.append(("Refused", f"{count(len(status.refused), 'file')} in all: see sources"))
    print(labelled(lines, width=11))
    if status.runs:
        print()
        print_table(_RUN_COLUMNS, (_run_row(run, status.is_busy) for run in status.runs))


def _results(published: "Published") -> list[tuple[str, str]]:
    market = published.market
    lines = [
        ("Published", f"{published.at:%Y-%m-%d %H:%M} UTC"),
        (
            "Stocks",
            f"{market['n_stocks']:,}, of which {market['n_tested']:,} tested "
            f"and {market['n_rejected']:,} with a change",
        ),
    ]
    if market["last_date"]:
        from volbreak.market.calendar import load_calendar

        sessions = load_calendar(published.calendar).sessions
        behind = (
            (sessions["date"] > market["last_date"]) & (sessions["close"] < time.time_ns())
        ).sum()
        age = f"{count(int(behind), 'session')} ago" if behind else "the latest session"
        stocks = count(published.n_up_to_date, "stock")
        lines.append(("Last day", f"{market['last_date']}, {age}; {stocks} reach it"))
    return [*lines, ("Left out", f"stock-days: {listing(published.left_out) or 'none'}")]


def _run_row(run: dict[str, Any], is_busy: bool) -> tuple[Any, ...]:
    started, finished = run["started_at"], run["finished_at"]
    # A live run keeps others out of the warehouse, so one that is seen running there was killed.
    state = "interrupted" if run["status"] == "running" and not is_busy else run["status"]
    seconds = round((finished - started).total_seconds()) if finished else None
    when = f"{started:%Y-%m-%d %H:%M}"
    return (run["run_id"], run["flow"], state, when, seconds, *(run[name] for name in _COUNTS))
