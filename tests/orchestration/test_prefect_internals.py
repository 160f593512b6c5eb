"""The parts of Prefect that orchestration/prefect_internals.py relies on are still there."""

import asyncio
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest
from prefect import flow, task

from volbreak.orchestration import prefect_internals

ROOT = Path(__file__).parents[2]
MOVED = "Prefect has changed {}. Adapt src/volbreak/orchestration/prefect_internals.py."


def private(module, name):
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError):
        pytest.fail(MOVED.format(f"{module}.{name}"))


def test_the_server_is_made_by_create_app():
    parameters = inspect.signature(private("prefect.server.api.server", "create_app")).parameters
    assert "final" in parameters, MOVED.format("create_app's parameters")


def test_the_database_is_migrated_by_create_db():
    assert callable(private("prefect.server.database", "PrefectDBInterface").create_db)


def test_the_scheduler_reads_cron_strings():
    private("prefect.server.schemas.schedules", "CronSchedule")
    due = asyncio.run(prefect_internals.next_cron_date("30 18 * * 5", "Asia/Tokyo"))
    assert f"{due:%a %H:%M %z}" == "Fri 18:30 +0900", MOVED.format("CronSchedule.get_dates")


def test_a_future_holds_its_result_in_its_state(prefect_server):
    @flow
    def held():
        future = task(lambda: "result", name="give").submit()
        future.wait()
        before = repr(future.state.data)
        prefect_internals.release_result(future)
        return "'result'" in before, future.state.data

    assert held() == (True, None), MOVED.format("future.state.data")


def test_no_other_module_uses_private_parts():
    private_use = re.compile(r"prefect\.server|prefect[\w.]*\._|state\.data")
    files = (file for folder in ("src", "flows", "tasks") for file in (ROOT / folder).rglob("*.py"))
    users = {file.name for file in files if private_use.search(file.read_text(encoding="utf-8"))}
    assert users == {"prefect_internals.py"}
