"""``volbreak serve``."""

import os
import signal
from contextlib import suppress
from pathlib import Path

import click

from volbreak.cli.flags import home_flag
from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.wording.phrases import count, labelled


@click.command("serve")
@click.option(
    "--schedule",
    metavar="CRON",
    help="When to run, on the exchange's clock.  [default: an hour after each close]",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="INTEGER",
    default=4200,
    show_default=True,
    help="The port of the Prefect server that is started; 0 takes a free one.",
)
@home_flag
def serve_command(schedule: str | None, port: int, home: Path | None) -> None:
    """Run the pipeline on a schedule, and reprocess on demand.

    Starts a Prefect server on 127.0.0.1, with the password in the home's .prefect/auth, unless
    PREFECT_API_URL names one. Each run reads volbreak.toml afresh.
    Stop with Ctrl-C or SIGTERM.

    \b
      volbreak serve
      volbreak serve --schedule "30 6 * * 2-6"
    """
    if os.name != "posix":
        raise VolbreakError("`volbreak serve` needs Linux or macOS. Use a Prefect work pool here.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Prefect would log a line for each of hundreds of batches.
    os.environ.setdefault("PREFECT_LOGGING_LOGGERS_PREFECT_TASK_RUNS_LEVEL", "WARNING")
    with suppress(KeyboardInterrupt):
        _serve(Home.at(home), schedule, port)
    click.echo("Stopped.", err=True)


def _serve(home: Home, schedule: str | None, port: int) -> None:
    from volbreak.notify.delivery import fault_of
    from volbreak.notify.urls import notify_urls
    from volbreak.orchestration.serving import after_the_close, calendar_of
    from volbreak.settings import load_settings

    settings = load_settings(home.settings_file, {"schedule": schedule})
    calendar = calendar_of(home, settings)
    cron = after_the_close(calendar) if settings.schedule is None else settings.schedule

    from volbreak.flows.pipeline import reprocess, run_pipeline
    from volbreak.orchestration.serving import Deployments, next_run, server_for

    next_run(cron, calendar.timezone)  # a wrong one should fail now, not after a server has started
    home.landing.mkdir(parents=True, exist_ok=True)
    with server_for(home, port, run_pipeline.name, with_password=settings.server_auth) as addresses:
        deployments = Deployments(home, run_pipeline, reprocess, cron, calendar.timezone)
        lines = {
            "Home": str(home.root),
            "Pipeline": f'{deployments.pipeline}, at "{cron}" in {calendar.timezone}',
            "Next run": f"{next_run(cron, calendar.timezone):%a %Y-%m-%d %H:%M %Z}",
            "Reprocess": f"{deployments.reprocess}, on demand",
            **addresses,
        }
        if urls := notify_urls(home, {}):
            lines["Notify"] = "; ".join(
                [count(len(urls), "URL"), *filter(None, map(fault_of, urls))]
            )
        click.echo(labelled(lines.items(), width=11))
        deployments.serve()
