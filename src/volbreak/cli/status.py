"""``volbreak status`` and ``volbreak news``."""

import datetime as dt
from dataclasses import astuple, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from volbreak.cli import EXIT_FAILED
from volbreak.cli.flags import DATE, home_flag
from volbreak.cli.output import print_json, print_table
from volbreak.errors import SettingsError, VolbreakError
from volbreak.home import Home
from volbreak.wording.phrases import count, labelled, listing, printable

if TYPE_CHECKING:
    from volbreak.pipeline.status import MarketScan, Published, Status


Lines = list[tuple[str, str]]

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
_MAX_NEWS = 10


@click.command("status")
@click.option("--runs", type=click.IntRange(1), default=5, show_default=True, help="Runs to show.")
@click.option("--check", is_flag=True, help="Exit with status 1 if the home is unhealthy.")
@home_flag
def status_command(runs: int, check: bool, home: Path | None) -> None:
    """Show the last runs, freshness, news and problems.

    A home is unhealthy if its last run failed, a database is damaged, volbreak.toml is wrong,
    nothing is published or an export is behind. With max_age_sessions, it also is if the data is
    older than that, a configured source is missing, or data went missing in the last ten sessions.
    """
    from volbreak.notify.outbox import undelivered
    from volbreak.pipeline.lifecycle import lock_holder
    from volbreak.pipeline.status import failed_start, read_status
    from volbreak.run.summary import kept

    here = Home.at(home)
    not_started = failed_start(here)
    if not (here.results.exists() or here.warehouse.exists() or not_started):
        raise VolbreakError(
            f"{here.results} does not exist yet. Make it with `volbreak run` or `volbreak demo`, "
            "or name another home with --home."
        )
    status = read_status(here, runs)
    problems = [("Damaged", error) for error in status.damaged]
    problems += [("Failed", not_started)] if not_started else []
    problems += _last_failure(status) + _health(here, status.published)
    for name, failure in kept(here, "not-exported").items():
        if failure or not status.is_busy:
            unfinished = f"The export to {name} did not finish. `volbreak export` repeats it."
            problems.append(("Export", failure or unfinished))

    lines = [("Home", str(here.root))]
    if status.is_busy:
        lines.append(("Busy", f"being written by {lock_holder(here)}"))
    lines += _results(status.published) if status.published else [("Published", "nothing yet")]
    lines += problems
    lines += [("Digest", f"not delivered: {cause}") for cause in undelivered(here)]
    lines += [("Refused", f"{p}: {error}") for p, error in status.refused[:_MAX_REFUSALS]]
    if len(status.refused) > _MAX_REFUSALS:
        lines.append(("Refused", f"{count(len(status.refused), 'file')} in all: see sources"))
    print(labelled(lines, width=11))
    if status.runs:
        print()
        print_table(_RUN_COLUMNS, (_run_row(run, status.is_busy) for run in status.runs))
    if check and (problems or not status.published):
        raise SystemExit(EXIT_FAILED)


def _results(published: "Published") -> Lines:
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
        from volbreak.calendars.calendar import calendar_for
        from volbreak.pipeline.status import sessions_since

        behind = sessions_since(market["last_date"], calendar_for(published.settings))
        age = f"{count(behind, 'session')} ago" if behind else "the latest session"
        stocks = count(published.n_up_to_date, "stock")
        lines.append(("Last day", f"{market['last_date']}, {age}; {stocks} reach it"))
    lines.append(("Left out", f"stock-days: {listing(published.left_out) or 'none'}"))
    if scan := published.market_scan:
        lines.append(("Market", _market(scan, published.settings["min_days"])))
    lines += [("News", f"{item.as_of}  {item.sentence}") for item in published.news[:_MAX_NEWS]]
    if len(published.news) > _MAX_NEWS:
        lines.append(("News", f"{len(published.news):,} items in all: see `volbreak news`"))
    return lines


def _market(scan: "MarketScan", min_days: int) -> str:
    from volbreak.stats.pooled.market import FEWEST_STOCKS

    if scan.n_stocks < FEWEST_STOCKS:
        return (
            f"not scanned: market events need {FEWEST_STOCKS} stocks with valid days, "
            f"and this home has {scan.n_stocks}"
        )
    if scan.n_days < min_days:
        days = count(scan.n_days, "day")
        return f"not scanned: enough stocks to pool on {days}, and min_days is {min_days}"
    if not scan.n_events:
        return "no event"
    return f"{count(scan.n_events, 'event')}: see `volbreak sql market_events`"


def _last_failure(status: "Status") -> Lines:
    run = status.last_run
    if run is None or run["status"] == "completed" or status.is_busy:
        return []
    cause = run["error"] or "it was stopped or killed. The next run goes on from there."
    return [("Failed", f"run {run['run_id']}: {cause}")]


def _health(home: Home, published: "Published | None") -> Lines:
    from volbreak.pipeline.status import health_problems
    from volbreak.settings import GRID_SETTINGS, load_settings

    try:
        settings = load_settings(home.settings_file, {})
    except SettingsError as error:
        return [("Settings", str(error))]
    if published is None:
        return []
    lines = []
    if not home.warehouse.exists():
        lines.append(("Damaged", f"{home.warehouse} is missing. `volbreak rebuild` makes it anew."))
    # The results are judged by the settings that made them, which flags may have given.
    kept = {*GRID_SETTINGS, "until", *({"max_age_sessions"} - settings.model_fields_set)}
    settings = settings.model_copy(
        update={k: v for k, v in published.settings.items() if k in kept}
    )
    return lines + [("Health", problem) for problem in health_problems(home, settings)]


def _run_row(run: dict[str, Any], is_busy: bool) -> tuple[Any, ...]:
    started, finished = run["started_at"], run["finished_at"]
    # A live run keeps others out of the warehouse, so one that is seen running there was killed.
    state = "interrupted" if run["status"] == "running" and not is_busy else run["status"]
    seconds = round((finished - started).total_seconds()) if finished else None
    when = f"{started:%Y-%m-%d %H:%M}"
    return (run["run_id"], run["flow"], state, when, seconds, *(run[name] for name in _COUNTS))


@click.command("news")
@click.option(
    "--since",
    type=DATE,
    help="The first session of data whose news is shown.  [default: the latest that had any]",
)
@click.option("--json", "as_json", is_flag=True, help="Write an object an item: its row of news.")
@home_flag
def news_command(since: dt.date | None, as_json: bool, home: Path | None) -> None:
    """Show what was confirmed, has ended or was retracted, with the largest recent steps first.

    A change is confirmed once it has stood for confirm_sessions sessions of data. Each line starts
    with the session on which that happened.
    """
    from volbreak.news.storage import NewsItem, read_news
    from volbreak.warehouse.connection import open_to_read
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
