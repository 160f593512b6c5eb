"""Serving a home's flows as deployments, after each close, until a signal says to stop."""

import asyncio
import datetime as dt
import json
import re
import shlex
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import httpx
import polars as pl
from prefect import Flow, get_client
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Cron, Schedule
from prefect.settings import PREFECT_API_URL, PREFECT_UI_URL, temporary_settings
from prefect.types.entrypoint import EntrypointType

from volbreak.calendars.calendar import Calendar, calendar_for
from volbreak.errors import SettingsError, VolbreakError
from volbreak.home import Home
from volbreak.ingest.reprocessing import remembered_grid, with_remembered
from volbreak.orchestration.prefect_internals import next_cron_date
from volbreak.orchestration.servers import (
    explaining_failures,
    home_server,
    password_source,
    require_answer,
)
from volbreak.settings import Settings
from volbreak.utils.processes import call_without_sigint
from volbreak.utils.progress import say
from volbreak.warehouse.connection import BusyError, open_to_read
from volbreak.warehouse.schema import stored_version

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# One run writes and one waits for the lock. Any more wait on the server, where they take no memory.
_RUNS_AT_ONCE = 2

# Vendors need a while to deliver the day's file.
_AFTER_THE_CLOSE = pl.duration(hours=1)
# Exchanges change their hours and even their weekends, so only the latest sessions count.
_LATEST_SESSIONS = 250
# A few special sessions on a weekend do not make it a trading day.
_FEWEST_SESSIONS_A_WEEKDAY = 10


def next_run(cron: str, timezone: str) -> dt.datetime:
    """When ``cron`` is next due. A string that is wrong, or is never due, is refused."""
    with suppress(ValueError):
        if due := asyncio.run(next_cron_date(cron, timezone)):
            return due
    raise SettingsError(
        f"schedule = {cron!r} is not a cron string that ever comes due. Give the minute, hour, "
        'day, month and weekday, as in "30 18 * * 1-5".'
    )


@contextmanager
def server_for(
    home: Home, port: int, flow_name: str, *, with_password: bool
) -> Iterator[dict[str, str]]:
    """Use the user's Prefect server, or else start the home's own. Gives how to reach it."""
    if PREFECT_API_URL.value():
        require_answer()
        with explaining_failures():
            _refuse_another_homes_name(home, flow_name)
            yield _addresses()
        return
    say("Starting a Prefect server.")
    with (
        home_server(home, port, with_password=with_password) as server,
        temporary_settings(server.client_settings()),
        explaining_failures(),
    ):
        yield _addresses() | {"Password": password_source(home, with_password)}


def _addresses() -> dict[str, str]:
    api = PREFECT_API_URL.value()
    return {"API": api, "UI": PREFECT_UI_URL.value() or api.removesuffix("/api")}


class Deployments:
    """The pipeline on its schedule and reprocessing on demand, both named after the home."""

    def __init__(
        self,
        home: Home,
        run_pipeline: Flow[..., Any],
        reprocess: Flow[..., Any],
        cron: str,
        timezone: str,
    ) -> None:
        self._runner = Runner(_name(home), limit=_RUNS_AT_ONCE)
        self.pipeline = f"{run_pipeline.name}/{_name(home)}"
        self.reprocess = f"{reprocess.name}/{_name(home)}"
        schedule: Schedule = Cron(cron, timezone=timezone)
        for flow, schedules in ((run_pipeline, [schedule]), (reprocess, [])):
            self._runner.add_flow(
                flow,
                name=_name(home),
                schedules=schedules,
                parameters={"home": str(home.root)},
                # The run checks its settings itself, and says what is wrong more clearly.
                enforce_parameter_schema=False,
                entrypoint_type=EntrypointType.MODULE_PATH,
            )

    def serve(self) -> None:
        """Start runs as they come due. SIGINT or SIGTERM cancels them and pauses the schedule."""
        stop = threading.Event()
        for number in _STOP_SIGNALS:
            signal.signal(number, lambda *_: stop.set())
        try:
            call_without_sigint(lambda: asyncio.run(self._serve_until(stop)))
        except* (httpx.HTTPError, RuntimeError, OSError) as errors:
            raise VolbreakError(
                f"The Prefect server at {PREFECT_API_URL.value()} no longer answers. "
                "Restart it, and start `volbreak serve` again."
            ) from errors

    async def _serve_until(self, stop: threading.Event) -> None:
        serving = asyncio.create_task(self._runner.start())
        while not serving.done():
            if stop.is_set() and self._runner.started:
                say("Stopping.")
                await self._runner.astop()
            await asyncio.wait([serving], timeout=0.2)
        await serving


def _name(home: Home) -> str:
    return re.sub(r"[^\w-]+", "-", home.root.name).strip("-") or "home"


def _refuse_another_homes_name(home: Home, flow_name: str) -> None:
    name = f"{flow_name}/{_name(home)}"
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        other = client.read_deployment_by_name(name).parameters.get("home")
        if other != str(home.root):
            raise VolbreakError(
                f"The Prefect server has a deployment {name} for another home, {other}. Rename "
                f"this home's folder, or `prefect deployment delete {shlex.quote(name)}`."
            )


def after_the_close(calendar: Calendar) -> str:
    """A cron string, on the exchange's clock, for an hour after each usual close."""
    close = pl.from_epoch("close", "ns").dt.convert_time_zone(calendar.timezone)
    due = calendar.sessions.tail(_LATEST_SESSIONS).select(close + _AFTER_THE_CLOSE).to_series()
    time = due.dt.time().mode().sort()[-1]
    weekdays = (due.dt.weekday() % 7).to_list()
    days = [day for day in range(7) if weekdays.count(day) >= _FEWEST_SESSIONS_A_WEEKDAY]
    return f"{time.minute} {time.hour} * * {_cron_days(days)}"


def _cron_days(days: list[int]) -> str:
    if len(days) == 7:
        return "*"
    is_range = days == list(range(days[0], days[-1] + 1))
    return f"{days[0]}-{days[-1]}" if is_range else ",".join(map(str, days))


def calendar_of(home: Home, settings: Settings) -> Calendar:
    """The calendar and hours that the settings name, or else those that the home remembers."""
    return calendar_for(with_remembered(settings, _remembered(home)))


def _remembered(home: Home) -> dict[str, Any]:
    if home.warehouse.exists():
        with suppress(BusyError), open_to_read(home.warehouse) as db:
            stored_version(db, home.warehouse)
            return remembered_grid(db)
    if not home.results.exists():
        return {}
    with open_to_read(home.results) as db:
        return dict(json.loads(db.value("SELECT settings FROM runs ORDER BY run_id DESC") or "{}"))
